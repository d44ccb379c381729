//! What lets a hook take part in signing up and signing in. All of it travels in `extensions`.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::{Extension, Field, Form, HookEffects, HookEvent, Verdict};

/// The request with which a person signs up or signs in.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct HookRequest {
    /// The person's address, as the server's trusted proxies report it.
    pub address: Option<IpAddr>,
    /// What their browser or app calls itself. Anyone can send anything here.
    pub user_agent: Option<String>,
    /// Whether this user has chosen "Remember this device" in this browser.
    pub known_device: bool,
    /// Whether this identity has signed in from this network in the last 90 days.
    pub known_network: bool,
    /// Whether they have proved a second factor, in this sign-in or in its session.
    pub second_factor: bool,
}

pub(crate) fn read<T: DeserializeOwned>(extensions: &[Extension], name: &str) -> Option<T> {
    let extension = extensions.iter().find(|extension| extension.name == name)?;
    serde_json::from_str(&extension.value).ok()
}

pub(crate) fn write(extensions: &mut Vec<Extension>, name: &str, value: &Value) {
    extensions.retain(|extension| extension.name != name);
    extensions.push(Extension { name: name.to_owned(), value: value.to_string() });
}

/// Sets one member of an extension that is an object.
pub(crate) fn write_member(extensions: &mut Vec<Extension>, name: &str, key: &str, value: Value) {
    let mut object: Map<String, Value> = read(extensions, name).unwrap_or_default();
    object.insert(key.to_owned(), value);
    write(extensions, name, &Value::Object(object));
}

fn read_member(extensions: &[Extension], name: &str, key: &str) -> Option<Value> {
    read::<Map<String, Value>>(extensions, name)?.remove(key)
}

impl HookEvent {
    /// The point at which a hook gives its fields for the sign-up form, and then checks the answers. Only a hook that
    /// asks for it with [`Manifest::adds_to_forms`](crate::Manifest::adds_to_forms) is called there.
    pub const SIGN_UP_FORM: &str = "sign-up-form";
    /// The same for the sign-in form. Nobody has proved who they are yet.
    pub const SIGN_IN_FORM: &str = "sign-in-form";

    /// None if the person is not there, as before a token or when an admin creates the user.
    pub fn request(&self) -> Option<HookRequest> {
        read(&self.extensions, "request")
    }

    /// The names of all the user's groups.
    pub fn groups(&self) -> Vec<String> {
        read(&self.extensions, "groups").unwrap_or_default()
    }

    /// One of the user's attributes, unless users may write it themselves.
    pub fn attribute(&self, name: &str) -> Option<Value> {
        if self.point != Self::BEFORE_TOKEN {
            return read_member(&self.extensions, "attributes", name);
        }
        // Only here does the profile have the user's attributes. Elsewhere it has the provider's.
        let (_, json) = self.profile.as_ref()?.attributes.iter().find(|(held, _)| held == name)?;
        serde_json::from_str(json).ok()
    }

    /// An attribute that users may write themselves, so base no access on it. None before a token.
    pub fn user_written_attribute(&self, name: &str) -> Option<Value> {
        read_member(&self.extensions, "user-written-attributes", name)
    }

    /// The answer to one of this hook's fields; none until it has been asked for. An optional field that was left
    /// blank gives an empty text, and a checkbox `true` or `false`.
    pub fn answer(&self, name: &str) -> Option<String> {
        read::<BTreeMap<String, String>>(&self.extensions, "answers")?.remove(name)
    }

    /// The key for which this hook's question [waits](Form::wait_for), at each later call in the same sign-in. Only the
    /// host sets it. The approval may not have arrived, so look it up with `storage::get`.
    pub fn awaited_key(&self) -> Option<String> {
        self.answer("mortise.wait")
    }
}

impl HookEffects {
    /// Before a registration or a sign-in: stores an attribute on the user. A null removes it.
    #[must_use]
    pub fn set_attribute(mut self, name: &str, value: impl Into<Value>) -> Self {
        write_member(&mut self.extensions, "attributes", name, value.into());
        self
    }

    /// Before a registration or a sign-in: replaces the groups that this hook gives the user, by id or name. Without
    /// this call they stay as they are. A group that does not exist fails the hook.
    #[must_use]
    pub fn set_groups<S: Into<String>>(mut self, groups: impl IntoIterator<Item = S>) -> Self {
        let groups: Vec<String> = groups.into_iter().map(Into::into).collect();
        write(&mut self.extensions, "groups", &json!(groups));
        self
    }

    /// Before a sign-in: demands a second factor, even in a remembered browser or during a grace period.
    #[must_use]
    pub fn require_second_factor(mut self) -> Self {
        write(&mut self.extensions, "second-factor", &json!(true));
        self
    }

    /// See [`Verdict::ask`].
    #[must_use]
    pub fn ask(mut self, form: &Form) -> Self {
        write(&mut self.extensions, "form", &json_of_form(form));
        self
    }
}

impl Verdict {
    /// Before a sign-in: asks a question, and is called again with the answers. Ask again, with [`Form::error`], to
    /// refuse them. At a form's point: gives the fields to add, and the errors in the answers, if there are any.
    ///
    /// The form has no further buttons, and no field for a password, a secret or a passkey.
    pub fn ask(form: &Form) -> Self {
        HookEffects::default().ask(form).into()
    }
}

impl From<HookEffects> for Verdict {
    fn from(effects: HookEffects) -> Self {
        Self::Allow(effects)
    }
}

impl Field {
    /// A box to tick. Unless it is made optional, it must be ticked.
    pub fn checkbox(name: &str, label: impl Into<String>) -> Self {
        Self::new("checkbox", name, label)
    }

    /// A choice among values, each with its label.
    pub fn select(name: &str, label: impl Into<String>, options: &[(&str, &str)]) -> Self {
        let options = options.iter().map(|&(value, text)| (value.to_owned(), text.to_owned())).collect();
        Self { options, ..Self::new("select", name, label) }
    }
}

fn json_of_form(form: &Form) -> Value {
    let fields: Vec<Value> = form.fields.iter().map(json_of_field).collect();
    let actions = form.actions.iter().map(|one| json!({ "name": one.name, "label": one.label, "extensions": [] }));
    let errors = form.errors.iter().map(|one| json!({ "field": one.field, "message": one.message }));
    let extensions = form.extensions.iter().map(|one| json!({ "name": one.name, "value": one.value }));
    json!({
        "title": form.title,
        "message": form.message,
        "fields": fields,
        "submit_label": form.submit_label,
        "actions": actions.collect::<Value>(),
        "errors": errors.collect::<Value>(),
        "extensions": extensions.collect::<Value>(),
    })
}

fn json_of_field(field: &Field) -> Value {
    json!({
        "name": field.name,
        "kind": field.kind,
        "label": field.label,
        "required": field.required,
        "value": field.value,
        "hint": field.hint,
        "options": field.options,
        "extensions": [],
    })
}
