//! What travels in the `extensions` of a hook's event and of its effects.

use std::collections::BTreeMap;
use std::net::IpAddr;

use mortise_model::{Device, Hook, HookId, JsonObject, User};
use mortise_sandbox::contract::{self, Extension};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::changes::{check_attributes, find_groups};
use super::{HookEffects, HookForm, HookPoint, UserChanges};
use crate::Tenant;

/// The request with which a person signs in or signs up.
#[derive(Clone, Default, Serialize)]
pub struct HookRequest {
    pub address: Option<IpAddr>,
    pub user_agent: Option<String>,
    /// Whether the browser is remembered for this user.
    pub known_device: bool,
    /// Whether this identity has signed in from this network before.
    pub known_network: bool,
    /// Whether a second factor has been proved.
    pub second_factor: bool,
    /// The hooks with `clients` that have let the user in from this browser.
    #[serde(skip)]
    pub device_known_to: Vec<HookId>,
    /// Those that have let this identity in from this network.
    #[serde(skip)]
    pub network_known_to: Vec<HookId>,
}

impl HookRequest {
    /// For someone who is not known yet.
    pub fn from_device(device: &Device) -> Self {
        Self { address: device.address, user_agent: device.user_agent.clone(), ..Self::default() }
    }

    /// Puts into `event` what this hook is told of the request.
    pub(super) fn tell(&self, hook: &Hook, event: &mut contract::HookEvent) {
        let mut seen = self.clone();
        if !hook.clients.is_empty() {
            seen.known_device = self.device_known_to.contains(&hook.id);
            seen.known_network = self.network_known_to.contains(&hook.id);
        }
        if let Some(told) = event.extensions.iter_mut().find(|told| told.name == "request") {
            told.value = json!(seen).to_string();
        }
    }
}

/// A user's attributes. Those that users may write are kept apart, so that no hook trusts one by mistake.
#[derive(Default)]
pub struct HookAttributes {
    trusted: JsonObject,
    user_written: JsonObject,
}

impl HookAttributes {
    pub fn of(tenant: &Tenant, user: &User) -> Self {
        let mut attributes = Self::default();
        for (name, value) in &user.attributes {
            if tenant.settings().is_written_by_users(name) {
                attributes.user_written.insert(name.clone(), value.clone());
            } else {
                attributes.trusted.insert(name.clone(), value.clone());
            }
        }
        attributes
    }
}

pub(super) fn extension(name: &str, value: &Value) -> Extension {
    Extension { name: name.to_owned(), value: value.to_string() }
}

pub(super) fn of_event(request: Option<HookRequest>, attributes: HookAttributes) -> Vec<Extension> {
    let mut extensions = Vec::new();
    if let Some(request) = request {
        extensions.push(extension("request", &json!(request)));
    }
    if !attributes.trusted.is_empty() {
        extensions.push(extension("attributes", &json!(attributes.trusted)));
    }
    if !attributes.user_written.is_empty() {
        extensions.push(extension("user-written-attributes", &json!(attributes.user_written)));
    }
    extensions
}

pub(super) fn read<T: DeserializeOwned>(added: &contract::HookEffects, name: &str) -> Result<Option<T>, String> {
    let Some(found) = added.extensions.iter().find(|extension| extension.name == name) else { return Ok(None) };
    // The parser's message could quote what a person typed.
    serde_json::from_str(&found.value).map(Some).map_err(|_| format!("its extension `{name}` has the wrong shape"))
}

impl HookEffects {
    /// What one hook has put in its extensions.
    pub(super) fn of_extensions(
        tenant: &Tenant,
        hook: &HookId,
        point: HookPoint,
        added: &contract::HookEffects,
    ) -> Result<Self, String> {
        let question = HookForm::read(hook, added)?;
        let second_factor = read::<bool>(added, "second-factor")?.unwrap_or(false);
        // To ignore a demand would let someone pass who was meant to be stopped.
        if point != HookPoint::SignIn && (second_factor || question.is_some()) {
            return Err("it may ask a question or demand a second factor only before a sign-in".to_owned());
        }
        if point == HookPoint::Token {
            return Ok(Self::default());
        }

        let attributes = read::<JsonObject>(added, "attributes")?.unwrap_or_default();
        check_attributes(tenant, &attributes)?;
        let mut groups = BTreeMap::new();
        if let Some(names) = read::<Vec<String>>(added, "groups")? {
            groups.insert(hook.clone(), find_groups(&tenant.setup, &names)?);
        }
        Ok(Self { changes: UserChanges { attributes, groups }, second_factor, question, ..Self::default() })
    }

    /// Takes over what [`Self::of_extensions`] has read from a later hook.
    pub(super) fn add_extensions(&mut self, later: Self) {
        self.changes.attributes.extend(later.changes.attributes);
        self.changes.groups.extend(later.changes.groups);
        self.second_factor |= later.second_factor;
        if self.question.is_none() {
            self.question = later.question;
        }
    }
}
