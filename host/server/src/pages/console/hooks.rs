//! Hooks: plugins that take part in every registration and sign-in.

use mortise_admin::{ConnectionTest, PluginView};
use mortise_identity::Result;
use mortise_identity::setup::HookRecord;
use mortise_model::{Hook, HookId};
use serde_json::{Value, json};

use super::form::{Field, Form};
use super::{Console, Notice, form_page, page, plugins, unknown_action};
use crate::http::{Reply, Route};

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/hooks", "List hooks", list),
        page("/new-hook", "Choose a hook's plugin", choose),
        form_page("/new-hook/{plugin}", "Add a hook", new),
        form_page("/hooks/{id}", "Manage a hook", show),
    ];
    pages.into_iter().flatten().collect()
}

async fn list(console: Console) -> Reply {
    let hooks = console.admin.list_hooks().await?;
    console.screen("hooks.html", "Hooks").list(&hooks).with("may_add", console.may_edit_plugins()).render()
}

async fn choose(console: Console) -> Reply {
    console.admin.require_plugin_editor()?;
    plugins::chooser(&console, "hook", "Add a hook")?.with("section", "hooks").render()
}

fn form_of(hook: Value, plugin: &PluginView, mut basics: Vec<Field>) -> Form {
    let hint = "Test it first: a hook that denies or fails keeps you out too.";
    basics.push(Field::flag("enabled", "Enabled").hint(hint));
    let form = Form::new(hook).section("Hook", "", basics).configuration(&plugin.config_schema);
    let form = form.folded("Limits", "Where it runs, and what its failure does.", super::hook_limits::fields());
    form.folded("Advanced", "The sandbox.", plugins::sandbox_fields())
}

async fn new(mut console: Console) -> Reply {
    console.admin.require_plugin_editor()?;
    let plugin = plugins::chosen(&console, "hook")?;
    let name = console.call.at("plugin");
    let id = Field::text("id", "ID").required().hint("It cannot be changed.");
    let mut form = form_of(json!({ "id": name, "plugin": name, "enabled": false }), &plugin, vec![id]);
    form.keep_secrets(&console.call, console.admin.caller(), &mut console.parameters)?;

    let mut test = None;
    let mut failure = None;
    if console.asks_for_test() {
        match test_new(&console, &mut form).await {
            Ok(result) => test = Some(result),
            Err(error) => failure = Some(error),
        }
    } else if console.is_submitted() {
        match create(&console, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    console
        .screen("new.html", &format!("Add a hook: {name}"))
        .with("section", "hooks")
        .with("lead", &plugin.description)
        .with("submit", "Create hook")
        .with("tests_form", true)
        .with("trial", test)
        .form(form)
        .failure(failure)
        .render()
}

async fn test_new(console: &Console, form: &mut Form) -> Result<ConnectionTest> {
    let hook: Hook = form.parse(&console.parameters)?;
    console.admin.test_new_hook(hook).await
}

async fn create(console: &Console, form: &mut Form) -> Reply {
    let hook: Hook = form.parse(&console.parameters)?;
    let view = console.admin.create::<HookRecord>(hook).await?;
    console.done_at(&format!("/hooks/{}", view.hook.id), Notice::CREATED)
}

async fn show(mut console: Console) -> Reply {
    let id = console.call.at("id");
    let view = console.admin.get::<HookRecord>(id).await?;
    let plugin = plugins::named(&console, &view.hook.plugin)?;
    let mut form = form_of(json!(view.hook), &plugin, Vec::new())
        .with_secrets("config", &view.secret_keys)
        .editable_if(console.may_edit_plugins() && !view.provenance.declared);
    form.keep_secrets(&console.call, console.admin.caller(), &mut console.parameters)?;

    let mut test = None;
    let mut failure = None;
    if console.asks_for_test() {
        match test_on_screen(&console, id, &mut form).await {
            Ok(result) => test = Some(result),
            Err(error) => failure = Some(error),
        }
    } else if console.is_submitted() {
        match submit(&console, id, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let screen = console.screen("hook.html", id).with("hook", &view).with("may_test", console.may_edit_plugins());
    screen.with("tests_form", true).with("trial", test).form(form).failure(failure).render()
}

async fn test_on_screen(console: &Console, id: &str, form: &mut Form) -> Result<ConnectionTest> {
    let patch = form.patch_to_test(&console.parameters)?;
    console.admin.test_hook(&HookId::from(id), patch).await
}

async fn submit(console: &Console, id: &str, form: &mut Form) -> Reply {
    match console.parameter("action") {
        "save" => {
            let patch = form.patch(&console.parameters)?;
            console.admin.change::<HookRecord>(id, patch).await?;
            console.done(Notice::SAVED)
        }
        "delete" => {
            console.admin.delete::<HookRecord>(id).await?;
            console.done_at("/hooks", Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}
