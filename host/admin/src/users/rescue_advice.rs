//! Why a recovery would not let its user in, and what the operator can do about that.

use mortise_identity::identities::Obstacle;
use mortise_identity::{Error, ErrorKind, Tenant};
use mortise_model::{Account, Factor, Instance, User};
use mortise_sandbox::Capability;
use serde_json::{Value, json};

const NEW_ADMIN: &str = "make an admin with `mortise users create NAME --role admin`";

pub(super) fn tenant_disabled(tenant: &Tenant) -> Error {
    refusal("their tenant is disabled", &change_tenant(tenant, "enabled = true", &json!({ "enabled": true })))
}

pub(super) fn no_password_instance(tenant: &Tenant) -> Error {
    let mut instances = tenant.setup.instances.values();
    let Some(record) = instances.find(|record| keeps_passwords(tenant, &record.instance)) else {
        let body = json!({ "id": Instance::PASSWORD, "plugin": "userpass" });
        return refusal("no instance keeps passwords", &request(tenant, "POST", &instances_route(tenant), &body));
    };

    let id = &record.instance.id;
    let (setting, body) = if !record.enabled {
        ("enabled = true", json!({ "enabled": true }))
    } else if !record.login {
        ("login = true", json!({ "login": true }))
    } else if record.factor == Some(Factor::Second) {
        ("factor = \"first\"", json!({ "factor": "first" }))
    } else {
        let way_out = format!("mend the `problem` that GET /v1/admin/{}/{id} shows", instances_route(tenant));
        return refusal(&format!("the password instance `{id}` cannot run"), &way_out);
    };

    let way_out = if record.declared {
        edit_file(&format!("the instance `{id}`"), setting)
    } else {
        request(tenant, "PATCH", &format!("{}/{id}", instances_route(tenant)), &body)
    };
    refusal(&format!("the password instance `{id}` signs nobody in"), &way_out)
}

/// `cause` is the error of asking the user's directories.
pub(super) fn directory_refuses(cause: Error) -> Error {
    match cause.kind {
        ErrorKind::AccountDisabled => refusal(
            "they have left the directory that provisioned them",
            &format!("restore them there, or {NEW_ADMIN}"),
        ),
        ErrorKind::Unavailable => {
            let obstacle = format!("their directory is disabled or does not answer (\"{cause}\")");
            refusal(&obstacle, &format!("mend that instance, or {NEW_ADMIN}"))
        }
        _ => cause,
    }
}

pub(super) fn hook_refuses(tenant: &Tenant, user: &User, cause: &Error) -> Error {
    let mut ways_out = Vec::new();
    if user.email.is_some() && !user.email_verified {
        ways_out.push("add --verify-email if the hook wants a confirmed address".to_owned());
    }
    for record in tenant.setup.hooks_in_order() {
        let hook = &record.hook;
        if !hook.enabled {
            continue;
        }
        if record.declared {
            ways_out.push(edit_file(&format!("the hook `{}`", hook.id), "enabled = false"));
        } else {
            ways_out.push(request_inside(tenant, "PATCH", &format!("hooks/{}", hook.id), &json!({ "enabled": false })));
        }
    }
    refusal(&format!("a hook refuses them (\"{cause}\")"), &ways_out.join(", or "))
}

pub(super) fn of_obstacle(tenant: &Tenant, account: &Account, obstacle: &Obstacle) -> Error {
    let user = &account.user;
    if user.username.is_none() && user.email.is_none() {
        let way_out = request_inside(tenant, "PATCH", &format!("users/{}", user.id), &json!({ "username": "NAME" }));
        return refusal("they have no username and no address to type", &way_out);
    }

    let way_out = match obstacle {
        Obstacle::UnusableSecondFactor(_) => "add --remove-factors".to_owned(),
        Obstacle::NoFactorToEnrol => offer_or_drop_second_factor(tenant, account),
        Obstacle::DirectoryOff(_) => format!("mend that instance, or {NEW_ADMIN}"),
        Obstacle::Disabled | Obstacle::NoFirstFactor => NEW_ADMIN.to_owned(),
    };
    refusal(&obstacle.to_string(), &way_out)
}

fn offer_or_drop_second_factor(tenant: &Tenant, account: &Account) -> String {
    const SETTING: &str = "require_second_factor = false";
    let setup = &tenant.setup;
    let body = json!({ "require_second_factor": false });

    let mut demands = Vec::new();
    if tenant.settings().require_second_factor {
        demands.push(change_tenant(tenant, SETTING, &json!({ "settings": body })));
    }
    for id in setup.rights_of(account).roles {
        let Some(role) = setup.roles.get(id.as_str()) else { continue };
        if !role.require_second_factor {
            continue;
        }
        if role.declared {
            demands.push(edit_file(&format!("the role `{id}`"), SETTING));
        } else {
            demands.push(request_inside(tenant, "PATCH", &format!("roles/{id}"), &body));
        }
    }
    format!("add or enable an instance of a plugin such as `totp`, or {}", demands.join(", and "))
}

/// While its plugin is not loaded, only the id can tell.
fn keeps_passwords(tenant: &Tenant, instance: &Instance) -> bool {
    match tenant.core.plugins.get(&instance.plugin) {
        Some(plugin) => plugin.manifest.needs(Capability::Passwords),
        None => instance.id == Instance::PASSWORD,
    }
}

fn change_tenant(tenant: &Tenant, setting: &str, body: &Value) -> String {
    if tenant.setup.declared {
        return edit_file(&format!("the tenant `{}`", tenant.id()), setting);
    }
    request(tenant, "PATCH", &format!("tenants/{}", tenant.id()), body)
}

/// The operator's route, since a tenant that shares the operator's origin cannot edit its own instances.
fn instances_route(tenant: &Tenant) -> String {
    if tenant.id().is_default() { "strategies".to_owned() } else { format!("tenants/{}/strategies", tenant.id()) }
}

/// A command does not apply the file, because a running server may have applied a newer one.
fn edit_file(what: &str, setting: &str) -> String {
    format!("set `{setting}` for {what} in the configuration file, which declares it, and let a server apply that")
}

/// A request to the default tenant's management API.
fn request(tenant: &Tenant, method: &str, route: &str, body: &Value) -> String {
    format!("send {method} {}/v1/admin/{route} {body} with a token from `mortise admin-token`", tenant.core.issuer)
}

/// A request to the tenant's own management API.
fn request_inside(tenant: &Tenant, method: &str, route: &str, body: &Value) -> String {
    if tenant.id().is_default() {
        return request(tenant, method, route, body);
    }
    let url = tenant.url(&format!("/v1/admin/{route}"));
    format!("send {method} {url} {body} with a token from `mortise admin-token --tenant {}`", tenant.id())
}

fn refusal(obstacle: &str, way_out: &str) -> Error {
    let text =
        format!("Nothing was changed, because this user could still not sign in: {obstacle}. To go on, {way_out}.");
    ErrorKind::Conflict.because(text)
}
