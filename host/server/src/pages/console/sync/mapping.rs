//! The mapping editor. A project lists the tracker's words by local name; the editor turns that round, and asks for
//! the local name of each thing that the tracker offers. Whatever it cannot show stays as it is.

use std::collections::BTreeMap;

use mortise_identity::Result;
use mortise_identity::management::from_json;
use mortise_model::sync::{FieldMapping, ImsProject};
use mortise_model::{Invalid, JsonObject, check_name};
use mortise_sync::{ChoiceView, FieldOffer, Offers};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::http::{Reply, Route};
use crate::pages::console::form::{Field, Form, Kind, difference};
use crate::pages::console::{Console, Notice, form_page};
use crate::sync::projects;

/// The remote fields that sync without a mapping.
const COMMON: [&str; 7] = ["title", "description", "status", "type", "labels", "assignees", "components"];
const TAKEN: &str = "needs a name of its own";

/// Local names, by the tracker's ids.
type ById = BTreeMap<String, String>;
type Table = BTreeMap<String, Vec<String>>;

/// The editor's document.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Names {
    status: ById,
    issue_type: ById,
    default_type: Option<String>,
    field: ById,
    project_field: ById,
}

impl Names {
    fn of(project: &ImsProject, offers: &Offers) -> Self {
        let fields = project.fields.iter().filter_map(|(name, mapping)| Some((mapping.remote.clone()?, name.clone())));
        Self {
            status: names_in(&project.statuses, &offers.statuses),
            issue_type: names_in(&project.types, &offers.types),
            default_type: project.default_type.clone(),
            field: fields.collect(),
            project_field: project.project_fields.iter().map(|(name, id)| (id.clone(), name.clone())).collect(),
        }
    }
}

pub fn routes() -> Vec<Route> {
    form_page("/projects/{id}/mapping", "Edit an IMS project's mapping", show)
}

fn is_called(choice: &ChoiceView, word: &str) -> bool {
    choice.id == word || choice.name.to_lowercase() == word.to_lowercase()
}

fn names_in(table: &Table, choices: &[ChoiceView]) -> ById {
    let entry = |choice: &ChoiceView| {
        let (name, _) = table.iter().find(|(_, listed)| listed.iter().any(|word| is_called(choice, word)))?;
        Some((choice.id.clone(), name.clone()))
    };
    choices.iter().filter_map(entry).collect()
}

fn mappable(offers: &Offers) -> impl Iterator<Item = &FieldOffer> {
    offers.fields.iter().filter(|offer| offer.kind.is_some() && !COMMON.contains(&offer.id.as_str()))
}

/// An id may hold dots, so it is not part of a dotted name.
fn input(table: &str, id: &str, label: &str, if_empty: &str) -> Field {
    Field::at(Kind::Text, vec![table.to_owned(), id.to_owned()], label).example(if_empty)
}

pub(super) fn form_of(project: &ImsProject, offers: &Offers) -> Form {
    let statuses = offers.statuses.iter().map(|one| input("status", &one.id, &one.name, &one.name.to_lowercase()));
    let mut types: Vec<Field> =
        offers.types.iter().map(|one| input("issue_type", &one.id, &one.name, &one.name)).collect();
    if !types.is_empty() {
        let default = Field::new(Kind::Select, "default_type", "For a new issue without a type").example("none");
        types.push(default.among(offers.types.iter().map(|one| one.name.clone())));
    }
    let fields = mappable(offers).map(|one| {
        let about = format!("`{}` · {}", one.id, one.kind.as_deref().unwrap_or_default());
        input("field", &one.id, &one.name, "Not synced").hint(&about)
    });
    let own = offers.project_fields.keys().map(|id| input("project_field", id, id, "Not shown"));
    let about_statuses =
        "The state that each stands for here. Of several with one state, the first to get it is written.";
    Form::new(json!(Names::of(project, offers)))
        .section("Statuses", about_statuses, statuses.collect())
        .section("Types", "The name that each has here.", types)
        .section("Fields", "Give one a name, such as `points`, to sync it.", fields.collect())
        .section("Project fields", "Give one a name to show it on the project's page.", own.collect())
}

/// A renamed choice joins the end of its list, so the one that is written stays the same.
fn rename(table: &mut Table, choices: &[ChoiceView], before: &ById, after: &ById) {
    for choice in choices.iter().filter(|choice| before.get(&choice.id) != after.get(&choice.id)) {
        for listed in table.values_mut() {
            listed.retain(|word| !is_called(choice, word));
        }
        if let Some(name) = after.get(&choice.id) {
            table.entry(name.clone()).or_default().push(choice.name.clone());
        }
    }
    table.retain(|_, listed| !listed.is_empty());
}

/// The merge patch that the API would have been sent.
pub(super) fn patch_of(
    old: &ImsProject,
    offers: &Offers,
    form: &mut Form,
    submitted: &[(String, String)],
) -> Result<JsonObject> {
    let (before, mut new) = (Names::of(old, offers), old.clone());
    let after: Names = form.whole(submitted)?;
    rename(&mut new.statuses, &offers.statuses, &before.status, &after.status);
    rename(&mut new.types, &offers.types, &before.issue_type, &after.issue_type);
    new.default_type.clone_from(&after.default_type);

    // The old names go first, so that two fields can swap theirs.
    let is_renamed = |id: &String| before.field.get(id) != after.field.get(id);
    new.fields.retain(|_, mapping| !mapping.remote.as_ref().is_some_and(is_renamed));
    for offer in mappable(offers).filter(|offer| is_renamed(&offer.id)) {
        let Some(name) = after.field.get(&offer.id) else { continue };
        let at = format!("field.{}", offer.id);
        check_name(&at, name)?;
        let limits = before.field.get(&offer.id).and_then(|name| old.fields.get(name)).cloned().unwrap_or_default();
        let mapping = FieldMapping { remote: Some(offer.id.clone()), kind: from_json(json!(offer.kind))?, ..limits };
        Invalid::unless(new.fields.insert(name.clone(), mapping).is_none(), &at, TAKEN)?;
    }

    let is_kept = |id: &String| before.project_field.get(id) == after.project_field.get(id);
    new.project_fields.retain(|_, id| is_kept(id));
    for (id, name) in after.project_field.iter().filter(|&(id, _)| !is_kept(id)) {
        let is_free = new.project_fields.insert(name.clone(), id.clone()).is_none();
        Invalid::unless(is_free, &format!("project_field.{id}"), TAKEN)?;
    }
    from_json(difference(&json!(old), json!(new)))
}

async fn show(console: Console) -> Reply {
    let view = projects::get(&console.tenant, &console.caller, console.call.at("id")).await?;
    let project = &view.project;
    let offered = projects::offers(&console.tenant, &console.caller, &project.ims, &project.remote).await;
    let screen = console.screen("project-mapping.html", &project.remote).with("project", &view);
    let offers = match offered {
        Ok(offers) => offers,
        Err(error) => return screen.failure(Some(error)).render(),
    };
    let (mut form, mut failure) = (form_of(project, &offers).editable_if(!view.provenance.declared), None);
    if console.is_submitted() {
        match save(&console, project, &offers, &mut form).await {
            Err(error) => failure = Some(error),
            done => return done,
        }
    }
    screen.form(form).failure(failure).render()
}

async fn save(console: &Console, project: &ImsProject, offers: &Offers, form: &mut Form) -> Reply {
    let patch = patch_of(project, offers, form, &console.parameters)?;
    projects::change(&console.tenant, &console.caller, &project.id, patch).await?;
    console.done(Notice::SAVED)
}
