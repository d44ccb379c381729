//! IMSs, which the console calls trackers.

use mortise_admin::PluginView;
use mortise_identity::setup::ImsRecord;
use mortise_model::sync::Ims;
use serde_json::{Value, json};

use super::project_state::concerns_by_tracker;
use crate::http::{Reply, Route};
use crate::pages::console::form::{Field, Form};
use crate::pages::console::{Console, Notice, form_page, page, plugins, unknown_action};

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/trackers", "List IMSs", list),
        page("/new-tracker", "Choose a connector", choose),
        form_page("/new-tracker/{plugin}", "Add an IMS", new),
        form_page("/trackers/{id}", "Manage an IMS", show),
    ];
    pages.into_iter().flatten().collect()
}

async fn list(console: Console) -> Reply {
    let found = console.admin.list::<ImsRecord>(&console.listing()).await?;
    let concerns = concerns_by_tracker(&console).await?;
    let screen = console.screen("trackers.html", "Trackers").with("may_add", console.may_edit_plugins());
    screen.with("concerns", concerns).paged_list(&found).render()
}

async fn choose(console: Console) -> Reply {
    console.admin.require_plugin_editor()?;
    plugins::chooser(&console, "connector", "Connect a tracker")?.with("section", "trackers").render()
}

/// `own` is the field that only a new, or only a stored, IMS has.
fn form_of(ims: Value, plugin: &PluginView, own: Field) -> Form {
    let read_user =
        "The tracker's ID of a person who has connected it for sync. Their token serves instead of one here.";
    let mut advanced = vec![Field::text("read_user", "Read user").hint(read_user)];
    advanced.extend(plugins::sandbox_fields());
    Form::new(ims)
        .section("Tracker", "", vec![Field::text("name", "Name"), own])
        .configuration(&plugin.config_schema)
        .folded("Advanced", "Whose token reads, and the sandbox.", advanced)
}

async fn new(console: Console) -> Reply {
    console.admin.require_plugin_editor()?;
    let plugin = plugins::chosen(&console, "connector")?;
    let name = console.call.at("plugin");
    let id = Field::text("id", "ID").required().hint("It is part of the webhook's URL, and cannot be changed.");
    let mut form = form_of(json!({ "id": name, "plugin": name }), &plugin, id);

    let mut failure = None;
    if console.is_submitted() {
        match create(&console, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    console
        .screen("new.html", &format!("Connect a tracker: {name}"))
        .with("section", "trackers")
        .with("lead", &plugin.description)
        .with("submit", "Connect tracker")
        .form(form)
        .failure(failure)
        .render()
}

async fn create(console: &Console, form: &mut Form) -> Reply {
    let ims: Ims = form.parse(&console.parameters)?;
    let view = console.admin.create::<ImsRecord>(ims).await?;
    console.done_at(&format!("/trackers/{}", view.ims.id), Notice::CREATED)
}

async fn show(console: Console) -> Reply {
    let id = console.call.at("id");
    let view = console.admin.get::<ImsRecord>(id).await?;
    let plugin = plugins::named(&console, &view.ims.plugin)?;
    let mut form = form_of(json!(view.ims), &plugin, Field::flag("enabled", "Enabled"))
        .with_secrets("config", &view.secret_keys)
        .editable_if(console.may_edit_plugins() && !view.provenance.declared);

    let mut test = None;
    let mut failure = None;
    if console.asks_for_test() {
        match console.admin.test_tracker(id, console.parameter("remote")).await {
            Ok(result) => test = Some(result),
            Err(error) => failure = Some(error),
        }
    } else if console.is_submitted() {
        match submit(&console, id, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let concerns = concerns_by_tracker(&console).await?.remove(id).unwrap_or_default();
    let mut linked = console.tenant().setup.all_ims_projects();
    linked.retain(|project| project.ims == id);
    console
        .screen("tracker.html", view.ims.name.as_deref().unwrap_or(id))
        .with("tracker", &view)
        .with("may_read_log", console.may_edit_plugins())
        .with("concerns", concerns)
        .with("projects", linked)
        .with("remote", console.parameter("remote"))
        .with("trial", test)
        .form(form)
        .failure(failure)
        .render()
}

async fn submit(console: &Console, id: &str, form: &mut Form) -> Reply {
    match console.parameter("action") {
        "save" => {
            let patch = form.patch(&console.parameters)?;
            console.admin.change::<ImsRecord>(id, patch).await?;
            console.done(Notice::SAVED)
        }
        "delete" => {
            console.admin.delete::<ImsRecord>(id).await?;
            console.done_at("/trackers", Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}
