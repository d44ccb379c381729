//! What an admin does with IMS projects. Each operation checks the caller's permission itself.

use std::sync::Arc;
use std::time::Duration;

use mortise_identity::management::{Listing, Page, Provenance};
use mortise_identity::setup::Defined;
use mortise_identity::{Caller, Error, ErrorKind, Result, Tenant};
use mortise_model::sync::{ImsProject, IntentState, Plan, Run, Serial};
use mortise_model::{JsonObject, check_text};
use mortise_sync::{
    Attempt, BlockedView, Offers, Pairing, PairingReport, ProjectStatus, Resolution, RunOptions, SetAsideView,
    UnsettledView,
};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Paging, attempt, desk, failure, paused, worker};

const RUNS_LISTED: i64 = 100;
const LEASE_POLL: Duration = Duration::from_millis(200);
const LEASE_POLLS: usize = 150;

#[derive(Serialize, ToSchema)]
pub struct ProjectView {
    #[serde(flatten)]
    pub project: ImsProject,
    pub status: ProjectStatus,
    #[serde(flatten)]
    pub provenance: Provenance,
}

async fn view(tenant: &Tenant, defined: &Defined<ImsProject>) -> Result<ProjectView> {
    let status = desk(tenant).status(&defined.value).await.map_err(failure)?;
    Ok(ProjectView { project: defined.value.clone(), status, provenance: defined.into() })
}

pub async fn list(tenant: &Tenant, caller: &Caller, listing: &Listing) -> Result<Page<ProjectView>> {
    let (page, mut items) = (tenant.list_ims_projects(caller, listing)?, Vec::new());
    for defined in &page.items {
        items.push(view(tenant, defined).await?);
    }
    Ok(Page { items, next_cursor: page.next_cursor })
}

pub async fn get(tenant: &Tenant, caller: &Caller, id: &str) -> Result<ProjectView> {
    let defined = tenant.get_ims_project(caller, id)?;
    view(tenant, &defined).await
}

pub async fn create(tenant: &Tenant, caller: &Caller, project: ImsProject) -> Result<ProjectView> {
    save(tenant, caller, tenant.draft_ims_project(caller, project)?, None).await
}

/// Takes a JSON merge patch.
pub async fn change(tenant: &Tenant, caller: &Caller, id: &str, patch: JsonObject) -> Result<ProjectView> {
    let old = tenant.get_ims_project(caller, id)?;
    save(tenant, caller, tenant.draft_ims_project_change(caller, id, patch)?, Some(&old.value)).await
}

/// The tracker is asked only about a new filter or mapping, so a project can be switched off while it is down.
async fn save(tenant: &Tenant, caller: &Caller, new: ImsProject, old: Option<&ImsProject>) -> Result<ProjectView> {
    let plain = ImsProject::default();
    let known = old.unwrap_or(&plain);
    let is_checked = (&new.filter, &new.statuses, &new.types, &new.default_type, &new.fields)
        == (&known.filter, &known.statuses, &known.types, &known.default_type, &known.fields);
    if !is_checked {
        worker(tenant, &new).await?.check().await.map_err(failure)?;
    }
    let tenant = tenant.save_ims_project(caller, &new, old).await?;
    get(&tenant, caller, &new.id).await
}

/// Asks the tracker what a remote project offers, which also shows whether the IMS works.
pub async fn offers(tenant: &Tenant, caller: &Caller, ims: &str, remote: &str) -> Result<Offers> {
    caller.require_admin()?;
    check_text("remote", remote, 300)?;
    let project = ImsProject { ims: ims.to_owned(), remote: remote.to_owned(), ..ImsProject::default() };
    let info = worker(tenant, &project).await?.describe().await.map_err(failure)?;
    Ok(info.into())
}

/// Runs a cycle, after the one that is running. It goes on if the caller stops waiting.
pub async fn run(tenant: &Tenant, caller: &Caller, id: &str, options: RunOptions) -> Result<Run> {
    let (project, tenant) = (tenant.get_ims_project(caller, id)?, tenant.clone());
    ErrorKind::Conflict
        .unless(options.dry_run || tenant.setup.syncs(&project.value), "It, or its IMS, is disabled.")?;
    tokio::spawn(run_when_free(tenant, project, options)).await.map_err(Error::internal)?
}

async fn run_when_free(tenant: Tenant, project: Arc<Defined<ImsProject>>, options: RunOptions) -> Result<Run> {
    for _ in 0..LEASE_POLLS {
        match attempt(&tenant, &project.value, options, Arc::new(|_: &Run| {})).await? {
            Attempt::Ran(run) => return Ok(*run),
            Attempt::Paused(until) => return Err(paused(tenant.now().until(until))),
            Attempt::Busy => tokio::time::sleep(LEASE_POLL).await,
        }
    }
    Err(ErrorKind::Conflict.because("Another cycle of this project is running."))
}

/// The last hundred, newest first.
pub async fn runs(tenant: &Tenant, caller: &Caller, id: &str) -> Result<Vec<Run>> {
    tenant.get_ims_project(caller, id)?;
    let runs = desk(tenant).read().runs(id, RUNS_LISTED).await?;
    Ok(runs)
}

pub async fn held_plan(tenant: &Tenant, caller: &Caller, id: &str) -> Result<Plan> {
    tenant.get_ims_project(caller, id)?;
    desk(tenant).held_plan(id).await.map_err(failure)
}

pub async fn approve_plan(tenant: &Tenant, caller: &Caller, id: &str, plan: Serial) -> Result<()> {
    let project = tenant.get_ims_project(caller, id)?;
    let event = tenant.act("sync.plan_approved", caller).with("ims_project", id).with("plan", plan.to_string());
    desk(tenant).approve_plan(&project.value, plan, event).await.map_err(failure)
}

pub async fn writes(
    tenant: &Tenant,
    caller: &Caller,
    id: &str,
    state: IntentState,
    paging: &Paging,
) -> Result<Page<UnsettledView>> {
    tenant.get_ims_project(caller, id)?;
    let found = desk(tenant).unsettled(id, state, &paging.cursor, paging.to_fetch()?).await;
    paging.page(found, |write| write.marker.clone())
}

pub async fn resolve(tenant: &Tenant, caller: &Caller, id: &str, marker: &str, resolution: Resolution) -> Result<()> {
    let project = tenant.get_ims_project(caller, id)?;
    let action = match resolution {
        Resolution::Retry => "retry",
        Resolution::Discard => "discard",
        Resolution::Link { .. } => "link",
    };
    let event = tenant.act("sync.write_resolved", caller).with("ims_project", id).with("action", action);
    desk(tenant).resolve(&project.value, marker, resolution, event).await.map_err(failure)
}

pub async fn set_aside(tenant: &Tenant, caller: &Caller, id: &str, paging: &Paging) -> Result<Page<SetAsideView>> {
    tenant.get_ims_project(caller, id)?;
    let found = desk(tenant).set_aside(id, &paging.cursor, paging.to_fetch()?).await;
    paging.page(found, |one| one.remote_id.clone())
}

pub async fn blocked(tenant: &Tenant, caller: &Caller, id: &str, paging: &Paging) -> Result<Page<BlockedView>> {
    tenant.get_ims_project(caller, id)?;
    let found = desk(tenant).blocked(id, paging.after()?, paging.to_fetch()?).await;
    paging.page(found, |one| one.issue.to_string())
}

pub async fn pair(tenant: &Tenant, caller: &Caller, trackable: &str, pairing: Pairing) -> Result<PairingReport> {
    tenant.get_trackable(caller, trackable).await?;
    let projects = tenant.setup.all_ims_projects();
    let primary = projects.iter().find(|project| project.primary && project.trackable == trackable);
    let primary = primary.map(|project| project.id.as_str());
    desk(tenant).pair(trackable, primary, &caller.subject, pairing).await.map_err(failure)
}
