//! Uploading a plugin, reviewing it and installing it, and the versions on the list of plugins.

use mortise_admin::PluginReview;
use mortise_identity::Result;
use mortise_identity::plugin_versions::{Misfit, VersionView, name_misfits};
use mortise_sandbox::Source;
use serde_json::{Value, json};

use super::{Console, Notice, form_page, if_permitted, unknown_action};
use crate::http::{Reply, Route};
use crate::pages::forms::{Action, AfterSignIn, Needs, value_of};

const PAGE: &str = "/console/install-plugin";
const LIST: &str = "/console/plugins";

pub fn routes() -> Vec<Route> {
    form_page("/install-plugin", "Review and install a plugin", show).into_iter().map(Route::taking_a_plugin).collect()
}

pub fn actions() -> Vec<Action> {
    vec![
        Action::new(PAGE, "review", Needs::PluginInstaller).changes_nothing().after_sign_in(AfterSignIn::Refill),
        Action::new(PAGE, "install", Needs::PluginInstaller).delicate(),
        Action::new(LIST, "roll-back", Needs::PluginInstaller).asks(
            "Roll this plugin back?",
            "A version that waits is withdrawn. If none does, the previous version serves again, for every tenant.",
            "Yes, roll back",
        ),
        Action::new(LIST, "uninstall", Needs::PluginInstaller).asks(
            "Uninstall this plugin?",
            "Its installed versions are deleted. What uses it stops working, unless a file or a built-in plugin has \
             its name.",
            "Yes, uninstall",
        ),
    ]
}

async fn show(console: Console) -> Reply {
    console.admin.require_plugin_installer()?;
    let needs_signature = console.tenant().core.plugins.sandbox().limits().trusted_keys.need_signature();

    let mut shown = None;
    let mut failure = None;
    if console.is_submitted() && console.parameter("action") == "review" {
        match Box::pin(review(&console)).await {
            Ok(review) => shown = Some(review),
            Err(error) => failure = Some(error),
        }
    } else if console.is_submitted() {
        match Box::pin(console.admin.install_kept_plugin(console.parameter("sha256"))).await {
            Ok(installed) if installed.misfits.is_empty() => return console.done_at("/plugins", Notice::INSTALLED),
            Ok(_) => return console.done_at("/plugins", Notice::INSTALLED_UNFIT),
            Err(error) => failure = Some(error),
        }
    }

    let expected = value_of(console.typed(), "expected").unwrap_or_default();
    let screen = console.screen("install-plugin.html", "Install a plugin").with("needs_signature", needs_signature);
    let screen = screen.with("expected", expected).with("rows", shown.as_ref().map(PluginReview::rows));
    screen.with("review", shown).failure(failure).render()
}

async fn review(console: &Console) -> Result<PluginReview> {
    let package = console.call.plugin_package()?;
    let typed = console.parameter("expected");
    let expected = if typed.is_empty() { None } else { Some(typed) };
    let review = console.admin.review_plugin(&package, expected).await?;
    console.admin.keep_reviewed_plugin(&package, &review).await?;
    Ok(review)
}

/// Acts on a form of the list of plugins.
pub(super) async fn change_version(console: &Console) -> Reply {
    let name = console.parameter("plugin");
    match console.parameter("action") {
        "roll-back" => {
            let version = console.admin.roll_back_plugin(name).await?;
            console.done(if version.misfits.is_empty() { Notice::ROLLED_BACK } else { Notice::ROLLBACK_WAITS })
        }
        "uninstall" => {
            // Only a page that has named what uses the plugin sends it.
            let force = console.parameter("force") == "true";
            console.admin.uninstall_plugin(name, force).await?;
            console.done(Notice::UNINSTALLED)
        }
        _ => Err(unknown_action()),
    }
}

/// Each plugin that has versions, with what can be done to it. Empty for all but the operator.
pub(super) async fn versions_by_plugin(console: &Console) -> Result<Vec<Value>> {
    let mut versions = if_permitted(console.admin.list_plugin_versions().await)?.unwrap_or_default();
    versions.sort_by(|a, b| a.name.cmp(&b.name));
    let groups: Vec<&[VersionView]> = versions.chunk_by(|a, b| a.name == b.name).collect();

    let mut plugins = Vec::new();
    for group in groups {
        let Some(first) = group.first() else { continue };
        let dependents = if_permitted(console.admin.plugin_dependents(&first.name).await)?.unwrap_or_default();
        plugins.push(describe(&first.name, group, &dependents));
    }
    Ok(plugins)
}

fn describe(name: &str, versions: &[VersionView], dependents: &[Misfit]) -> Value {
    let mut object = name.to_owned();
    if !dependents.is_empty() {
        object = format!("{name}, which is in use by {}", name_misfits(dependents).replace('`', ""));
    }
    let installed = Source::Installed.to_string();
    json!({
        "name": name,
        "uninstall": { "plugin": name, "!object": object, "force": (!dependents.is_empty()).to_string() },
        "versions": versions,
        "can_roll_back": versions.len() > 1,
        "is_installed": versions.iter().any(|version| version.source == installed),
    })
}
