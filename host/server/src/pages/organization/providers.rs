//! The list of an organization's providers, and adding one.

use mortise_admin::{OrganizationProvider, OrganizationProviderView};
use mortise_identity::{Error, Result};
use mortise_model::JsonObject;
use serde_json::json;

use super::protocol::Protocol;
use super::{Notice, Screen};
use crate::http::Reply;

/// Whether any address leads to it.
pub fn is_in_use(view: &OrganizationProviderView) -> bool {
    view.provider.enabled && view.tested_at.is_some() && !view.provider.domains.is_empty()
}

pub(super) async fn show(screen: &Screen) -> Reply {
    let manager = &screen.manager;
    let has_domain = manager.domains().await?.iter().any(|domain| domain.proved_at.is_some());

    let mut offers = Vec::new();
    for plugin in manager.provider_plugins() {
        let protocol = Protocol::of(manager.tenant(), plugin);
        offers.push(json!({ "plugin": plugin, "name": protocol.name() }));
    }
    let page = json!({ "providers": manager.providers(), "offers": offers, "has_domain": has_domain });
    screen.render("organization-providers.html", page)
}

pub(super) fn show_new(screen: &Screen) -> Reply {
    let plugin = chosen_plugin(screen)?;
    let id = new_id(screen, plugin);
    let instance = screen.manager.provider_instance(&id);
    let protocol = Protocol::of(&screen.call.tenant, plugin).view(screen, &instance, &JsonObject::new());
    screen.render("organization-new-provider.html", json!({ "id": id, "protocol": protocol }))
}

pub(super) async fn create(screen: &Screen) -> Reply {
    let plugin = chosen_plugin(screen)?;
    let mut config = Protocol::of(&screen.call.tenant, plugin).typed_config(screen);
    config.retain(|_, value| !value.is_null());

    let id = new_id(screen, plugin);
    let provider = OrganizationProvider { id, plugin: plugin.to_owned(), config, ..OrganizationProvider::default() };
    let view = screen.manager.create_provider(provider).await?;
    screen.done_at(&format!("{}/providers/{}", screen.home(), view.provider.id), Notice::Saved)
}

fn chosen_plugin(screen: &Screen) -> Result<&str> {
    let plugin = screen.call.at("plugin");
    if !screen.manager.provider_plugins().iter().any(|allowed| allowed == plugin) {
        return Err(Error::not_found("plugin"));
    }
    Ok(plugin)
}

/// The id is in the URLs that the page has shown, so the form carries it.
fn new_id(screen: &Screen, plugin: &str) -> String {
    if !screen.field("id").is_empty() {
        return screen.field("id").to_owned();
    }
    let mut id = plugin.to_owned();
    let mut number = 1;
    while screen.manager.provider(&id).is_ok() {
        number += 1;
        id = format!("{plugin}-{number}");
    }
    id
}
