//! A provider's trial sign-in: its forms, the way to its own pages, and what came back.

use mortise_identity::Result;
use mortise_identity::setup::InstanceRecord;
use mortise_identity::signin::trial::{Person, Status};
use mortise_model::InstanceId;
use mortise_sandbox::contract::{Form, Submission};
use serde_json::{Value, json};

use super::instances::Target;
use super::{Console, form_page};
use crate::http::reply::{redirect, with_query};
use crate::http::{Reply, Route};
use crate::pages::browser::respond_with_provider;
use crate::pages::dialog::FormView;

/// The parameter that holds a trial's token.
const TOKEN: &str = "trial";
/// Goes before the names of a plugin's fields, so that none is taken for one of the console's.
const FIELD_PREFIX: &str = "field.";
/// The name of a plugin's further buttons.
const CHOICE: &str = "choice";

pub fn routes() -> Vec<Route> {
    let pages = [
        form_page("/instances/{id}/trial", "Try a sign-in", show),
        form_page("/tenants/{tenant}/instances/{id}/trial", "Try a sign-in", show),
    ];
    pages.into_iter().flatten().collect()
}

/// Where a trial is shown, given the address of its page.
pub fn trial_url(page: &str, token: &str) -> String {
    with_query(page, [(TOKEN, token)])
}

async fn show(console: Console) -> Reply {
    let target = Target::of(&console).await?;
    target.admin.require_plugin_editor()?;
    let id = InstanceId::from(console.call.at("id"));
    let view = target.admin.get::<InstanceRecord>(id.as_str()).await?;
    let token = console.parameter(TOKEN);

    let mut failure = None;
    if console.is_submitted() {
        match submit(&console, &target, &id).await {
            Ok(token) => return redirect(&console.call, &trial_url(&console.here(), &token)),
            Err(error) => failure = Some(error),
        }
    }

    let mut step = None;
    let mut person = None;
    let mut cause = None;
    if !token.is_empty() {
        match target.admin.trial_status(&id, token).await {
            Ok(Status::Away(provider)) => return respond_with_provider(&console.call, provider),
            Ok(Status::Asking(form)) => step = Some(step_view(form, token)),
            Ok(Status::Passed(found)) => person = Some(person_view(&found)),
            Ok(Status::Failed(why)) => cause = Some(why),
            Err(error) => failure = Some(error),
        }
    }

    target
        .frame(console.screen("trial.html", &format!("Trial sign-in: {}", view.instance.display_name())))
        .with("instance", &view)
        .with("step", step)
        .with("person", person)
        .with("cause", cause)
        .failure(failure)
        .render()
}

/// Begins a trial, or answers the form of the one that is named. Returns its token.
async fn submit(console: &Console, target: &Target, id: &InstanceId) -> Result<String> {
    let token = console.parameter(TOKEN);
    if token.is_empty() {
        let page = console.tenant().url(console.call.head.uri.path());
        return target.admin.begin_trial(id, page).await;
    }

    let mut submission = Submission { fields: Vec::new(), action: None, extensions: Vec::new() };
    for (name, value) in &console.parameters {
        if let Some(name) = name.strip_prefix(FIELD_PREFIX) {
            submission.fields.push((name.to_owned(), value.clone()));
        } else if name == CHOICE {
            submission.action = Some(value.clone());
        }
    }
    target.admin.answer_trial(id, token, submission).await?;
    Ok(token.to_owned())
}

fn step_view(mut form: Form, token: &str) -> Value {
    for field in &mut form.fields {
        field.name.insert_str(0, FIELD_PREFIX);
        // What is typed goes to the provider, so the browser is not invited to fill in the admin's own password.
        if field.kind == "password" {
            field.kind = "secret".to_owned();
        }
    }
    for error in &mut form.errors {
        error.field.insert_str(0, FIELD_PREFIX);
    }

    let message = form.message.take();
    let mut view = FormView::default();
    let errors = view.fill(form);
    json!({ "token": token, "message": message, "errors": errors, "form": view })
}

fn person_view(person: &Person) -> Value {
    let profile = &person.profile;
    let mut claims = vec![
        ("Subject", Some(person.subject.clone())),
        ("Username", profile.username.clone()),
        ("Name", profile.display_name.clone()),
        ("Email address", profile.email.clone()),
        ("Address confirmed", Some(if profile.email_verified { "Yes" } else { "No" }.to_owned())),
        ("Picture", profile.picture.clone()),
        ("Methods", Some(person.amr.join(", "))),
    ];
    for (name, value) in &profile.attributes {
        claims.push((name.as_str(), Some(value.to_string())));
    }
    json!({ "claims": claims, "groups": profile.groups })
}
