//! The scheduled jobs of plugins.

use super::{Console, Notice, form_page, unknown_action};
use crate::http::{Reply, Route};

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
    if console.parameter("action") != "run" {
        return Err(unknown_action());
    }
    console.admin.run_job(console.parameter("job")).await?;
    console.done(Notice::JOB_DUE)
}
