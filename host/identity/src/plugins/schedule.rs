//! Running the jobs of plugins when they are due.
//!
//! A job's state is a ticket. Saving it fails if another node has saved it since, so one node wins each run.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use mortise_model::{BindsPlugin, Event, Origin, Refusal, Span, Timestamp};
use mortise_sandbox::contract::{self, JobEnd};
use mortise_sandbox::{CallError, Interface, Runner};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::job_report::{JobOrder, JobReport};
use super::{health, services};
use crate::crypto::digest;
use crate::setup::{Definitions, PluginRecord, Unusable};
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Core, Error, ErrorKind, Result, Tenant};

/// The kind of call, for [`health`].
const JOB: &str = "job";
/// Longer than a call can wait and run. After it, the node that began a run counts as dead.
const LEASE: Span = Span::minutes(5);
const MIN_PAUSE: Span = Span::secs(5);
/// So that a job whose steps do nothing cannot keep the database busy.
const BETWEEN_STEPS: Duration = Duration::from_millis(50);
const MAX_PAUSE: Span = Span::days(30);
const FIRST_RETRY: Span = Span::minutes(1);
const MAX_DOUBLINGS: i64 = 6;
/// A slower run goes on by itself, so that it does not hold up the next round.
const WAIT_FOR_RUNS: Duration = Duration::from_secs(3);

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct JobRun {
    pub started_at: Timestamp,
    pub finished_at: Timestamp,
    /// Why it failed.
    pub error: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct JobView {
    /// An instance's id, or `hook:ID`, `listener:ID` or `sender:ID`.
    pub id: String,
    pub plugin: String,
    /// Why the plugin cannot run.
    pub problem: Option<String>,
    pub running: bool,
    /// None if it is due.
    pub next_run_at: Option<Timestamp>,
    pub last_run: Option<JobRun>,
    /// The latest that the job has given.
    pub report: Option<JobReport>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct JobState {
    running_since: Option<Timestamp>,
    next_run_at: Option<Timestamp>,
    /// What an admin has last asked for since the last run began.
    order: Option<JobOrder>,
    /// When the record was last changed, as of the last run.
    configured_at: Option<Timestamp>,
    /// In a row.
    failures: i64,
    last_run: Option<JobRun>,
    report: Option<JobReport>,
}

impl Ticketed for JobState {
    const KIND: &'static str = "plugin_job";
}

impl JobState {
    fn is_running(&self, now: Timestamp) -> bool {
        self.running_since.is_some_and(|since| now < since + LEASE)
    }

    fn is_due(&self, job: &ScheduledJob, now: Timestamp) -> bool {
        let is_reconfigured = self.configured_at < Some(job.configured_at);
        self.order.is_some() || is_reconfigured || self.next_run_at.is_none_or(|at| at <= now)
    }

    fn require_offers(&self, order: JobOrder) -> Result<()> {
        let report = self.report.as_ref();
        if order == JobOrder::DryRun && !report.is_some_and(|report| report.offers_dry_run) {
            return Err(ErrorKind::Conflict.because("This job offers no dry run."));
        }
        if order == JobOrder::Approve && report.is_none_or(|report| report.held.is_none()) {
            return Err(ErrorKind::Conflict.because("This job holds nothing back."));
        }
        Ok(())
    }

    fn finish(&mut self, started_at: Timestamp, now: Timestamp, outcome: &Result<JobEnd, CallError>) {
        let pause = match outcome {
            Ok(end) => Span::secs(end.next_run_in_seconds.into()),
            Err(CallError::Answer(contract::Error::RetryAfter(seconds))) => Span::secs((*seconds).into()),
            Err(_) => FIRST_RETRY.doubled(self.failures.min(MAX_DOUBLINGS)),
        };
        let mut min_pause = MIN_PAUSE;
        let mut error = outcome.as_ref().err().map(|error| Refusal::one_line(&error.to_string()));
        if let Ok(end) = outcome {
            match JobReport::of(end, now) {
                Ok(Some(report)) => {
                    if report.in_progress && end.next_run_in_seconds == 0 {
                        min_pause = Span::ZERO;
                    }
                    self.report = Some(report);
                }
                Ok(None) => {}
                Err(cause) => error = Some(cause),
            }
        }

        self.running_since = None;
        self.next_run_at = Some(now + pause.clamp(min_pause, MAX_PAUSE));
        self.failures = if error.is_some() { self.failures + 1 } else { 0 };
        self.last_run = Some(JobRun { started_at, finished_at: now, error });
    }
}

/// An enabled record whose plugin has a job.
struct ScheduledJob {
    scope: String,
    plugin: String,
    configured_at: Timestamp,
    runner: Result<Arc<Runner>, Unusable>,
}

async fn jobs_of(tenant: &Tenant) -> Vec<ScheduledJob> {
    let mut jobs = jobs_among(tenant, &tenant.setup.instances).await;
    jobs.extend(jobs_among(tenant, &tenant.setup.hooks).await);
    jobs.extend(jobs_among(tenant, &tenant.setup.listeners).await);
    jobs.extend(jobs_among(tenant, &tenant.setup.senders).await);
    jobs
}

async fn jobs_among<K: PluginRecord>(tenant: &Tenant, records: &Definitions<K>) -> Vec<ScheduledJob> {
    let plugins = &tenant.core.plugins;
    let records: Vec<_> = records.values().cloned().collect();

    let mut jobs = Vec::new();
    for defined in records {
        let record: &K = &defined.value;
        let name = record.value().binding().plugin;
        let has_job = plugins.get(name).is_some_and(|plugin| plugin.exports(Interface::Schedule));
        if has_job && record.value().is_enabled() {
            let runner = record.runner(plugins, tenant.id()).await;
            let configured_at = defined.updated_at;
            jobs.push(ScheduledJob { scope: record.scope(), plugin: name.to_owned(), configured_at, runner });
        }
    }
    jobs
}

async fn state_of(tenant: &Tenant, scope: &str) -> Result<Ticket<JobState>> {
    let stored = tickets::find::<JobState>(tenant, &digest(scope)).await?;
    Ok(stored.unwrap_or_else(|| Ticket::new(scope, JobState::default(), Timestamp::NEVER)))
}

/// False if another has saved it since it was read.
async fn save(tenant: &Tenant, state: &mut Ticket<JobState>) -> Result<bool> {
    let mut tx = tenant.write().await?;
    let is_saved = tickets::save(tenant, &mut tx, state).await?;
    tx.commit().await?;
    Ok(is_saved)
}

pub async fn list(tenant: &Tenant) -> Result<Vec<JobView>> {
    let now = tenant.now();
    let mut views = Vec::new();
    for job in jobs_of(tenant).await {
        let mut state = state_of(tenant, &job.scope).await?.value;
        if let Some(report) = &mut state.report {
            report.add_names(tenant).await?;
        }
        views.push(JobView {
            running: state.is_running(now),
            next_run_at: if state.is_due(&job, now) { None } else { state.next_run_at },
            last_run: state.last_run,
            report: state.report,
            problem: job.runner.err().map(|cause| cause.to_string()),
            id: job.scope,
            plugin: job.plugin,
        });
    }
    Ok(views)
}

/// Makes a job due. One that is running runs again afterwards.
pub async fn request_run(tenant: &Tenant, scope: &str, order: JobOrder, origin: &Origin) -> Result<()> {
    let jobs = jobs_of(tenant).await;
    if jobs.iter().all(|job| job.scope != scope) {
        return Err(Error::not_found("job"));
    }
    loop {
        let mut state = state_of(tenant, scope).await?;
        state.value.require_offers(order)?;
        state.value.order = Some(order);

        let mut tx = tenant.write().await?;
        if tickets::save(tenant, &mut tx, &mut state).await? {
            tx.record(Event::JobRequested { job: scope.to_owned(), order: order.name().to_owned() }.by(origin));
            return Ok(tx.commit().await?);
        }
    }
}

/// Runs what is due in the tenants that this node knows. The purge does it for the others.
pub(crate) async fn run_due_in_use(core: &Arc<Core>) {
    let tenants = core.tenants_in_use().await;
    join_all(tenants.iter().map(run_due)).await;
}

pub(crate) async fn run_due(tenant: &Tenant) {
    if !tenant.setup.record.enabled {
        return;
    }
    let mut runs = Vec::new();
    for job in jobs_of(tenant).await {
        let tenant = tenant.clone();
        let scope = job.scope.clone();
        runs.push(tokio::spawn(async move {
            if let Err(cause) = run_while_due(tenant.clone(), job).await {
                tracing::warn!(tenant = %tenant.id(), job = %scope, %cause, "a plugin's job could not be run");
            }
        }));
    }
    let _ = tokio::time::timeout(WAIT_FOR_RUNS, join_all(runs)).await;
}

async fn run_while_due(mut tenant: Tenant, mut job: ScheduledJob) -> Result<()> {
    while Box::pin(run_if_due(&tenant, &job)).await? {
        tokio::time::sleep(BETWEEN_STEPS).await;
        // The work can take hours, and the record may have been changed or disabled meanwhile.
        tenant = tenant.reloaded().await?;
        if !tenant.setup.record.enabled {
            break;
        }
        let jobs = jobs_of(&tenant).await;
        let Some(current) = jobs.into_iter().find(|other| other.scope == job.scope) else { break };
        job = current;
    }
    Ok(())
}

/// Returns whether the job has run, and goes on without a pause.
async fn run_if_due(tenant: &Tenant, job: &ScheduledJob) -> Result<bool> {
    let Ok(runner) = &job.runner else { return Ok(false) };
    let mut state = state_of(tenant, &job.scope).await?;
    let started_at = tenant.now();
    if state.value.is_running(started_at) || !state.value.is_due(job, started_at) {
        return Ok(false);
    }

    state.value.running_since = Some(started_at);
    let order = state.value.order.take();
    state.value.configured_at = Some(job.configured_at);
    // If this node dies, the job is due as soon as the lease ends.
    state.value.next_run_at = None;
    if !save(tenant, &mut state).await? {
        return Ok(false);
    }

    let services = services(tenant, &job.scope, mortise_model::Locale::default());
    let extensions = order.map(JobOrder::extension).into_iter().collect();
    let outcome = Box::pin(runner.run_job(extensions, services)).await;
    match &outcome {
        Ok(_) => health::note_success(tenant, &job.scope, JOB),
        Err(error) => health::note_failure(tenant, &job.scope, JOB, &error.to_string()),
    }

    loop {
        let mut state = state_of(tenant, &job.scope).await?;
        // The record has been deleted, or another node has taken over.
        if state.value.running_since != Some(started_at) {
            return Ok(false);
        }
        let now = tenant.now();
        state.value.finish(started_at, now, &outcome);
        if save(tenant, &mut state).await? {
            return Ok(state.value.next_run_at == Some(now));
        }
    }
}

pub(super) async fn delete(tenant: &Tenant, tx: &mut Tx, scope: &str) -> Result<()> {
    tickets::take::<JobState>(tenant, tx, &digest(scope)).await?;
    Ok(())
}
