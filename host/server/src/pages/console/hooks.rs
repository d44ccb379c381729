use mortise_identity::management::PluginView;
use mortise_model::Hook;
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

fn may_edit(console: &Console) -> bool {
    console.tenant.require_instance_editor(&console.caller).is_ok()
}

async fn list(console: Console) -> Reply {
    let hooks = console.tenant.list_hooks(&console.caller).await?;
    console.screen("hooks.html", "Hooks").list(&hooks, None).with("may_add", may_edit(&console)).render()
}

async fn choose(console: Console) -> Reply {
    plugins::chooser(&console, "hook", "Add a hook")?.with("section", "hooks").render()
}

fn form_of(hook: Value, plugin: &PluginView, mut basics: Vec<Field>) -> Form {
    basics
        .push(Field::flag("enabled", "Enabled").hint("Test it first: a hook that denies or fails keeps you out too."));
    let form = Form::new(hook).section("Hook", "", basics).configuration(&plugin.config_schema);
    form.folded("Advanced", "The sandbox.", plugins::sandbox_fields())
}

async fn new(console: Console) -> Reply {
    console.tenant.require_instance_editor(&console.caller)?;
    let (plugin, name) = (plugins::chosen(&console, "hook")?, console.call.at("plugin"));
    let id = Field::text("id", "ID").required().hint("It cannot be changed.");
    let mut form = form_of(json!({ "id": name, "plugin": name, "enabled": false }), &plugin, vec![id]);
    let mut failure = None;
    if console.is_submitted() {
        match create(&console, &mut form).await {
            Err(error) => failure = Some(error),
            done => return done,
        }
    }
    console
        .screen("new.html", &format!("Add a hook: {name}"))
        .with("section", "hooks")
        .with("lead", &plugin.description)
        .with("submit", "Create hook")
        .form(form)
        .failure(failure)
        .render()
}

async fn create(console: &Console, form: &mut Form) -> Reply {
    let hook: Hook = form.whole(&console.parameters)?;
    let view = console.tenant.create_hook(&console.caller, hook).await?;
    console.done_at(&format!("/hooks/{}", view.hook.id), Notice::CREATED)
}

async fn show(console: Console) -> Reply {
    let id = console.call.at("id");
    let view = console.tenant.get_hook(&console.caller, id).await?;
    let plugin = plugins::named(&console, &view.hook.plugin)?;
    let mut form = form_of(json!(view.hook), &plugin, Vec::new())
        .with_secrets("config", &view.secret_keys)
        .editable_if(may_edit(&console) && !view.provenance.declared);
    let (mut trial, mut failure) = (None, None);
    if console.is_submitted() && console.parameter("action") == "test" {
        trial = Some(console.tenant.test_hook(&console.caller, id).await?);
    } else if console.is_submitted() {
        match act(&console, id, &mut form).await {
            Err(error) => failure = Some(error),
            done => return done,
        }
    }
    let screen = console.screen("hook.html", id).with("hook", &view).with("may_test", may_edit(&console));
    screen.with("trial", trial).form(form).failure(failure).render()
}

async fn act(console: &Console, id: &str, form: &mut Form) -> Reply {
    match console.parameter("action") {
        "save" => {
            let patch = form.patch(&console.parameters)?;
            console.tenant.change_hook(&console.caller, id, patch).await?;
            console.done(Notice::SAVED)
        }
        "delete" => {
            console.tenant.delete_hook(&console.caller, id).await?;
            console.done_at("/hooks", Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}
