//! Follows the change log, by which a node hears of what other nodes and commands have changed.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use mortise_model::Change;
use mortise_store::{ChangeObserver, LoggedChange, Store};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::{Caches, ENTRIES};
use crate::{Error, Result};

/// How long after the last successful look at the log the caches are still believed. This is the promise that a
/// revocation takes effect everywhere within a second.
const TRUST: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(200);
/// How long a request waits for a node that has fallen behind.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(3);

/// How far this node has read the log, and when.
pub(super) struct LogPosition {
    seen: AtomicI64,
    started: Instant,
    trusted_until_millis: AtomicU64,
    renewed: Notify,
}

impl LogPosition {
    pub(super) fn new() -> Self {
        Self {
            seen: AtomicI64::new(0),
            started: Instant::now(),
            trusted_until_millis: AtomicU64::new(0),
            renewed: Notify::new(),
        }
    }

    /// The time since the start.
    fn now(&self) -> Duration {
        self.started.elapsed()
    }

    fn is_trusted_at(&self, moment: Duration) -> bool {
        moment < Duration::from_millis(self.trusted_until_millis.load(Ordering::Acquire))
    }

    pub(super) fn trust_until(&self, moment: Duration) {
        self.trusted_until_millis.store(moment.as_millis().try_into().unwrap_or(0), Ordering::Release);
        self.renewed.notify_waiters();
    }

    async fn wait_until_trusted_at(&self, moment: Duration) {
        loop {
            // Made before the check, so that a renewal in between is not missed.
            let renewed = self.renewed.notified();
            if self.is_trusted_at(moment) {
                return;
            }
            renewed.await;
        }
    }
}

impl Caches {
    pub(crate) fn is_trusted(&self) -> bool {
        self.log.is_trusted_at(self.log.now())
    }

    /// Returns once the caches know of every change that was made a second before this call.
    ///
    /// On a node that has fallen behind, requests wait here for the one poll. If each read the database for itself
    /// instead, they would bury it just when it is weakest.
    pub(crate) async fn caught_up(&self) -> Result<()> {
        let now = self.log.now();
        if self.log.is_trusted_at(now) {
            return Ok(());
        }
        // Boxed, so that the usual case does not pay for the size of the timer.
        Box::pin(timeout(CATCH_UP_TIMEOUT, self.log.wait_until_trusted_at(now))).await.map_err(|_| Error::busy())
    }

    /// The number of the last entry that has reached the caches.
    pub(crate) fn last_seen_change(&self) -> i64 {
        self.log.seen.load(Ordering::Acquire)
    }

    /// Follows the log from its present end on, until the store is closed.
    pub(crate) async fn follow(self: &Arc<Self>, store: Store) -> mortise_store::Result<()> {
        let asked_at = self.log.now();
        self.log.seen.store(store.change_head().await?, Ordering::Release);
        self.log.trust_until(asked_at + TRUST);
        tokio::spawn(self.clone().poll(store));
        Ok(())
    }

    async fn poll(self: Arc<Self>, store: Store) {
        let mut was_failing = false;
        loop {
            sleep(POLL).await;
            let outcome = self.catch_up(&store).await;
            if store.is_closed() {
                return;
            }

            match &outcome {
                Err(cause) if !was_failing => {
                    tracing::error!(%cause, "the change log cannot be read; requests are refused until it can");
                }
                Ok(()) if was_failing => tracing::info!("the change log can be read again"),
                _ => {}
            }
            was_failing = outcome.is_err();
        }
    }

    async fn catch_up(&self, store: &Store) -> mortise_store::Result<()> {
        let asked_at = self.log.now();
        let seen = self.last_seen_change();
        let tail = store.changes_after(seen, ENTRIES.cast_signed()).await?;

        // Entries are missing if there are more than the caches hold, if this node has slept through a purge, or if the
        // database has been restored.
        if tail.entries.len() as i64 == tail.head - seen {
            self.apply(tail.entries);
        } else {
            self.forget_all();
        }
        self.log.seen.store(tail.head, Ordering::Release);
        self.log.trust_until(asked_at + TRUST);
        Ok(())
    }

    /// Each tenant's entries are applied together, so that no load sees half of a transaction.
    fn apply(&self, mut entries: Vec<LoggedChange>) {
        entries.sort_by(|a, b| a.tenant.cmp(&b.tenant));
        for of_one_tenant in entries.chunk_by(|a, b| a.tenant == b.tenant) {
            let changes: Vec<Change> = of_one_tenant.iter().map(|entry| entry.change.clone()).collect();
            self.changed(&of_one_tenant[0].tenant, &changes);
        }
    }
}
