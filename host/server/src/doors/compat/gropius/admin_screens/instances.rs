//! The screens for strategies and their instances.

use std::sync::Arc;

use mortise_identity::{ErrorKind, Result, Tenant};
use mortise_model::{Instance, Invalid, JsonObject};
use mortise_sandbox::{Ability, Interface, Manifest, Plugin};
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{BackendAdmin, MASK, config_form};
use crate::doors::compat::gropius::strategies::describe_strategies;
use crate::doors::compat::gropius::{acknowledgement, settings};
use crate::http::guards::Anyone;
use crate::http::reply::{created, json};
use crate::http::{Call, Reply, Route, delete, get, post, put};

pub fn routes() -> Vec<Route> {
    vec![
        get("/api/login/strategy", "The strategies, with their forms", list_strategies),
        get("/api/login/strategy-instance", "The instances", list),
        post("/api/login/strategy-instance", "Create an instance", create).takes::<GropiusInstance>().status(201),
        get("/api/login/strategy-instance/{id}", "One instance, with its secrets masked", read),
        put("/api/login/strategy-instance/{id}", "Change an instance", change).takes::<GropiusInstance>(),
        delete("/api/login/strategy-instance/{id}", "Delete an instance", remove).status(200),
    ]
}

/// What is left out stays as it is.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct GropiusInstance {
    /// The strategy's name. It cannot be changed.
    #[serde(rename = "type")]
    strategy: Option<String>,
    name: Option<String>,
    #[schema(value_type = Option<Object>)]
    instance_config: Option<JsonObject>,
    is_login_active: Option<bool>,
    is_self_register_active: Option<bool>,
    is_sync_active: Option<bool>,
    does_implicit_register: Option<bool>,
}

impl GropiusInstance {
    /// The switch would be saved, and let nobody sign up.
    fn require_sign_up_possible(&self, tenant: &Tenant, manifest: &Manifest) -> Result<()> {
        let wants_sign_up = self.is_self_register_active == Some(true) && manifest.can(Ability::SignIn);
        if wants_sign_up && !tenant.settings().registration.open {
            let text = "Sign-up is closed for all instances. An admin of Mortise opens it with `registration.open`.";
            return Err(ErrorKind::Conflict.because(text));
        }
        Ok(())
    }

    /// The screens have no switch for `enabled`, so any other that is turned on stands for it. So does a new
    /// configuration that comes without switches.
    fn asks_to_enable(&self) -> bool {
        let switches = [self.is_login_active, self.is_self_register_active, self.is_sync_active];
        switches.contains(&Some(true)) || (switches == [None; 3] && self.instance_config.is_some())
    }

    /// A switch that shows as off for another reason than its own value comes back as off, which is no change.
    fn forget_overruled_switches(&mut self, tenant: &Tenant, stays_disabled: bool) {
        if stays_disabled {
            self.is_login_active = None;
            self.is_sync_active = None;
        }
        if stays_disabled || !tenant.settings().registration.open {
            self.is_self_register_active = None;
        }
    }

    /// The merge patch of what differs from what the screens showed.
    fn into_patch(self, manifest: &Manifest, old: &Instance, shown_config: &JsonObject) -> Result<JsonObject> {
        let mut patch = JsonObject::new();
        if let Some(name) = self.name
            && name != old.display_name()
        {
            patch.insert("name".to_owned(), name.into());
        }
        for (key, ability, stored, sent) in [
            ("login", Ability::SignIn, old.login, self.is_login_active),
            ("self_register", Ability::SignIn, old.self_register, self.is_self_register_active),
            ("sync", Ability::Sync, old.sync, self.is_sync_active),
            ("implicit_signup", Ability::ImplicitSignup, old.implicit_signup, self.does_implicit_register),
        ] {
            // The screens send false for a switch that they do not show.
            if manifest.can(ability) && sent == Some(!stored) {
                patch.insert(key.to_owned(), Value::Bool(!stored));
            }
        }
        let config = config_form::patch(manifest, shown_config, self.instance_config.unwrap_or_default())?;
        if !config.is_empty() {
            patch.insert("config".to_owned(), Value::Object(config));
        }
        Ok(patch)
    }
}

fn find_strategy(tenant: &Tenant, name: &str) -> Result<Arc<Plugin>, Invalid> {
    match tenant.core.plugins.get(name) {
        Some(plugin) if plugin.exports(Interface::Strategy) => Ok(plugin),
        _ => Err(Invalid::new("type", "must name a strategy")),
    }
}

/// An instance can move in with the mask in place of its secret.
fn require_no_lost_secret(tenant: &Tenant, id: &str, patch: &JsonObject) -> Result<()> {
    for (key, stored) in &tenant.setup.instances.find(id)?.instance.config {
        let is_replaced = patch.get("config").is_some_and(|config| config.get(key).is_some());
        let field = format!("instanceConfig.{key}");
        Invalid::unless(*stored != MASK || is_replaced, &field, "was lost, and must be entered again")?;
    }
    Ok(())
}

/// The switches show what is in force.
fn describe(tenant: &Tenant, instance: &Instance) -> Value {
    let plugin = tenant.core.plugins.get(&instance.plugin);
    let can = |ability: Ability| plugin.as_ref().is_some_and(|plugin| plugin.manifest.can(ability));
    let signs_in = instance.enabled && can(Ability::SignIn);
    json!({
        "id": instance.id,
        "name": instance.display_name(),
        "type": instance.plugin,
        "isLoginActive": instance.login && signs_in,
        "isSelfRegisterActive": instance.self_register && signs_in && tenant.settings().registration.open,
        "isSyncActive": instance.sync && instance.enabled && can(Ability::Sync),
        "doesImplicitRegister": instance.implicit_signup && can(Ability::ImplicitSignup),
    })
}

fn describe_with_callback(tenant: &Tenant, instance: &Instance) -> Value {
    let mut reply = describe(tenant, instance);
    reply["callbackUrl"] = tenant.callback_url(&instance.id).into();
    reply
}

async fn list_strategies(call: Arc<Call>, _: Anyone) -> Reply {
    settings(&call)?;
    let mut strategies = describe_strategies(&call.tenant).await;
    for strategy in &mut strategies {
        let plugin = call.tenant.core.plugins.get(strategy["typeName"].as_str().unwrap_or_default());
        let fields = plugin.map(|plugin| config_form::fields(&plugin.manifest));
        let variables = strategy["acceptsVariables"].as_object().into_iter().flat_map(JsonObject::values);
        let variables: Value = variables.cloned().collect();

        strategy["instanceConfigSchema"] = Value::Object(fields.unwrap_or_default());
        strategy["acceptsVariables"] = variables;
        // Mortise's account page does what these did.
        strategy["updateActions"] = json!([]);
    }
    json(strategies)
}

/// One that is disabled or cannot run is listed too, so that it can be mended.
async fn list(call: Arc<Call>, _: Anyone) -> Reply {
    settings(&call)?;
    let mut records = call.tenant.setup.enabled_instances();
    records.extend(call.tenant.setup.instances.values().filter(|record| !record.instance.enabled));
    json(records.iter().map(|record| describe_with_callback(&call.tenant, &record.instance)).collect::<Value>())
}

async fn read(call: Arc<Call>, BackendAdmin(admin): BackendAdmin) -> Reply {
    let view = admin.get_instance(call.at("id")).await?;
    let plugin = call.tenant.core.plugins.get(&view.instance.plugin);
    let config = plugin.map(|plugin| config_form::values(&plugin.manifest, &view));

    let mut reply = describe(&call.tenant, &view.instance);
    reply["instanceConfig"] = Value::Object(config.unwrap_or_default());
    json(reply)
}

async fn create(call: Arc<Call>, BackendAdmin(admin): BackendAdmin) -> Reply {
    let body: GropiusInstance = call.json()?;
    let plugin = find_strategy(&call.tenant, body.strategy.as_deref().unwrap_or_default())?;
    let manifest = &plugin.manifest;
    Invalid::unless(body.name.as_ref().is_some_and(|name| !name.is_empty()), "name", "must not be empty")?;
    body.require_sign_up_possible(&call.tenant, manifest)?;

    let patch = body.into_patch(manifest, &Instance::new("", &manifest.name), &JsonObject::new())?;
    let view = admin.create_instance(&manifest.name, patch).await?;
    created(describe_with_callback(&call.tenant, &view.instance))
}

async fn change(call: Arc<Call>, BackendAdmin(admin): BackendAdmin) -> Reply {
    let mut body: GropiusInstance = call.json()?;
    let old = admin.get_instance(call.at("id")).await?;
    let keeps_strategy = body.strategy.as_ref().is_none_or(|strategy| *strategy == old.instance.plugin);
    Invalid::unless(keeps_strategy, "type", "cannot be changed")?;

    let plugin = find_strategy(&call.tenant, &old.instance.plugin)?;
    body.require_sign_up_possible(&call.tenant, &plugin.manifest)?;
    let is_disabled = !old.instance.enabled;
    let enables = is_disabled && body.asks_to_enable();
    body.forget_overruled_switches(&call.tenant, is_disabled && !enables);

    let mut patch = body.into_patch(&plugin.manifest, &old.instance, &config_form::values(&plugin.manifest, &old))?;
    if enables {
        require_no_lost_secret(&call.tenant, call.at("id"), &patch)?;
        patch.insert("enabled".to_owned(), Value::Bool(true));
    }
    let view = admin.change_instance(call.at("id"), patch).await?;
    json(describe_with_callback(&call.tenant, &view.instance))
}

async fn remove(call: Arc<Call>, BackendAdmin(admin): BackendAdmin) -> Reply {
    admin.delete_instance(call.at("id")).await?;
    json(acknowledgement(&call, "delete-strategyInstance"))
}
