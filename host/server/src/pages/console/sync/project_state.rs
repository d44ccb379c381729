//! Where each project stands, and the decisions that wait for an admin.

use mortise_identity::{ErrorKind, Result};
use mortise_model::Invalid;
use mortise_model::sync::{IntentState, Run, RunOutcome, Serial};
use mortise_sync::{Resolution, RunOptions};

use crate::http::reply::redirect;
use crate::http::{Reply, Route};
use crate::pages::console::overview::Concern;
use crate::pages::console::{Console, Notice, form_page, if_permitted, longest_listing, page, unknown_action};
use crate::sync::{Paging, projects};

pub fn routes() -> Vec<Route> {
    let pages =
        [page("/projects", "List IMS projects", list), form_page("/projects/{id}", "Oversee an IMS project", show)];
    pages.into_iter().flatten().collect()
}

/// The ids of the projects that are disabled, or whose IMS is.
fn stopped(console: &Console) -> Vec<String> {
    let setup = &console.tenant.setup;
    setup.all_ims_projects().into_iter().filter(|project| !setup.syncs(project)).map(|project| project.id).collect()
}

async fn list(console: Console) -> Reply {
    let found = projects::list(&console.tenant, &console.caller, &console.listing()).await?;
    let screen = console.screen("projects.html", "Projects").with("stopped", stopped(&console));
    screen.list(&found.items, found.next_cursor.as_deref()).render()
}

async fn show(console: Console) -> Reply {
    let (tenant, caller, id) = (&console.tenant, &console.caller, console.call.at("id"));
    let (mut dry_run, mut failure) = (None, None);
    if console.is_submitted() && console.parameter("action") == "dry-run" {
        match projects::run(tenant, caller, id, RunOptions { dry_run: true, full: false }).await {
            Ok(run) => dry_run = Some(run),
            Err(error) => failure = Some(error),
        }
    } else if console.is_submitted() {
        match act(&console, id).await {
            Err(error) => failure = Some(error),
            done => return done,
        }
    }
    let view = projects::get(tenant, caller, id).await?;
    let plan = match projects::held_plan(tenant, caller, id).await {
        Err(error) if error.kind == ErrorKind::NotFound => None,
        found => Some(found?),
    };
    let first_page = Paging::default();
    let held = projects::writes(tenant, caller, id, IntentState::Held, &first_page).await?;
    let set_aside = projects::set_aside(tenant, caller, id, &first_page).await?;
    let blocked = projects::blocked(tenant, caller, id, &first_page).await?;
    let runs = projects::runs(tenant, caller, id).await?;
    console
        .screen("project.html", &view.project.remote)
        .with("project", &view)
        .with("stopped", stopped(&console))
        .with("dry_run", dry_run)
        .with("plan", plan)
        .with("held", held)
        .with("set_aside", set_aside)
        .with("blocked", blocked)
        .list(runs, None)
        .failure(failure)
        .render()
}

async fn act(console: &Console, id: &str) -> Reply {
    let (tenant, caller) = (&console.tenant, &console.caller);
    let resolution = match console.parameter("action") {
        action @ ("run" | "run-full") => {
            let run = projects::run(tenant, caller, id, RunOptions { dry_run: false, full: action != "run" }).await?;
            // The page says why a cycle has stopped.
            return match run.outcome {
                RunOutcome::Done => console.done(Notice::SYNCED),
                _ => redirect(&console.call, &console.here()),
            };
        }
        "approve" => {
            let seen = console.parameter("plan").parse::<Serial>();
            let seen = seen.map_err(|_| Invalid::new("plan", "must be the id of a plan"))?;
            projects::approve_plan(tenant, caller, id, seen).await?;
            return console.done(Notice::APPROVED);
        }
        "retry" => Resolution::Retry,
        "discard" => Resolution::Discard,
        "link" => Resolution::Link { remote_id: console.parameter("remote_id").to_owned() },
        _ => return Err(unknown_action()),
    };
    projects::resolve(tenant, caller, id, console.parameter("marker"), resolution).await?;
    console.done(Notice::SETTLED)
}

fn has_failed(run: &Run) -> bool {
    matches!(run.outcome, RunOutcome::Failed | RunOutcome::CredentialsDead)
}

/// For the overview.
pub(in crate::pages::console) async fn concerns(console: &Console) -> Result<Vec<Concern>> {
    let found = if_permitted(projects::list(&console.tenant, &console.caller, &longest_listing()).await)?;
    let mut concerns = Vec::new();
    for view in found.map(|page| page.items).unwrap_or_default() {
        let (project, status) = (view.project, view.status);
        if !console.tenant.setup.syncs(&project) {
            continue;
        }
        let mut add = |what: &str, detail: String| {
            let (title, path) = (format!("{} {what}", project.remote), format!("/projects/{}", project.id));
            concerns.push(Concern { title, detail, path });
        };
        if let Some(run) = status.last_run.filter(has_failed) {
            add("fails to sync", format!("The last cycle stopped: {}", run.error.unwrap_or_default()));
        }
        if let Some(total) = status.held_plan {
            add("has a plan to approve", format!("Writes that wait: {total}. Its threshold is {}.", project.threshold));
        }
        if status.has_held_writes {
            add("has held writes", "It is not known whether they reached the tracker.".to_owned());
        }
    }
    Ok(concerns)
}
