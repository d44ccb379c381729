//! One node's turn at delivering to one listener.
//!
//! A lease keeps other nodes away. The cursor is saved after each delivery, and only if nobody else has written it, so
//! a node that has lost its lease, or that an admin has overtaken, stops without moving it.

use std::sync::Arc;
use std::time::Duration;

use mortise_model::{AuditEntry, Event, Origin, Refusal, Span};
use mortise_sandbox::CallError;
use mortise_sandbox::contract::{self, ListenerEvent};
use mortise_store::{EventFilter, ListenerCursor, ListenerFailure, ListenerProgress, Tx};
use serde_json::Value;

use super::is_told_of;
use crate::crypto::random_token;
use crate::event_payload::payload;
use crate::setup::{Defined, ListenerRecord, PluginRecord};
use crate::{Core, Result, Tenant, plugins};

/// How long a listener waits after its node has died.
const LEASE: Span = Span::secs(10);
const RENEW_EVERY: Duration = Duration::from_secs(3);
const PAGE_SIZE: u16 = 500;
const FIRST_BACKOFF: Span = Span::secs(1);
const MAX_BACKOFF: Span = Span::minutes(10);
const MAX_RETRY_AFTER: Span = Span::hours(1);

struct Turn {
    tenant: Tenant,
    record: Arc<Defined<ListenerRecord>>,
    holder: String,
    /// Ahead of the stored one by the entries that have only been passed over.
    cursor: ListenerCursor,
}

/// Why a listener has not taken an event.
struct Undelivered {
    cause: String,
    /// The pause that it has asked for.
    retry_after: Span,
}

pub(super) async fn take_if_due(core: &Arc<Core>, progress: &ListenerProgress) -> Result<()> {
    let Some(tenant) = core.tenant(&progress.tenant).await? else { return Ok(()) };
    let Some(record) = enabled_listener(&tenant, &progress.cursor.listener) else { return Ok(()) };
    // A change to the listener may have mended it, so that ends the pause.
    if let Some(failure) = &progress.cursor.failure
        && tenant.now() < failure.retry_at
        && record.updated_at <= failure.at
    {
        return Ok(());
    }

    let mut turn = Turn { tenant, record, holder: random_token()?, cursor: progress.cursor.clone() };
    if !turn.save().await? {
        return Ok(());
    }
    let outcome = turn.catch_up().await;
    turn.release().await?;
    outcome
}

fn enabled_listener(tenant: &Tenant, id: &str) -> Option<Arc<Defined<ListenerRecord>>> {
    if !tenant.setup.record.enabled {
        return None;
    }
    tenant.setup.listeners.get(id).filter(|record| record.listener.enabled).cloned()
}

impl Turn {
    async fn catch_up(&mut self) -> Result<()> {
        loop {
            // Read first: an entry up to this one that the page lacks has then surely been purged.
            let newest = self.tenant.read().last_event_id().await?;
            let page = self.entries_after(self.cursor.done_until, i64::from(PAGE_SIZE)).await?;
            if page.is_empty() {
                self.note_loss_until(newest).await?;
                return Ok(());
            }

            for entry in &page {
                if !self.deal_with(entry).await? {
                    return Ok(());
                }
            }
            if !self.save().await? || page.len() < usize::from(PAGE_SIZE) {
                return Ok(());
            }
        }
    }

    /// Returns whether the turn goes on.
    async fn deal_with(&mut self, entry: &AuditEntry) -> Result<bool> {
        // A turn can be long, and the listener may have been changed or disabled meanwhile.
        self.tenant = self.tenant.reloaded().await?;
        let Some(record) = enabled_listener(&self.tenant, &self.cursor.listener) else { return Ok(false) };
        self.record = record;

        if !self.note_loss_until(entry.id - 1).await? {
            return Ok(false);
        }
        if !is_told_of(&self.record, entry) {
            self.cursor.move_to(entry.id);
            return Ok(true);
        }

        // Read it again, since its user may have been erased while earlier entries were delivered.
        let current = self.entries_after(entry.id - 1, 1).await?.pop();
        let Some(current) = current.filter(|current| current.id == entry.id) else {
            return self.note_loss_until(entry.id).await;
        };

        let outcome = tokio::select! {
            outcome = Box::pin(self.deliver(&current)) => outcome,
            lost = Box::pin(self.keep_lease()) => return lost.map(|()| false),
        };
        match outcome {
            Ok(()) => {
                self.cursor.move_to(entry.id);
                self.save().await
            }
            Err(undelivered) => {
                self.note_failure(&undelivered);
                self.save().await?;
                Ok(false)
            }
        }
    }

    async fn entries_after(&self, after: i64, limit: i64) -> Result<Vec<AuditEntry>> {
        Ok(self.tenant.read().events(EventFilter { after, kind: "", user: None, limit }).await?)
    }

    async fn deliver(&self, entry: &AuditEntry) -> Result<(), Undelivered> {
        let tenant = &self.tenant;
        let runner = match self.record.runner(&tenant.core.plugins, tenant.id()).await {
            Ok(runner) => runner,
            Err(cause) => {
                plugins::logs::report_unusable::<ListenerRecord>(tenant, &self.record, &cause.to_string());
                return Err(Undelivered { cause: format!("it cannot run: {cause}"), retry_after: Span::ZERO });
            }
        };

        let event = ListenerEvent {
            // With the time, because entries are numbered anew after a restore, and in a deleted tenant's namesake.
            id: format!("evt_{}_{}_{}", tenant.id(), entry.id, entry.what.at.as_millis()),
            kind: entry.what.kind.clone(),
            timestamp: entry.what.at.to_string(),
            data: Value::Object(payload(entry)).to_string(),
            extensions: Vec::new(),
        };
        let services = plugins::services_for_event(tenant, &self.record.scope(), entry);
        let Err(error) = runner.handle_event(event, services).await else { return Ok(()) };

        let retry_after = match &error {
            CallError::Answer(contract::Error::RetryAfter(seconds)) => Span::secs(i64::from(*seconds)),
            _ => Span::ZERO,
        };
        Err(Undelivered { cause: error.to_string(), retry_after })
    }

    fn note_failure(&mut self, undelivered: &Undelivered) {
        let now = self.tenant.now();
        let earlier = self.cursor.failure.as_ref();
        let earlier_attempts = earlier.map_or(0, |failure| failure.attempts);
        let since = earlier.map_or(now, |failure| failure.since);
        let backoff = FIRST_BACKOFF.doubled(earlier_attempts).min(MAX_BACKOFF);
        let pause = backoff.max(undelivered.retry_after.min(MAX_RETRY_AFTER));

        let cause = Refusal::one_line(&undelivered.cause);
        let listener = self.cursor.listener.as_str();
        tracing::warn!(tenant = %self.tenant.id(), listener, retry_in = %pause, "listener failed");
        self.cursor.failure =
            Some(ListenerFailure { attempts: earlier_attempts + 1, cause, since, at: now, retry_at: now + pause });
    }

    /// Entries are numbered without gaps, so any between the cursor and `last` have been purged. Returns whether the
    /// turn goes on.
    async fn note_loss_until(&mut self, last: i64) -> Result<bool> {
        let entries = last - self.cursor.done_until;
        if entries <= 0 {
            return Ok(true);
        }
        self.cursor.move_to(last);
        self.cursor.lost += entries;
        self.cursor.lost_at = Some(self.tenant.now());

        let mut tx = self.tenant.write().await?;
        if !self.save_in(&mut tx).await? {
            return Ok(false);
        }
        let event = Event::ListenerFellBehind { listener: self.record.listener.id.clone(), entries };
        tx.record(event.by(Origin::server()));
        tx.commit().await?;

        let listener = self.cursor.listener.as_str();
        tracing::error!(tenant = %self.tenant.id(), listener, entries, "listener fell behind the events' retention");
        Ok(true)
    }

    /// Stores the cursor, and takes or renews the lease. Returns false if someone else has got in between.
    async fn save(&mut self) -> Result<bool> {
        let mut tx = self.tenant.write().await?;
        if !self.save_in(&mut tx).await? {
            return Ok(false);
        }
        tx.commit().await?;
        Ok(true)
    }

    async fn save_in(&mut self, tx: &mut Tx) -> Result<bool> {
        if !self.take_lease(tx).await? {
            return Ok(false);
        }
        Ok(tx.save_listener_cursor(&mut self.cursor).await?)
    }

    async fn take_lease(&self, tx: &mut Tx) -> Result<bool> {
        let now = self.tenant.now();
        Ok(tx.take_lease(&self.cursor.lease_name(), &self.holder, now, now + LEASE).await?)
    }

    /// Returns only once the lease is lost.
    async fn keep_lease(&self) -> Result<()> {
        loop {
            tokio::time::sleep(RENEW_EVERY).await;
            let mut tx = self.tenant.write().await?;
            if !self.take_lease(&mut tx).await? {
                return Ok(());
            }
            tx.commit().await?;
        }
    }

    async fn release(&self) -> Result<()> {
        let mut tx = self.tenant.write().await?;
        tx.release_lease(&self.cursor.lease_name(), &self.holder).await?;
        Ok(tx.commit().await?)
    }
}
