use mortise_identity::management::{PluginView, Trial};
use mortise_model::sync::Ims;
use serde_json::{Value, json};

use crate::http::{Reply, Route};
use crate::pages::console::form::{Field, Form};
use crate::pages::console::{Console, Notice, form_page, page, plugins, unknown_action};
use crate::sync::projects;

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/trackers", "List IMSs", list),
        page("/new-tracker", "Choose a connector", choose),
        form_page("/new-tracker/{plugin}", "Add an IMS", new),
        form_page("/trackers/{id}", "Manage an IMS", show),
    ];
    pages.into_iter().flatten().collect()
}

fn may_edit(console: &Console) -> bool {
    console.tenant.require_instance_editor(&console.caller).is_ok()
}

async fn list(console: Console) -> Reply {
    let found = console.tenant.list_ims(&console.caller, &console.listing()).await?;
    let screen = console.screen("trackers.html", "Trackers").with("may_add", may_edit(&console));
    screen.list(&found.items, found.next_cursor.as_deref()).render()
}

async fn choose(console: Console) -> Reply {
    console.tenant.require_instance_editor(&console.caller)?;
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
    console.tenant.require_instance_editor(&console.caller)?;
    let (plugin, name) = (plugins::chosen(&console, "connector")?, console.call.at("plugin"));
    let id = Field::text("id", "ID").required().hint("It is part of the webhook's URL, and cannot be changed.");
    let (mut form, mut failure) = (form_of(json!({ "id": name, "plugin": name }), &plugin, id), None);
    if console.is_submitted() {
        match create(&console, &mut form).await {
            Err(error) => failure = Some(error),
            done => return done,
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
    let ims: Ims = form.whole(&console.parameters)?;
    let view = console.tenant.create_ims(&console.caller, ims).await?;
    console.done_at(&format!("/trackers/{}", view.ims.id), Notice::CREATED)
}

async fn show(console: Console) -> Reply {
    let id = console.call.at("id");
    let view = console.tenant.get_ims(&console.caller, id).await?;
    let plugin = plugins::named(&console, &view.ims.plugin)?;
    let mut form = form_of(json!(view.ims), &plugin, Field::flag("enabled", "Enabled"))
        .with_secrets("config", &view.secret_keys)
        .editable_if(may_edit(&console) && !view.provenance.declared);
    let (mut trial, mut failure) = (None, None);
    if console.is_submitted() && console.parameter("action") == "test" {
        trial = Some(try_out(&console, id).await);
    } else if console.is_submitted() {
        match act(&console, id, &mut form).await {
            Err(error) => failure = Some(error),
            done => return done,
        }
    }
    let mut linked = console.tenant.setup.all_ims_projects();
    linked.retain(|project| project.ims == id);
    console
        .screen("tracker.html", view.ims.name.as_deref().unwrap_or(id))
        .with("tracker", &view)
        .with("projects", linked)
        .with("remote", console.parameter("remote"))
        .with("trial", trial)
        .form(form)
        .failure(failure)
        .render()
}

/// A connector answers only about a project, so the test needs the name of one.
async fn try_out(console: &Console, id: &str) -> Trial {
    match projects::offers(&console.tenant, &console.caller, id, console.parameter("remote")).await {
        Ok(offers) => {
            let finding = format!("The tracker accepts the token, and shows {}. Nothing was written.", offers.name);
            Trial { passed: true, finding }
        }
        Err(error) => Trial { passed: false, finding: error.to_string() },
    }
}

async fn act(console: &Console, id: &str, form: &mut Form) -> Reply {
    match console.parameter("action") {
        "save" => {
            let patch = form.patch(&console.parameters)?;
            console.tenant.change_ims(&console.caller, id, patch).await?;
            console.done(Notice::SAVED)
        }
        "delete" => {
            console.tenant.delete_ims(&console.caller, id).await?;
            console.done_at("/trackers", Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}
