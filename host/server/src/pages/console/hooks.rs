//! Hooks: plugins that take part in every registration and sign-in.

use mortise_admin::{ConnectionTest, HookView, PluginView};
use mortise_identity::Result;
use mortise_identity::setup::HookRecord;
use mortise_model::{Hook, HookId, JsonObject};
use serde_json::Value;

use super::bindings::{self, BindingPages, Stored};
use super::form::{Field, Form};
use super::{Console, form_page, page, plugins};
use crate::http::{Reply, Route};

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/hooks", "List hooks", list),
        page("/new-hook", "Choose a hook's plugin", bindings::choose::<HookRecord>),
        form_page("/new-hook/{plugin}", "Add a hook", bindings::new::<HookRecord>),
        form_page("/hooks/{id}", "Manage a hook", bindings::show::<HookRecord>),
    ];
    pages.into_iter().flatten().collect()
}

async fn list(console: Console) -> Reply {
    let hooks = console.admin.list_hooks().await?;
    console.screen("hooks.html", "Hooks").list(&hooks).with("may_add", console.may_edit_plugins()).render()
}

fn form_of(hook: Value, plugin: &PluginView, mut basics: Vec<Field>) -> Form {
    let hint = "Test it first: a hook that denies or fails keeps you out too.";
    basics.push(Field::flag("enabled", "Enabled").hint(hint));
    let form = Form::new(hook).section("Hook", "", basics).configuration(&plugin.config_schema);
    let form = form.folded("Limits", "Where it runs, and what its failure does.", super::hook_limits::fields());
    form.folded("Advanced", "The sandbox.", plugins::sandbox_fields())
}

impl BindingPages for HookRecord {
    const TEMPLATE: &'static str = "hook.html";

    fn form(hook: Value, plugin: &PluginView, basics: Vec<Field>) -> Form {
        form_of(hook, plugin, basics)
    }

    fn stored(view: &HookView) -> Stored<'_, Hook> {
        Stored { value: &view.hook, secret_keys: &view.secret_keys, declared: view.provenance.declared }
    }

    async fn test_new(console: &Console, hook: Hook) -> Result<ConnectionTest> {
        console.admin.test_new_hook(hook).await
    }

    async fn test(console: &Console, id: &str, patch: JsonObject) -> Result<ConnectionTest> {
        console.admin.test_hook(&HookId::from(id), patch).await
    }
}
