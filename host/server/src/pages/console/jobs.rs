//! The scheduled jobs of plugins.

use mortise_identity::plugins::job_report::JobOrder;

use super::{Console, Notice, form_page, unknown_action};
use crate::http::{Reply, Route};
use crate::pages::forms::{Action, Needs};

pub(super) fn actions() -> Vec<Action> {
    let action = |name| Action::new("/console/jobs", name, Needs::PluginEditor);
    vec![
        action("run"),
        action("dry-run"),
        action("approve").asks(
            "Let this job go ahead?",
            "It does what its report says is held back. That may not be possible to undo.",
            "Yes, go ahead",
        ),
    ]
}

pub fn routes() -> Vec<Route> {
    form_page("/jobs", "List and run the jobs of plugins", show)
}

async fn show(console: Console) -> Reply {
    let jobs = console.admin.list_jobs().await?;

    let mut failure = None;
    if console.is_submitted() {
        match submit(&console).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let screen = console.screen("jobs.html", "Scheduled jobs").list(&jobs);
    screen.with("may_run", console.may_edit_plugins()).failure(failure).render()
}

async fn submit(console: &Console) -> Reply {
    let order = match console.parameter("action") {
        "run" => JobOrder::Run,
        "dry-run" => JobOrder::DryRun,
        "approve" => JobOrder::Approve,
        _ => return Err(unknown_action()),
    };
    console.admin.run_job(console.parameter("job"), order).await?;
    console.done(Notice::JOB_DUE)
}
