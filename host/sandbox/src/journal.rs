//! The log lines and failures of configured plugins that this node has yet to store.
//!
//! Calls only note them in memory. They are handed out at intervals, so that a flood of lines is no flood of writes.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use mortise_model::{PluginFailure, PluginLog, PluginLogLine, Refusal, Span, TenantId, Timestamp};

const STORE_INTERVAL: Span = Span::secs(10);
const AUDIT_INTERVAL: Span = Span::minutes(5);
/// Tenants choose the ids, so their number is capped. The server's log still has the lines of further records.
const MAX_RECORDS: usize = 2000;

/// By tenant, and by the scope of the record.
#[derive(Default)]
pub struct Journal(Mutex<HashMap<(TenantId, String), Entry>>);

struct Entry {
    log: PluginLog,
    store_at: Timestamp,
    unaudited: Option<UnauditedFailures>,
    audit_at: Timestamp,
}

/// A record's failures since its last entry in the audit log.
pub struct UnauditedFailures {
    pub plugin: String,
    /// The latest, on one line.
    pub cause: String,
    pub count: u64,
}

/// What is to be written for one record.
pub struct DueNotes {
    pub tenant: TenantId,
    pub scope: String,
    pub log: PluginLog,
    pub unaudited: Option<UnauditedFailures>,
}

impl Journal {
    pub(crate) fn add_line(&self, tenant: &TenantId, scope: &str, line: PluginLogLine) {
        self.update(tenant, scope, line.at, |entry| entry.log.add_line(line));
    }

    /// Notes a failure for the record's log and for the audit log.
    pub fn add_failure(&self, tenant: &TenantId, scope: &str, plugin: &str, failure: PluginFailure) {
        let cause = Refusal::one_line(&failure.cause);
        self.update(tenant, scope, failure.at, |entry| {
            let earlier = entry.unaudited.as_ref().map_or(0, |unaudited| unaudited.count);
            entry.unaudited = Some(UnauditedFailures { plugin: plugin.to_owned(), cause, count: earlier + 1 });
            entry.log.add_failure(failure);
        });
    }

    /// Notes a failure for the record's log only.
    pub(crate) fn add_minor_failure(&self, tenant: &TenantId, scope: &str, failure: PluginFailure) {
        self.update(tenant, scope, failure.at, |entry| entry.log.add_failure(failure));
    }

    pub fn unstored(&self, tenant: &TenantId, scope: &str) -> PluginLog {
        self.entries().get(&(tenant.clone(), scope.to_owned())).map(|entry| entry.log.clone()).unwrap_or_default()
    }

    /// Drops what has been noted for a record that is deleted.
    pub fn forget(&self, tenant: &TenantId, scope: &str) {
        self.entries().remove(&(tenant.clone(), scope.to_owned()));
    }

    /// Takes what is due by `until`. A record's first notes are due at once.
    pub fn take_due(&self, now: Timestamp, until: Timestamp) -> Vec<DueNotes> {
        let mut entries = self.entries();
        let mut due = Vec::new();
        for ((tenant, scope), entry) in entries.iter_mut() {
            let mut log = PluginLog::default();
            if entry.store_at <= until && !entry.log.is_empty() {
                log = std::mem::take(&mut entry.log);
                entry.store_at = now + STORE_INTERVAL;
            }

            let mut unaudited = None;
            if entry.audit_at <= until && entry.unaudited.is_some() {
                unaudited = entry.unaudited.take();
                entry.audit_at = now + AUDIT_INTERVAL;
            }

            if !log.is_empty() || unaudited.is_some() {
                due.push(DueNotes { tenant: tenant.clone(), scope: scope.clone(), log, unaudited });
            }
        }

        entries.retain(|_, entry| {
            let has_notes = !entry.log.is_empty() || entry.unaudited.is_some();
            has_notes || now < entry.store_at.max(entry.audit_at)
        });
        due
    }

    fn update(&self, tenant: &TenantId, scope: &str, now: Timestamp, change: impl FnOnce(&mut Entry)) {
        let key = (tenant.clone(), scope.to_owned());
        let mut entries = self.entries();
        if entries.len() >= MAX_RECORDS && !entries.contains_key(&key) {
            return;
        }
        let fresh = Entry { log: PluginLog::default(), store_at: now, unaudited: None, audit_at: now };
        change(entries.entry(key).or_insert(fresh));
    }

    fn entries(&self) -> MutexGuard<'_, HashMap<(TenantId, String), Entry>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
