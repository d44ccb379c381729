//! The part of `mortise plugin check` that makes calls whose purpose is to act on the world. They get no network, so
//! that a check with a real configuration sends nobody a message.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use mortise_sandbox::contract::{Extension, Form, ListenerEvent, Outgoing, RouteRequest, Verdict};
use mortise_sandbox::{CallError, CheckServices, Interface, RouteCaller, Runner};
use serde_json::json;

use super::examine::hook_event;

pub async fn check(runner: &Runner) -> Result<()> {
    let runner = runner.confined_to(&BTreeSet::new());
    let plugin = &runner.plugin;
    let services = || Arc::new(CheckServices);

    if plugin.exports(Interface::Hook) {
        for point in &plugin.manifest.forms {
            let answer = match runner.run_hook(hook_event(point), services()).await {
                Ok(Verdict::Allow(effects)) => Ok(describe_fields(&effects.extensions)?),
                Ok(Verdict::Deny(_)) => Ok("denies".to_owned()),
                Err(error) => Err(error),
            };
            report(&format!("asked about the {point}"), answer)?;
        }
    }
    if plugin.exports(Interface::PasswordScreening) {
        let event = hook_event("before-password");
        let verdict = runner.screen_password(event, "walnut ferry at dawn", services()).await;
        let answer = verdict.map(|verdict| if matches!(verdict, Verdict::Allow(_)) { "allows" } else { "denies" });
        report("asked about a new password", answer.map(str::to_owned))?;
    }
    if plugin.exports(Interface::Listener) {
        let handled = runner.handle_event(new_user(), services()).await;
        report("told of a new user", handled.map(|()| "takes the event".to_owned()))?;
    }
    if plugin.exports(Interface::Sender) {
        for (occasion, message) in [("given a mail", mail()), ("given a text message", text_message())] {
            let sent = runner.send_message(message, services()).await;
            report(occasion, sent.map(|()| "takes it".to_owned()))?;
        }
    }
    if plugin.exports(Interface::Routes) {
        let response = runner.serve(root_request(), RouteCaller::Outside, services()).await;
        report("asked for GET /", response.map(|response| format!("answers with status {}", response.status)))?;
    }
    if plugin.exports(Interface::Schedule) {
        let end = runner.run_job(Vec::new(), services()).await;
        report("run as a job", end.map(|end| format!("asks to run again in {} s", end.next_run_in_seconds)))?;
    }
    Ok(())
}

/// An error is a fair answer where there is no network and no user. A crash, or going over a limit, is not.
fn report(occasion: &str, answer: Result<String, CallError>) -> Result<()> {
    match answer {
        Ok(words) => println!("ok: {occasion}, it {words}"),
        Err(CallError::Answer(error)) => {
            println!("note: {occasion}, with no network and no users, it answers: {}", error.cause());
        }
        Err(CallError::Fault(fault)) => bail!("{occasion}, it failed: {fault}"),
    }
    Ok(())
}

fn describe_fields(extensions: &[Extension]) -> Result<String> {
    let Some(extension) = extensions.iter().find(|extension| extension.name == "form") else {
        return Ok("adds no field".to_owned());
    };
    let form: Form = serde_json::from_str(&extension.value).context("its extension `form` is not a form")?;
    let names: Vec<&str> = form.fields.iter().map(|field| field.name.as_str()).collect();
    Ok(format!("adds the fields {}", names.join(", ")))
}

fn new_user() -> ListenerEvent {
    let user = json!({ "username": "ada", "email": "ada@example.org", "email_verified": true, "display_name": null });
    ListenerEvent {
        id: "check".to_owned(),
        kind: "user.created".to_owned(),
        timestamp: "2030-01-31T12:00:00.000Z".to_owned(),
        data: json!({ "user_id": "someone", "user": user, "actor": null, "address": null }).to_string(),
        extensions: Vec::new(),
    }
}

fn text_message() -> Outgoing {
    Outgoing {
        id: "check".to_owned(),
        channel: "sms".to_owned(),
        to: "+12025550123".to_owned(),
        from_address: None,
        from_name: None,
        subject: None,
        text: "This is a check.".to_owned(),
        html: None,
        extensions: Vec::new(),
    }
}

fn mail() -> Outgoing {
    Outgoing {
        channel: "mail".to_owned(),
        to: "ada@example.org".to_owned(),
        from_address: Some("id@example.org".to_owned()),
        from_name: Some("Mortise".to_owned()),
        subject: Some("A check".to_owned()),
        html: Some("<p>This is a check.</p>".to_owned()),
        ..text_message()
    }
}

fn root_request() -> RouteRequest {
    RouteRequest {
        config: String::new(),
        method: "GET".to_owned(),
        path: "/".to_owned(),
        query: String::new(),
        headers: Vec::new(),
        body: Vec::new(),
        extensions: Vec::new(),
    }
}
