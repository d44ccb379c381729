//! Wires the sync engine to a tenant: its connectors, its vault and its permissions.

pub mod projects;
mod scheduler;

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use mortise_identity::management::{Listing, Page};
use mortise_identity::{Caller, Error, ErrorKind, Result, Tenant};
use mortise_model::sync::{FieldKind, ImsProject, Serial};
use mortise_model::{IdentityId, Invalid, Span};
use mortise_sandbox::contract;
use mortise_sync::{Answer, Attempt, Connector, Credentials, Desk, Report, RunOptions, Vault, Worker};
pub use scheduler::start_scheduler;
use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;

/// For the transactions on either side of two calls.
const LEASE_MARGIN: Span = Span::secs(10);

/// Which page of a list to read.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Paging {
    /// The `next_cursor` of the page before.
    pub cursor: String,
    /// From 1 to 500; by default 50.
    pub limit: Option<u32>,
}

impl Paging {
    fn listing(&self) -> Listing {
        Listing { limit: self.limit, ..Listing::default() }
    }

    /// The cursor, in a list by id.
    pub fn after(&self) -> Result<Serial> {
        let after = if self.cursor.is_empty() { Ok(Serial::default()) } else { self.cursor.parse::<Serial>() };
        after.map_err(|_| Invalid::new("cursor", "must be one from an earlier reply").into())
    }

    pub fn to_fetch(&self) -> Result<i64> {
        self.listing().to_fetch()
    }

    pub fn page<T>(&self, items: mortise_sync::Result<Vec<T>>, id: impl Fn(&T) -> String) -> Result<Page<T>> {
        self.listing().page(items.map_err(failure)?, id)
    }
}

/// One tenant's issues. It checks no permissions.
pub fn desk(tenant: &Tenant) -> Desk {
    Desk { store: tenant.core.store().clone(), clock: tenant.core.clock(), tenant: tenant.id().clone() }
}

/// An error of the engine, as the doors know them.
pub fn failure(error: mortise_sync::Error) -> Error {
    use mortise_sync::Error as Engine;
    let text = error.to_string();
    match error {
        Engine::Invalid(invalid) => invalid.into(),
        Engine::Store(error) => error.into(),
        Engine::NotFound(_) => ErrorKind::NotFound.because(text),
        Engine::Forbidden(_) => ErrorKind::Forbidden.because(text),
        Engine::Conflict(_) | Engine::LeaseLost => ErrorKind::Conflict.because(text),
        Engine::NoRandomness => Error::internal(text),
        Engine::Tracker(contract::Error::RetryAfter(seconds)) => paused(Span::secs(seconds.into())),
        Engine::Tracker(contract::Error::Unavailable(_) | contract::Error::OutcomeUnknown(_)) => {
            ErrorKind::Unavailable.because(format!("The tracker gave no answer ({text})."))
        }
        Engine::Tracker(_) => {
            ErrorKind::Conflict.because(format!("The tracker cannot be used as configured ({text})."))
        }
    }
}

fn paused(wait: Span) -> Error {
    let text = format!("The tracker has asked for a pause, which ends in {} seconds.", wait.as_secs());
    Error { retry_after: Some(wait), ..ErrorKind::TooManyRequests.because(text) }
}

/// The type of each field that some project of a trackable maps.
pub fn mapped_fields(tenant: &Tenant, trackable: &str) -> BTreeMap<String, FieldKind> {
    let projects = tenant.setup.ims_projects.values().filter(|project| project.trackable == trackable);
    let mappings = projects.flat_map(|project| project.value.fields.iter());
    mappings.filter_map(|(name, mapping)| Some((name.clone(), mapping.kind?))).collect()
}

/// All that is held on the caller, their part in issues included.
pub async fn export_account(tenant: &Tenant, caller: &Caller) -> Result<Value> {
    let mut export = tenant.export_account(caller).await?;
    let issues = desk(tenant).export_user(&caller.person()?.0.user.id).await.map_err(failure)?;
    export["issues"] = issues;
    Ok(export)
}

struct TenantVault(Tenant);

#[async_trait]
impl Vault for TenantVault {
    async fn credentials(&self, identity: &IdentityId) -> Answer<Option<Credentials>> {
        let held = self.0.tracker_tokens(identity).await;
        let held =
            held.map_err(|error| contract::Error::Unavailable(format!("a vault token is not ready: {error}")))?;
        Ok(held.map(|held| Credentials {
            authorization: format!("{} {}", held.tokens.scheme, held.tokens.access_token),
            details: held.tokens.details,
            hosts: held.hosts,
        }))
    }
}

async fn worker(tenant: &Tenant, project: &ImsProject) -> Result<Worker> {
    let (runner, services) = tenant.connector(&project.ims).await?;
    tenant.link_ims_users(&project.ims).await?;
    Ok(Worker {
        desk: desk(tenant),
        project: project.clone(),
        siblings: tenant.setup.all_ims_projects(),
        authority: runner.authority.clone().unwrap_or_else(|| runner.plugin.manifest.name.clone()),
        read_user: tenant.setup.ims.get(&project.ims).and_then(|record| record.ims.read_user_id()),
        lease: Span::millis(
            tenant.core.plugins.sandbox().limits().wall_time.as_millis() * 2 + LEASE_MARGIN.as_millis(),
        ),
        tracker: Arc::new(Connector { runner, services, project: project.remote.clone() }),
        vault: Arc::new(TenantVault(tenant.clone())),
    })
}

/// Runs one cycle, unless the project is busy or paused.
pub async fn attempt(tenant: &Tenant, project: &ImsProject, options: RunOptions, report: Report) -> Result<Attempt> {
    match worker(tenant, project).await {
        Ok(worker) => worker.run(options, report).await.map_err(failure),
        Err(error) if options.dry_run => Err(error),
        Err(error) => desk(tenant).record_failure(project, &error.to_string()).await.map_err(failure),
    }
}
