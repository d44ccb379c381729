//! What an admin should know of a plugin before enabling a record of it.

use mortise_identity::Tenant;
use mortise_identity::plugins::routes;
use mortise_model::permission::PASSWORDS_SCREEN;
use mortise_sandbox::Interface;
use serde::Serialize;

#[derive(Serialize)]
pub(super) struct PluginNeeds {
    /// What it asks to be granted.
    permissions: Vec<String>,
    /// The URL below which it serves, if it has routes.
    routes_url: Option<String>,
}

/// For the record with this scope. None if there is nothing to show.
pub(super) fn of(tenant: &Tenant, plugin: &str, scope: &str) -> Option<PluginNeeds> {
    let plugin = tenant.core.plugins.get(plugin)?;

    let mut permissions = plugin.manifest.permissions.clone();
    let is_listed = permissions.iter().any(|permission| permission == PASSWORDS_SCREEN);
    if scope.starts_with("hook:") && plugin.exports(Interface::PasswordScreening) && !is_listed {
        permissions.push(PASSWORDS_SCREEN.to_owned());
    }
    let routes_url = if plugin.exports(Interface::Routes) { routes::url(tenant, scope) } else { None };

    if permissions.is_empty() && routes_url.is_none() {
        return None;
    }
    Some(PluginNeeds { permissions, routes_url })
}
