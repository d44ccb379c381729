//! What a customer gives to their provider, and what they bring back from it.
//!
//! Both follow from the keys of the plugin's configuration. The pages ask only for the few that a customer needs, in
//! their language, and leave the others as they are.

use mortise_identity::messages::Text;
use mortise_identity::{Tenant, text};
use mortise_model::{InstanceId, JsonObject};
use serde::Serialize;
use serde_json::{Value, json};

use super::Screen;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Text,
    Document,
    Secret,
    Flag,
}

struct Input {
    key: String,
    kind: Kind,
    label: Text,
    hint: Option<Text>,
}

impl Input {
    fn new(key: &str, kind: Kind, label: Text) -> Self {
        Self { key: key.to_owned(), kind, label, hint: None }
    }

    fn hint(self, hint: Text) -> Self {
        Self { hint: Some(hint), ..self }
    }

    /// As in the form, and in the errors about it.
    fn name(&self) -> String {
        format!("config.{}", self.key)
    }
}

fn known_inputs() -> Vec<Input> {
    vec![
        Input::new("issuer", Kind::Text, text!("Issuer URL")),
        Input::new("client_id", Kind::Text, text!("Client ID")),
        Input::new("client_secret", Kind::Secret, text!("Client secret")),
        Input::new("metadata_url", Kind::Text, text!("Metadata URL"))
            .hint(text!("With a URL, new certificates are picked up by themselves.")),
        Input::new("metadata", Kind::Document, text!("Or paste the metadata")),
        Input::new("subject_attribute", Kind::Text, text!("Attribute with a permanent ID"))
            .hint(text!("Leave it empty for Microsoft Entra, or if the NameID is persistent.")),
        Input::new("allow_email_subject", Kind::Flag, text!("The NameID is an email address that is never reused")),
    ]
}

/// Each key that the pages ask for, with its label.
pub(super) fn input_labels() -> Vec<(String, Text)> {
    known_inputs().into_iter().map(|input| (input.key, input.label)).collect()
}

pub struct Protocol {
    plugin: String,
    schema: Value,
}

impl Protocol {
    /// A plugin that is not installed has no keys.
    pub fn of(tenant: &Tenant, plugin: &str) -> Self {
        let schema = tenant.core.plugins.get(plugin).map(|found| json!(found.manifest.config_schema));
        Self { plugin: plugin.to_owned(), schema: schema.unwrap_or_default() }
    }

    pub fn name(&self) -> &str {
        if self.has("entity_id") {
            "SAML"
        } else if self.has("issuer") {
            "OpenID Connect"
        } else {
            &self.plugin
        }
    }

    fn has(&self, key: &str) -> bool {
        !self.schema["properties"][key].is_null()
    }

    fn inputs(&self) -> Vec<Input> {
        let mut inputs = known_inputs();
        inputs.retain(|input| self.has(&input.key));
        for key in self.schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str) {
            if inputs.iter().all(|input| input.key != key) {
                let kind = if self.schema["properties"][key]["writeOnly"] == true { Kind::Secret } else { Kind::Text };
                inputs.push(Input::new(key, kind, Text::from(key.to_owned())));
            }
        }
        inputs
    }

    /// A merge patch of the configuration. An empty input clears its key, but a secret is kept.
    pub(super) fn typed_config(&self, screen: &Screen) -> JsonObject {
        let mut config = JsonObject::new();
        for input in self.inputs() {
            let typed = screen.field(&input.name());
            let value = match input.kind {
                Kind::Secret if typed.is_empty() => continue,
                _ if typed.is_empty() => Value::Null,
                Kind::Flag => json!(typed == "true"),
                Kind::Text | Kind::Document | Kind::Secret => json!(typed),
            };
            config.insert(input.key, value);
        }
        config
    }

    /// The instance need not exist yet. `config` is without its secrets.
    pub(super) fn view(&self, screen: &Screen, instance: &InstanceId, config: &JsonObject) -> Value {
        let tenant = &screen.call.tenant;
        let locale = screen.call.visitor.locale;

        let mut inputs = Vec::new();
        for input in self.inputs() {
            inputs.push(json!({
                "name": input.name(),
                "kind": input.kind,
                "label": tenant.say(locale, &input.label),
                "hint": input.hint.as_ref().map(|hint| tenant.say(locale, hint)),
                "value": config.get(&input.key),
            }));
        }
        let mut view = json!({ "name": self.name(), "inputs": inputs, "callback_url": tenant.callback_url(instance) });
        if self.has("entity_id") {
            let metadata_url = json!(tenant.url(&format!("/plugins/strategies/{instance}/metadata")));
            view["entity_id"] = config.get("entity_id").unwrap_or(&metadata_url).clone();
            view["metadata_url"] = metadata_url;
        }
        view
    }
}
