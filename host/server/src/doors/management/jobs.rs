//! The scheduled jobs of plugins.

use std::sync::Arc;

use mortise_admin::Admin;
use mortise_identity::plugins::job_report::JobOrder;
use mortise_identity::plugins::schedule::JobView;
use mortise_model::Page;

use crate::http::reply::{json, no_content};
use crate::http::{Call, Reply, Route, get, post};

pub fn routes() -> Vec<Route> {
    vec![
        get("/v1/admin/jobs", "List the scheduled jobs of plugins", list).gives_page::<JobView>(),
        post("/v1/admin/jobs/{id}/run", "Have a job run now", run).status(204),
        post("/v1/admin/jobs/{id}/dry-run", "Have a job report what it would change", dry_run).status(204),
        post("/v1/admin/jobs/{id}/approve", "Have a job do what it holds back", approve).status(204),
    ]
}

async fn list(_: Arc<Call>, admin: Admin) -> Reply {
    json(Page::whole(admin.list_jobs().await?))
}

async fn run(call: Arc<Call>, admin: Admin) -> Reply {
    no_content(admin.run_job(call.at("id"), JobOrder::Run).await?)
}

async fn dry_run(call: Arc<Call>, admin: Admin) -> Reply {
    no_content(admin.run_job(call.at("id"), JobOrder::DryRun).await?)
}

async fn approve(call: Arc<Call>, admin: Admin) -> Reply {
    no_content(admin.run_job(call.at("id"), JobOrder::Approve).await?)
}
