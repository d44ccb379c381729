//! The recent log lines and failures of instances, hooks, listeners, senders and IMSs.
//!
//! Each node notes them in the sandbox's journal. A job merges them into one ticket for each record, which every node
//! reads, and writes the failures to the audit log.

use std::sync::Arc;

use mortise_model::{BindsPlugin, Event, Origin, PluginFailure, PluginLog, Span, TenantId, Timestamp};
use mortise_sandbox::{DueNotes, Journal, UnauditedFailures};
use mortise_store::Tx;

use crate::crypto::digest;
use crate::setup::{Defined, Definitions, PluginRecord, Setup};
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Core, Result, Tenant};

const LIFETIME: Span = Span::days(7);
/// Several nodes may store a record's lines at the same moment.
const STORE_ATTEMPTS: usize = 5;

impl Ticketed for PluginLog {
    const KIND: &'static str = "plugin_log";
}

fn journal(core: &Core) -> &Journal {
    core.plugins.sandbox().journal()
}

/// Logs, counts and audits that a record is needed but cannot run.
pub fn report_unusable<K: PluginRecord>(tenant: &Tenant, record: &K, cause: &str) {
    let scope = record.scope();
    let name = record.value().binding().plugin;
    tracing::warn!(tenant = %tenant.id(), plugin = name, instance = scope.as_str(), ?cause, "instance unavailable");

    let cause = format!("it cannot run: {cause}");
    if let Some(plugin) = tenant.core.plugins.get(name) {
        plugin.usage.count_failure(tenant.id(), &scope, &cause);
    }
    journal(&tenant.core).add_failure(tenant.id(), &scope, name, PluginFailure::new(tenant.now(), &cause));
}

/// Logs and audits that a record does not run what the file says.
pub fn report_refused_edit<K: PluginRecord>(core: &Core, tenant: &TenantId, record: &K) {
    let scope = record.scope();
    let name = record.value().binding().plugin;
    let cause = "no version accepts the file's `config`, so the last good one stays in force";
    tracing::error!(%tenant, plugin = name, instance = scope.as_str(), cause, "edit not in force");
    journal(core).add_failure(tenant, &scope, name, PluginFailure::new(core.now(), cause));
}

/// What all nodes have stored, and what this one has yet to store.
pub async fn recent<K: PluginRecord>(tenant: &Tenant, record: &Defined<K>) -> Result<PluginLog> {
    let scope = record.value.scope();
    let stored = tickets::find::<PluginLog>(tenant, &digest(&scope)).await?;
    let mut log = stored.map(|ticket| ticket.value).unwrap_or_default();
    log.merge(journal(&tenant.core).unstored(tenant.id(), &scope));

    // What is older than the record was of a deleted one with the same id.
    log.forget_before(record.created_at.max(tenant.now() - LIFETIME));
    Ok(log)
}

pub(super) async fn delete(tenant: &Tenant, tx: &mut Tx, scope: &str) -> Result<()> {
    journal(&tenant.core).forget(tenant.id(), scope);
    tickets::take::<PluginLog>(tenant, tx, &digest(scope)).await?;
    Ok(())
}

/// Stores what this node has noted, as far as it is due by `until`.
pub(crate) async fn store_due(core: &Arc<Core>, until: Timestamp) -> Result<()> {
    let due = journal(core).take_due(core.now(), until);

    let mut outcome = Ok(());
    for notes in due {
        // One tenant's failure must not cost the others what was noted.
        if let Err(error) = store(core, notes).await {
            outcome = Err(error);
        }
    }
    outcome
}

async fn store(core: &Arc<Core>, notes: DueNotes) -> Result<()> {
    let Some(tenant) = core.tenant(&notes.tenant).await? else { return Ok(()) };
    // It has been deleted, or was only tested.
    if !has_record(&tenant.setup, &notes.scope) {
        return Ok(());
    }

    if !notes.log.is_empty() {
        store_log(&tenant, &notes.scope, &notes.log).await?;
    }
    if let Some(UnauditedFailures { plugin, cause, count }) = notes.unaudited {
        let mut tx = tenant.write().await?;
        tx.record(Event::PluginFailed { record: notes.scope, plugin, cause, count }.by(Origin::server()));
        tx.commit().await?;
    }
    Ok(())
}

async fn store_log(tenant: &Tenant, scope: &str, log: &PluginLog) -> Result<()> {
    let now = tenant.now();
    for _ in 0..STORE_ATTEMPTS {
        let stored = tickets::find::<PluginLog>(tenant, &digest(scope)).await?;
        let mut ticket = stored.unwrap_or_else(|| Ticket::new(scope, PluginLog::default(), now));
        ticket.value.forget_before(now - LIFETIME);
        ticket.value.merge(log.clone());
        ticket.expires_at = now + LIFETIME;

        let mut tx = tenant.write().await?;
        let is_saved = tickets::save(tenant, &mut tx, &mut ticket).await?;
        tx.commit().await?;
        if is_saved {
            return Ok(());
        }
    }
    Err(mortise_store::Error::Conflict.into())
}

fn has_record(setup: &Setup, scope: &str) -> bool {
    setup.instances.contains(scope)
        || is_among(&setup.hooks, scope)
        || is_among(&setup.listeners, scope)
        || is_among(&setup.senders, scope)
        || is_among(&setup.ims, scope)
}

fn is_among<K: PluginRecord>(records: &Definitions<K>, scope: &str) -> bool {
    records.values().any(|record| record.value.scope() == scope)
}
