use std::fmt;

use mortise_model::{HostPattern, JsonObject, check_text, parse_word};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::contract::generated::mortise::plugin::types as wit;
use crate::private_keys::PRIVATE_KEY_FORMAT;

const MAX_VERSION_LENGTH: usize = 64;
const MAX_DESCRIPTION_LENGTH: usize = 500;

/// Something that a strategy can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ability {
    SignIn,
    SecondFactor,
    Sync,
    ImplicitSignup,
    PostCredentials,
    Redirect,
    Unsolicited,
}

/// A group of host functions that a plugin may import, if its manifest declares it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Capability {
    Http,
    Tcp,
    Jwt,
    Mail,
    Sms,
    Throttle,
    Storage,
    Log,
    Accounts,
    Passwords,
    Signing,
    Users,
    OwnKey,
}

impl fmt::Display for Ability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Capability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// A plugin's validated description of itself.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Manifest {
    pub name: String,
    pub version: String,
    pub description: String,
    pub abilities: Vec<Ability>,
    pub capabilities: Vec<Capability>,
    pub hosts: Vec<HostPattern>,
    pub config_schema: Value,
    /// The points, such as `sign-up-form`, at which a hook asks to add fields to a form.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub forms: Vec<String>,
    /// What it asks the operator to grant. Asking gives it nothing.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub permissions: Vec<String>,
    /// Whether, as a hook, it is also asked for the ids of users from the file and from imports.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub chooses_ids: bool,
}

impl TryFrom<wit::Manifest> for Manifest {
    type Error = String;

    fn try_from(given: wit::Manifest) -> Result<Self, String> {
        if !is_valid_name(&given.name) {
            return Err("`name` must be 1 to 64 lower-case letters, digits or hyphens".to_owned());
        }
        check_text("version", &given.version, MAX_VERSION_LENGTH).map_err(|invalid| invalid.to_string())?;
        if !given.description.is_empty() {
            check_text("description", &given.description, MAX_DESCRIPTION_LENGTH)
                .map_err(|invalid| invalid.to_string())?;
        }

        // An unknown ability is ignored, but an unknown capability is an error: the plugin could not run without it.
        let abilities = given.abilities.iter().filter_map(|word| parse_word(word).ok()).collect();
        let capabilities = given
            .capabilities
            .iter()
            .map(|word| parse_word(word))
            .collect::<Result<Vec<Capability>, _>>()
            .map_err(|error| format!("`capabilities` has an {error}"))?;
        let hosts = given.hosts.iter().map(|host| host.parse()).collect::<Result<Vec<HostPattern>, _>>()?;
        let config_schema = serde_json::from_str::<JsonObject>(&given.config_schema)
            .map_err(|error| format!("`config-schema` is not a JSON object: {error}"))?;
        let forms = match given.extensions.iter().find(|extension| extension.name == "forms") {
            Some(forms) => serde_json::from_str(&forms.value).map_err(|_| "`forms` is not a list of names")?,
            None => Vec::new(),
        };

        Ok(Self {
            name: given.name,
            version: given.version,
            description: given.description,
            abilities,
            capabilities,
            hosts,
            config_schema: config_schema.into(),
            forms,
            permissions: wanted_permissions(&given.extensions)?,
            chooses_ids: given.extensions.iter().any(|given| given.name == "chooses-ids" && given.value == "true"),
        })
    }
}

fn wanted_permissions(extensions: &[wit::Extension]) -> Result<Vec<String>, String> {
    let Some(extension) = extensions.iter().find(|extension| extension.name == "permissions") else {
        return Ok(Vec::new());
    };
    let permissions: Vec<String> = serde_json::from_str(&extension.value)
        .map_err(|error| format!("the extension `permissions` is not a list of strings: {error}"))?;
    for permission in &permissions {
        check_text("permissions", permission, MAX_DESCRIPTION_LENGTH).map_err(|invalid| invalid.to_string())?;
    }
    Ok(permissions)
}

fn is_valid_name(name: &str) -> bool {
    (1..=64).contains(&name.len())
        && !name.starts_with('-')
        && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-')
}

impl Manifest {
    pub fn can(&self, ability: Ability) -> bool {
        self.abilities.contains(&ability)
    }

    pub fn needs(&self, capability: Capability) -> bool {
        self.capabilities.contains(&capability)
    }

    /// The first key that the schema rules out. The host checks this, so that no plugin has to.
    pub(crate) fn unknown_key<'a>(&self, config: &'a JsonObject) -> Option<&'a str> {
        let schema = &self.config_schema;
        let is_closed = schema["additionalProperties"] == false && schema.get("patternProperties").is_none();
        if !is_closed {
            return None;
        }
        config.keys().map(String::as_str).find(|key| schema["properties"].get(key).is_none())
    }

    /// The keys of a configuration that hold a secret at any depth. A key counts as secret too if the schema
    /// does not describe it, or describes it through a `$ref`.
    pub fn secret_keys<'a>(&self, config: &'a JsonObject) -> Vec<&'a str> {
        let is_secret = |key: &&String| self.config_schema["properties"].get(key).is_none_or(may_hold_secret);
        config.keys().filter(is_secret).map(String::as_str).collect()
    }
}

pub(crate) fn schema_of_key<'a>(schema: &'a Value, key: &str) -> &'a Value {
    schema["properties"].get(key).unwrap_or(&schema["additionalProperties"])
}

fn may_hold_secret(schema: &Value) -> bool {
    match schema {
        Value::Object(keywords) => {
            keywords.get("writeOnly") == Some(&Value::Bool(true))
                || keywords.get("format").is_some_and(|format| format == PRIVATE_KEY_FORMAT)
                || keywords.contains_key("$ref")
                || keywords.values().any(may_hold_secret)
        }
        Value::Array(schemas) => schemas.iter().any(may_hold_secret),
        _ => false,
    }
}
