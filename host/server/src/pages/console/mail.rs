//! The mail server, which only the operator manages.

use mortise_admin::{ConnectionTest, MailView};
use mortise_identity::{Error, Result};
use mortise_model::JsonObject;
use serde_json::json;

use super::form::{Field, Form, Kind};
use super::{Console, Notice, form_page, unknown_action};
use crate::http::{Reply, Route};
use crate::pages::forms::value_of;

pub fn routes() -> Vec<Route> {
    form_page("/mail", "Set up and test mail", show)
}

fn form_of(view: &MailView) -> Form {
    let encryption = Field::new(Kind::Select, "mail.encryption", "Encryption")
        .required()
        .choice("tls", "TLS")
        .choice("start_tls", "StartTLS")
        .choice("none", "None")
        .hint("With none, mail and the password can be read on the way.");
    let mut fields = vec![
        Field::text("mail.host", "Host").required().example("smtp.example.org"),
        encryption,
        Field::new(Kind::Number, "mail.port", "Port").hint("By default 465 for TLS, 587 for StartTLS, and else 25."),
        Field::text("mail.username", "Username"),
        Field::text("mail.password", "Password").secret().hint("If you change anything above, type it again."),
        Field::text("mail.hello_name", "Greeting name").hint("The name in `EHLO`. By default the issuer's host."),
    ];
    if view.declared_sender.is_none() {
        fields.push(Field::text("mail.from", "Sender").required().example("Acme <id@example.org>"));
    }

    let secrets = if view.has_password { vec!["password".to_owned()] } else { Vec::new() };
    Form::new(json!({ "mail": view.saved.clone().unwrap_or_default() }))
        .section("SMTP server", "Invitations, codes and reset links go through it.", fields)
        .with_secrets("mail", &secrets)
}

async fn show(mut console: Console) -> Reply {
    let view = console.admin.get_mail().await?;
    let mut form = form_of(&view).editable_if(!view.declared && console.caller().rights.is_admin());
    form.keep_secrets(&console.call, console.admin.caller(), &mut console.parameters)?;

    let mut trial = None;
    let mut failure = None;
    if console.asks_for_test() {
        match test_on_screen(&console, &mut form).await {
            Ok(test) => trial = Some(test),
            Err(error) => failure = Some(error),
        }
    } else if console.is_submitted() {
        match submit(&console, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let screen = console.screen("mail.html", "Mail").with("mail", &view).with("trial", trial);
    screen.with("tests_form", true).with("recipient", recipient(&console)).form(form).failure(failure).render()
}

/// The address that was typed for a test, or else the caller's own.
fn recipient(console: &Console) -> String {
    if let Some(typed) = value_of(console.typed(), "email") {
        return typed.to_owned();
    }
    let own = console.caller().person.as_ref().and_then(|(account, _)| account.user.email.clone());
    own.unwrap_or_default()
}

async fn test_on_screen(console: &Console, form: &mut Form) -> Result<ConnectionTest> {
    if console.admin.get_mail().await?.sent_by.is_some() {
        return console.admin.test_mail(console.parameter("email"), JsonObject::new()).await;
    }
    let patch = form.patch_to_test(&console.parameters)?;
    console.admin.test_mail(console.parameter("email"), changes_in(&patch)).await.map_err(in_table)
}

fn changes_in(patch: &JsonObject) -> JsonObject {
    patch.get("mail").and_then(|table| table.as_object()).cloned().unwrap_or_default()
}

async fn submit(console: &Console, form: &mut Form) -> Reply {
    match console.parameter("action") {
        "save" => {
            let patch = form.patch(&console.parameters)?;
            console.admin.change_mail(changes_in(&patch)).await.map_err(in_table)?;
            console.done(Notice::SAVED)
        }
        "delete-server" => {
            console.admin.delete_mail().await?;
            console.done(Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}

/// Names an error's fields as the form does.
fn in_table(mut error: Error) -> Error {
    error.fields = error.fields.into_iter().map(|(field, problem)| (format!("mail.{field}"), problem)).collect();
    error
}
