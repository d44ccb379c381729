//! Which strategies and instances there are, for an app that builds its own sign-in page.

use std::sync::Arc;

use mortise_identity::oauth::{Destination, OAuthCompletion, Plan};
use mortise_identity::setup::ActiveInstance;
use mortise_identity::signin::{self, Channel, Mode};
use mortise_identity::{Tenant, plugins};
use mortise_model::{InstanceId, JsonObject};
use mortise_sandbox::{Ability, Interface};
use serde_json::{Value, json};

use super::unknown_strategy;
use crate::http::guards::Anyone;
use crate::http::reply::json;
use crate::http::{Call, Reply, Route, get};

/// Each mode, as the keys of `urls` spell it and as a path does.
const MODES: [(&str, &str); 3] = [("Login", "login"), ("Register", "register"), ("RegisterSync", "register-sync")];

pub fn routes() -> Vec<Route> {
    vec![
        get("/login/strategy", "The strategies", list_strategies),
        get("/login/strategy/{type}", "One strategy", read_strategy),
        get("/login/strategyInstance", "The instances that can be used", list_instances),
        get("/login/strategy/{type}/instance", "Those of one strategy", list_instances),
        get("/login/strategyInstance/{id}", "One instance, with its URLs", read_instance),
    ]
}

async fn list_strategies(call: Arc<Call>, _: Anyone) -> Reply {
    json(describe_strategies(&call.tenant).await)
}

async fn read_strategy(call: Arc<Call>, _: Anyone) -> Reply {
    let strategies = describe_strategies(&call.tenant).await;
    let strategy = strategies.iter().find(|strategy| strategy["typeName"] == call.at("type"));
    json(strategy.ok_or_else(unknown_strategy)?)
}

pub(super) async fn describe_strategies(tenant: &Tenant) -> Vec<Value> {
    let instances = plugins::active_instances(tenant).await;
    let mut strategies = Vec::new();

    for (_, plugin) in tenant.core.plugins.serving() {
        if !plugin.exports(Interface::Strategy) {
            continue;
        }
        let manifest = &plugin.manifest;
        // A strategy shows which fields it takes only by asking for them, which needs an instance.
        let variables = match instances.iter().find(|instance| instance.plugin == manifest.name) {
            Some(instance) => accepted_variables(tenant, &instance.id).await,
            None => JsonObject::new(),
        };
        strategies.push(json!({
            "typeName": manifest.name,
            "canLoginRegister": manifest.can(Ability::SignIn),
            "canSync": manifest.can(Ability::Sync),
            "needsRedirectFlow": manifest.can(Ability::Redirect),
            "allowsImplicitSignup": manifest.can(Ability::ImplicitSignup),
            "acceptsVariables": variables,
        }));
    }
    strategies
}

/// The fields of an instance's first form. There are none if it shows no form, or fails.
async fn accepted_variables(tenant: &Tenant, instance: &InstanceId) -> JsonObject {
    let completion = OAuthCompletion::new(Destination::Session { return_to: None }, None);
    let plan = Plan::new(Channel::Direct, completion).through(instance, Mode::Login);
    let Ok(Some(form)) = signin::first_form(tenant, plan).await else { return JsonObject::new() };

    let mut variables = JsonObject::new();
    for field in form.fields {
        let kind = match field.kind.as_str() {
            "password" | "new-password" | "secret" => "password",
            "checkbox" => "boolean",
            _ => "string",
        };
        let variable = json!({
            "name": field.name,
            "displayName": field.label,
            "type": kind,
            "nullable": !field.required,
        });
        variables.insert(field.name, variable);
    }
    variables
}

async fn list_instances(call: Arc<Call>, _: Anyone) -> Reply {
    let mut instances = plugins::active_instances(&call.tenant).await;
    let strategy = call.at("type");
    if !strategy.is_empty() {
        instances.retain(|instance| instance.plugin == strategy);
    }
    json(instances.iter().map(describe_instance).collect::<Value>())
}

async fn read_instance(call: Arc<Call>, _: Anyone) -> Reply {
    let instance = plugins::instance(&call.tenant, &call.at("id").into()).await?;
    let base_url = call.tenant.url(&format!("/authenticate/oauth/{}", instance.id));

    let mut reply = describe_instance(&instance);
    for (name, mode) in MODES {
        reply["urls"][format!("redirect{name}")] = format!("{base_url}/authorize/{mode}").into();
    }
    if !instance.can(Ability::Redirect) {
        for (name, mode) in MODES {
            reply["urls"][format!("post{name}")] = format!("{base_url}/token/{mode}").into();
        }
    }
    json(reply)
}

fn describe_instance(instance: &ActiveInstance) -> Value {
    let switches = instance.switches();
    json!({
        "id": instance.id,
        "name": instance.display_name(),
        "type": instance.plugin,
        "isLoginActive": switches.login,
        "isSelfRegisterActive": switches.self_register,
        "isSyncActive": switches.sync,
        "doesImplicitRegister": switches.implicit_signup,
    })
}
