//! The list of plugins, and what the pages for every kind share.

use mortise_admin::PluginView;
use mortise_identity::{ErrorKind, Result};
use mortise_model::permission::OPERATOR;
use serde_json::{Value, json};

use super::form::Field;
use super::{Console, Screen, form_page, plugin_install};
use crate::http::{Reply, Route};

pub fn routes() -> Vec<Route> {
    form_page("/plugins", "List plugins, and change their versions", list)
}

async fn list(console: Console) -> Reply {
    let mut failure = None;
    if console.is_submitted() {
        match Box::pin(plugin_install::change_version(&console)).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }
    let versions = plugin_install::versions_by_plugin(&console).await?;

    let mut plugins = console.admin.list_plugins()?;
    // Those that failed to load come first.
    plugins.sort_by_key(|view| (view.error.is_none(), view.name.clone()));

    let folder =
        if console.may(OPERATOR) { Some(console.call.app.keys().plugin_dir().display().to_string()) } else { None };
    let screen = console.screen("plugins.html", "Plugins").list(&plugins).with("folder", folder);
    let may_install = console.admin.require_plugin_installer().is_ok();
    let needs_signature = console.tenant().core.plugins.sandbox().limits().trusted_keys.need_signature();
    let screen = screen.with("needs_signature", needs_signature);
    let screen = screen.with("versions", versions).with("may_install", may_install).failure(failure);
    screen.with("may_list_jobs", console.admin.caller().rights.is_admin()).render()
}

/// The page that lists the plugins of one kind. Each links to its form, whose path is below that page's.
pub(super) fn chooser<'a>(console: &'a Console, kind: &str, title: &str) -> Result<Screen<'a>> {
    let mut plugins = console.admin.list_plugins()?;
    plugins.retain(|view| is_of_kind(view, kind));
    plugins.sort_by_key(|view| view.name.clone());
    Ok(console.screen("choose.html", title).list(&plugins))
}

/// The plugin with this name, or a blank view if none is loaded.
pub(super) fn named(console: &Console, name: &str) -> Result<PluginView> {
    let plugins = console.admin.list_plugins()?;
    let mut view = plugins.into_iter().find(|view| view.name.as_deref() == Some(name)).unwrap_or_default();
    if let Some(waiting) = &view.waiting_config_schema {
        offer_keys_of(waiting, &mut view.config_schema);
    }
    Ok(view)
}

/// While a version waits, a form has its keys too, and requires only those that both versions do.
fn offer_keys_of(waiting: &Value, schema: &mut Value) {
    let Some(schema) = schema.as_object_mut() else { return };
    for part in ["properties", "$defs"] {
        let Some(new) = waiting[part].as_object() else { continue };
        let Some(old) = schema.entry(part).or_insert_with(|| json!({})).as_object_mut() else { continue };
        for (key, value) in new {
            old.entry(key.clone()).or_insert_with(|| value.clone());
        }
    }
    if let Some(Value::Array(required)) = schema.get_mut("required") {
        required.retain(|key| waiting["required"].as_array().is_some_and(|keys| keys.contains(key)));
    }
}

/// The plugin that the path names.
pub(super) fn chosen(console: &Console, kind: &str) -> Result<PluginView> {
    let plugin = named(console, console.call.at("plugin"))?;
    if !is_of_kind(&plugin, kind) {
        return Err(ErrorKind::NotFound.because("There is no such plugin."));
    }
    Ok(plugin)
}

fn is_of_kind(plugin: &PluginView, kind: &str) -> bool {
    plugin.kinds.iter().any(|own| own == kind)
}

pub(super) fn sandbox_fields() -> Vec<Field> {
    vec![
        Field::lines("allow_hosts", "Further hosts")
            .example("*.example.org")
            .hint("The plugin may reach these, besides those of its manifest and of the URLs in its configuration."),
        Field::lines("permissions", "Permissions")
            .example("users:read")
            .hint("What the plugin may do to users and groups."),
        Field::text("sha256", "Pinned SHA-256").hint("If set, only a plugin file with this hash runs."),
    ]
}
