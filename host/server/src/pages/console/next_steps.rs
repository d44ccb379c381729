//! What is left to do on a new server, for whoever may do it.

use mortise_identity::Result;
use mortise_identity::setup::InstanceRecord;
use mortise_model::permission::{CLIENTS_WRITE, OPERATOR, USERS_WRITE};
use mortise_model::{Instance, Settings};
use serde::Serialize;

use super::{Console, longest_listing};

#[derive(Serialize)]
pub struct Step {
    /// The page of the console on which it is done.
    path: &'static str,
    title: &'static str,
    text: &'static str,
    is_done: bool,
    /// Many never need it, so by itself it does not keep the list on the page.
    is_optional: bool,
}

/// Empty once all is done that is not optional. A count is none if the caller may not read it.
pub async fn list(console: &Console, users: Option<i64>, clients: Option<usize>) -> Result<Vec<Step>> {
    let mut steps = Vec::new();
    steps.extend(appearance(console).await?);
    steps.extend(mail(console));
    steps.extend(provider(console).await?);
    steps.extend(client(console, clients));
    steps.extend(user(console, users));

    if steps.iter().all(|step| step.is_done || step.is_optional) {
        return Ok(Vec::new());
    }
    Ok(steps)
}

async fn appearance(console: &Console) -> Result<Option<Step>> {
    if !console.may(OPERATOR) || !console.caller().rights.is_admin() {
        return Ok(None);
    }
    let view = console.admin.get_tenant(console.tenant().id()).await?;
    if view.locked_settings.iter().any(|key| key == "name") {
        return Ok(None);
    }
    Ok(Some(Step {
        path: "settings",
        title: "Choose a name",
        text: "Pages and mails carry it, with your logo and colour.",
        is_done: view.record.settings.name != Settings::default().name,
        is_optional: true,
    }))
}

fn mail(console: &Console) -> Option<Step> {
    if !console.may(OPERATOR) || !console.caller().rights.is_admin() {
        return None;
    }
    Some(Step {
        path: "mail",
        title: "Set up mail",
        text: "Invitations, codes and reset links need a mail server.",
        is_done: console.tenant().has_mail_server(),
        is_optional: false,
    })
}

async fn provider(console: &Console) -> Result<Option<Step>> {
    if !console.may_edit_plugins() {
        return Ok(None);
    }
    let password = Instance::password();
    let instances = console.admin.list::<InstanceRecord>(&longest_listing()).await?.items;
    let is_done = instances.iter().any(|view| {
        view.instance.enabled && view.available && view.effective.login && view.instance.plugin != password.plugin
    });
    Ok(Some(Step {
        path: "new-instance",
        title: "Add a provider",
        text: "Let people sign in with GitHub, your directory or any OpenID provider.",
        is_done,
        is_optional: true,
    }))
}

fn client(console: &Console, clients: Option<usize>) -> Option<Step> {
    if !console.may(CLIENTS_WRITE) {
        return None;
    }
    Some(Step {
        path: "new-client",
        title: "Add a client",
        text: "Connect your first app, and get the code to paste into it.",
        is_done: clients? > 0,
        is_optional: false,
    })
}

fn user(console: &Console, users: Option<i64>) -> Option<Step> {
    if !console.may(USERS_WRITE) {
        return None;
    }
    let text = if console.tenant().has_mail_server() {
        "They get a mail with a link at which to choose a password."
    } else {
        "Until there is a mail server, their invitation is only a file on the server."
    };
    Some(Step { path: "new-user", title: "Invite a user", text, is_done: users? > 1, is_optional: false })
}
