//! A listener's backlog and last error, and what the overview says of them.

use mortise_admin::ReplayRequest;
use mortise_identity::Result;
use mortise_identity::setup::ListenerRecord;
use mortise_model::{Invalid, Span, Timestamp};
use serde_json::Value;

use super::overview::Concern;
use super::{Console, Notice, form_page, if_permitted, unknown_action};
use crate::http::{Reply, Route};
use crate::pages::filters::when;
use crate::pages::forms::{Action, Needs};

/// The overview passes over a failure until it has been repeated this often, or has lasted this long.
const CONCERNING_ATTEMPTS: i64 = 3;
const CONCERNING_AFTER: Span = Span::minutes(1);
const LOSS_SHOWN_FOR: Span = Span::days(7);

pub fn routes() -> Vec<Route> {
    form_page("/listeners/{id}/backlog", "A listener's backlog", show)
}

pub(super) fn actions() -> Vec<Action> {
    let page = "/console/listeners/{id}/backlog";
    vec![
        Action::new(page, "retry", Needs::Admin),
        Action::new(page, "skip", Needs::Admin).asks(
            "Skip this event?",
            "The listener is not told of it, and goes on with the next.",
            "Yes, skip it",
        ),
        Action::new(page, "replay", Needs::Admin),
    ]
}

async fn show(console: Console) -> Reply {
    let id = console.call.at("id");
    let mut failure = None;
    if console.is_submitted() {
        match submit(&console, id).await {
            Ok(notice) => return console.done(notice),
            Err(error) => failure = Some(error),
        }
    }

    let backlog = console.admin.listener_backlog(id).await?;
    let record = console.tenant().setup.listeners.find(id)?;
    let since = console.typed().iter().find(|(name, _)| name == "since").map_or("", |(_, value)| value.as_str());
    console
        .screen("listener-backlog.html", &format!("Backlog of {id}"))
        .with("id", id)
        .with("enabled", record.listener.enabled)
        .with("backlog", backlog)
        .with("since", since)
        .failure(failure)
        .render()
}

async fn submit(console: &Console, id: &str) -> Result<Notice> {
    let admin = &console.admin;
    match console.parameter("action") {
        "retry" => {
            admin.retry_listener(id).await?;
            Ok(Notice::EVENT_RETRIED)
        }
        "skip" => {
            let event = console.parameter("event").parse().map_err(|_| Invalid::new("event", "must be a number"))?;
            admin.skip_listener_event(id, event).await?;
            Ok(Notice::EVENT_SKIPPED)
        }
        "replay" => {
            let request = ReplayRequest { from: None, since: Some(typed_time(console.parameter("since"))?) };
            admin.replay_listener_events(id, &request).await?;
            Ok(Notice::EVENTS_REPLAYED)
        }
        _ => Err(unknown_action()),
    }
}

/// Reads a `datetime-local` field as UTC. A browser leaves the seconds out.
fn typed_time(typed: &str) -> Result<Timestamp> {
    let time = serde_json::from_value(Value::String(format!("{typed}:00Z")));
    time.map_err(|_| Invalid::new("since", "must be a time such as 2030-01-31T12:00").into())
}

pub(super) async fn concerns(console: &Console) -> Result<Vec<Concern>> {
    let tenant = console.tenant();
    let records: Vec<_> = tenant.setup.listeners.values().collect();
    let mut concerns = Vec::new();
    for record in records {
        let id = record.listener.id.as_str();
        let Some(status) = if_permitted(console.admin.listener_status(id).await)? else { break };
        let path = format!("/listeners/{id}/backlog");

        // One that cannot run has a line that says so.
        let view = if_permitted(console.admin.get::<ListenerRecord>(id).await)?;
        let can_run = view.is_none_or(|view| view.problem.is_none());
        if record.listener.enabled
            && can_run
            && let Some(failure) = status.failure
            && (failure.attempts >= CONCERNING_ATTEMPTS || tenant.now() >= failure.since + CONCERNING_AFTER)
        {
            concerns.push(Concern {
                title: format!("An event holds the queue of the listener {id}"),
                detail: format!("Failing since {}: {}", when(&failure.since.to_string()), failure.cause),
                path: path.clone(),
            });
        }
        if let Some(at) = status.lost_at
            && tenant.now() < at + LOSS_SHOWN_FOR
        {
            concerns.push(Concern {
                title: format!("The listener {id} fell behind, and has lost events"),
                detail: format!("{}. Entries purged before it came to them: {}.", when(&at.to_string()), status.lost),
                path,
            });
        }
    }
    Ok(concerns)
}
