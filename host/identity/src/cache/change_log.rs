//! Follows the change log, by which a node hears of what other nodes and commands have changed.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use mortise_model::Change;
use mortise_store::{ChangeObserver, LoggedChange, Store};

use super::Caches;

/// How long after the last successful look at the log the caches are still believed. This is the promise that a
/// revocation takes effect everywhere within a second.
const TRUST: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(200);
const PAGE: i64 = 500;

/// How far this node has read the log, and when.
pub(super) struct LogPosition {
    seen: AtomicI64,
    started: Instant,
    pub(super) trusted_until_millis: AtomicU64,
}

impl LogPosition {
    pub(super) fn new() -> Self {
        Self { seen: AtomicI64::new(0), started: Instant::now(), trusted_until_millis: AtomicU64::new(0) }
    }
}

impl Caches {
    pub(crate) fn is_trusted(&self) -> bool {
        self.log.started.elapsed() < Duration::from_millis(self.log.trusted_until_millis.load(Ordering::Acquire))
    }

    /// The number of the last entry that has reached the caches.
    pub(crate) fn last_seen_change(&self) -> i64 {
        self.log.seen.load(Ordering::Acquire)
    }

    /// Follows the log from its present end on, until the store is closed.
    pub(crate) async fn follow(self: &Arc<Self>, store: Store) -> mortise_store::Result<()> {
        self.log.seen.store(store.change_head().await?, Ordering::Release);
        self.catch_up(&store).await?;
        tokio::spawn(self.clone().poll(store));
        Ok(())
    }

    async fn poll(self: Arc<Self>, store: Store) {
        let mut was_failing = false;
        loop {
            tokio::time::sleep(POLL).await;
            let outcome = self.catch_up(&store).await;
            if store.is_closed() {
                return;
            }
            if let Err(cause) = &outcome
                && !was_failing
            {
                tracing::error!(%cause, "the change log cannot be read; caches are off until it can");
            }
            was_failing = outcome.is_err();
        }
    }

    async fn catch_up(&self, store: &Store) -> mortise_store::Result<()> {
        let asked_at = self.log.started.elapsed();
        let seen = self.last_seen_change();
        let head = store.change_head().await?;
        if head != seen {
            let mut entries = store.changes_after(seen, PAGE).await?;
            entries.retain(|entry| entry.seq <= head);

            // Entries are missing if this node has slept through a purge, or the database has been restored.
            if entries.len() as i64 == head - seen {
                self.apply(&entries);
            } else {
                self.forget_all();
            }
            self.log.seen.store(head, Ordering::Release);
        }

        let trusted_until = (asked_at + TRUST).as_millis().try_into().unwrap_or(0);
        self.log.trusted_until_millis.store(trusted_until, Ordering::Release);
        Ok(())
    }

    /// A transaction's entries are neighbours, so they are applied together.
    fn apply(&self, entries: &[LoggedChange]) {
        for of_one_tenant in entries.chunk_by(|a, b| a.tenant == b.tenant) {
            let changes: Vec<Change> = of_one_tenant.iter().map(|entry| entry.change.clone()).collect();
            self.changed(&of_one_tenant[0].tenant, &changes);
        }
    }
}
