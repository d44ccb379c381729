//! What the table `gropius` declares, as if the file had.

use mortise_admin::declarations::DeclaredTenant;
use mortise_model::{Client, Invalid, JsonObject, KeyAlgorithm, Span, from_json, origin, scope};
use serde_json::json;

use super::backend::{LISTENER_EVENTS, PLUGIN_MODE_KEY, PLUGIN_PERMISSIONS};
use super::front_end::CLIENT_ID;
use crate::config::Gropius;

/// The plugin's name, and the id of its hook and its listener.
const PLUGIN: &str = "gropius";
/// The backend hears of no sign-out, so its tokens are as short as the login service's were.
const ACCESS_TOKEN_TTL: Span = Span::minutes(10);

/// Entries go to the end of their lists, so the file's keep their indexes, and its hooks can refuse a person before
/// the backend gets a user for them.
pub fn declare(table: &Gropius, issuer: &str, tenant: &mut DeclaredTenant) -> Result<(), Invalid> {
    guard_key_and_audience(tenant);

    let clients = &mut tenant.declarations.clients;
    if !clients.iter().any(|client| client.id == CLIENT_ID) {
        clients.push(Client { id: CLIENT_ID.into(), ..Client::default() });
    }
    if let Some(client) = clients.iter_mut().find(|client| client.id == CLIENT_ID) {
        complete_client(client, issuer)?;
    }

    let config = plugin_config(table);
    let hooks = &mut tenant.declarations.hooks;
    if !hooks.iter().any(|hook| hook.id == PLUGIN) {
        let hook = json!({ "id": PLUGIN, "plugin": PLUGIN, "config": config, "permissions": PLUGIN_PERMISSIONS });
        hooks.push(from_json(hook)?);
    }
    let listeners = &mut tenant.declarations.listeners;
    if !listeners.iter().any(|listener| listener.id == PLUGIN) {
        listeners.push(from_json(json!({
            "id": PLUGIN,
            "plugin": PLUGIN,
            "config": config,
            "events": LISTENER_EVENTS,
            "permissions": PLUGIN_PERMISSIONS,
        }))?);
    }
    Ok(())
}

/// The backend holds one RSA key, and accepts whatever that key has signed for the audience `backend`.
fn guard_key_and_audience(tenant: &mut DeclaredTenant) {
    let keys = &mut tenant.record.settings.keys;
    if !keys.pinned.contains(&KeyAlgorithm::RS256) {
        keys.pinned.push(KeyAlgorithm::RS256);
    }
    if !keys.is_guarded(scope::BACKEND) {
        keys.guarded_audiences.push(scope::BACKEND.to_owned());
    }

    // As keys of the file, they cannot be changed in the console.
    let written = tenant.written_settings.entry("keys").or_insert_with(|| json!({}));
    written["pinned"] = json!(keys.pinned);
    written["guarded_audiences"] = json!(keys.guarded_audiences);
}

/// The file may declare the client itself, say to require a group. What it leaves at the default is filled in.
fn complete_client(client: &mut Client, issuer: &str) -> Result<(), Invalid> {
    let usual = Client::default();
    client.name.get_or_insert_with(|| "Gropius".to_owned());
    if client.scopes == usual.scopes {
        client.scopes = [scope::LOGIN, scope::BACKEND].into_iter().collect();
    }
    if client.audience.is_empty() {
        client.audience.push(scope::BACKEND.to_owned());
    }
    if client.access_token_ttl == usual.access_token_ttl {
        client.access_token_ttl = ACCESS_TOKEN_TTL;
    }

    if client.redirect_uris.is_empty() {
        let own_origin = origin::of(issuer).ok_or_else(|| Invalid::new("issuer", "must be a URL"))?;
        client.redirect_uris.push(format!("{own_origin}/login"));
        if own_origin.starts_with("http://") {
            client.allow_http = true;
        }
    }
    Ok(())
}

fn plugin_config(table: &Gropius) -> JsonObject {
    let mut config = JsonObject::new();
    config.insert("url".to_owned(), table.internal_url.as_str().into());
    config.insert(PLUGIN_MODE_KEY.to_owned(), true.into());
    if let Some(token) = &table.token {
        config.insert("token".to_owned(), token.expose().into());
    }
    config
}
