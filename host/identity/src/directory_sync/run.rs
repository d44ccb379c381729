//! One run: its lease, the listing, and its end.

use std::collections::HashSet;
use std::sync::Arc;

use async_trait::async_trait;
use mortise_model::{DirectoryEntry, DirectoryOutcome, DirectoryReport, InstanceId, Origin, Refusal, Span, Timestamp};
use mortise_sandbox::contract::{self, Person};
use mortise_sandbox::{CallError, DirectorySink, ServiceError};
use tokio::sync::Mutex;

use super::ungrouped::{self, Ungrouped};
use super::{arrivals, leavers, store_report};
use crate::crypto::random_token;
use crate::setup::{ActiveInstance, Defined, InstanceRecord};
use crate::{Error, ErrorKind, Result, Tenant, plugins};

const LEASE: Span = Span::minutes(5);
const RENEW_AFTER: Span = Span::secs(30);

pub(super) struct Run {
    pub tenant: Tenant,
    /// As it was at the start.
    pub record: Arc<Defined<InstanceRecord>>,
    pub is_dry: bool,
    pub origin: Origin,
    pub report: DirectoryReport,
    /// The subjects of the users whom the listing has named as present.
    pub present: HashSet<String>,
    /// The groups that the report has already.
    pub reported_groups: HashSet<String>,
    /// Those who would lose all their groups, and wait for the end of the listing. None once they have been judged.
    pub ungrouped: Option<Vec<Ungrouped>>,
    /// Whether the cause of its failure is in the log already.
    is_cause_logged: bool,
    holder: String,
    renewed_at: Timestamp,
}

/// It ends in a slash, so that it is not the beginning of another instance's.
pub(super) fn lease_name(id: &InstanceId) -> String {
    format!("directory-sync/{id}/")
}

pub(super) fn already_running() -> Error {
    ErrorKind::Conflict.because("A sync of this directory is running. Try again when it has ended.")
}

/// With what only admins may read, such as a hook's words.
fn cause_of(error: &Error) -> String {
    let detail = error.refusal.as_ref().and_then(|refusal| refusal.message.clone());
    Refusal::one_line(&detail.unwrap_or_else(|| error.to_string()))
}

fn failure(cause: impl Into<String>) -> Error {
    ErrorKind::Unavailable.because(cause.into())
}

struct Sink {
    run: Mutex<Run>,
    instance: ActiveInstance,
}

#[async_trait]
impl DirectorySink for Sink {
    async fn accept(&self, people: Vec<Person>) -> Result<(), ServiceError> {
        let mut run = self.run.lock().await;
        let outcome = arrivals::take_batch(&mut run, &self.instance, people).await;
        outcome.map_err(|error| ServiceError(cause_of(&error)))
    }
}

impl Run {
    /// None if a run is under way, on any node.
    pub async fn begin(
        tenant: &Tenant,
        record: &Arc<Defined<InstanceRecord>>,
        is_dry: bool,
        origin: Origin,
    ) -> Result<Option<Self>> {
        let now = tenant.now();
        let mut run = Self {
            tenant: tenant.clone(),
            record: record.clone(),
            is_dry,
            origin,
            report: DirectoryReport::new(now),
            present: HashSet::new(),
            reported_groups: HashSet::new(),
            ungrouped: Some(Vec::new()),
            is_cause_logged: false,
            holder: random_token()?,
            renewed_at: now,
        };
        let has_lease = run.take_lease().await?;
        Ok(has_lease.then_some(run))
    }

    async fn take_lease(&mut self) -> Result<bool> {
        let now = self.tenant.now();
        let mut tx = self.tenant.write().await?;
        if !tx.take_lease(&lease_name(&self.record.id), &self.holder, now, now + LEASE).await? {
            return Ok(false);
        }
        tx.commit().await?;
        self.renewed_at = now;
        Ok(true)
    }

    pub async fn keep_lease(&mut self) -> Result<()> {
        if self.tenant.now() >= self.renewed_at + RENEW_AFTER && !self.take_lease().await? {
            return Err(failure("Another node has taken over."));
        }
        Ok(())
    }

    pub async fn release(&self) -> Result<()> {
        let mut tx = self.tenant.write().await?;
        tx.release_lease(&lease_name(&self.record.id), &self.holder).await?;
        Ok(tx.commit().await?)
    }

    /// Takes the present set-up. Fails if the instance has changed, since the listing is then of the old one.
    pub async fn catch_up(&mut self) -> Result<()> {
        self.keep_lease().await?;
        self.tenant = self.tenant.reloaded().await?;
        let current = self.tenant.setup.instances.get(self.record.id.as_str());
        if current.is_none_or(|current| current.instance != self.record.instance) {
            return Err(failure("The provider was changed during the sync."));
        }
        Ok(())
    }

    /// Reports what went wrong with one person, so that the others go on. A failure of the database ends the run.
    pub fn note_problem(&mut self, entry: DirectoryEntry, error: Error) -> Result<()> {
        if error.is_transient() && error.refusal.is_none() {
            return Err(error);
        }
        self.report.problems.add(entry.because(cause_of(&error)));
        Ok(())
    }

    /// Whether a sign-in since the start knows better than the listing.
    pub fn is_overtaken_at(&self, used_at: Option<Timestamp>) -> bool {
        used_at.is_some_and(|at| at > self.report.started_at)
    }

    pub async fn sync(mut self) -> Result<()> {
        let instance = match plugins::instance(&self.tenant, &self.record.id).await {
            Ok(instance) => instance,
            Err(error) => {
                self.is_cause_logged = error.kind == ErrorKind::Unavailable;
                return self.finish(Err(error)).await;
            }
        };
        let services = plugins::services(&self.tenant, instance.id.as_str(), Default::default());
        let sink = Arc::new(Sink { run: Mutex::new(self), instance: instance.clone() });
        let end = instance.runner.list_directory(sink.clone(), services).await;

        let mut run = sink.run.lock().await;
        let outcome = match end {
            Ok(end) if end.complete => Box::pin(run.after_listing(&instance)).await,
            Ok(_) => Err(failure("The directory did not list everyone, so nobody was disabled.")),
            Err(error) => {
                // The sandbox logs all but a refusal.
                run.is_cause_logged = !matches!(error, CallError::Answer(contract::Error::Refused(_)));
                Err(failure(error.to_string()))
            }
        };
        run.finish(outcome).await
    }

    async fn after_listing(&mut self, instance: &ActiveInstance) -> Result<()> {
        leavers::after_listing(self, instance).await?;
        ungrouped::after_listing(self, instance).await
    }

    async fn finish(&mut self, outcome: Result<()>) -> Result<()> {
        self.report.ended_at = self.tenant.now();
        if let Err(error) = outcome {
            let cause = cause_of(&error);
            let unlogged = if self.is_cause_logged { None } else { Some(cause.as_str()) };
            let tenant = self.tenant.id();
            tracing::warn!(%tenant, instance = %self.record.id, cause = unlogged, "directory sync failed");
            self.report.outcome = DirectoryOutcome::Failed;
            self.report.cause = Some(cause);
        }
        let stored = store_report(self).await;
        self.release().await?;
        stored
    }

    pub async fn approve(mut self, hold: String) -> Result<()> {
        let outcome = leavers::approve(&mut self, &hold).await;
        self.release().await?;
        outcome
    }
}
