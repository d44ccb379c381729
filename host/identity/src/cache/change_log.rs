//! Follows the change log, by which a node hears of what other nodes and commands have changed.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use mortise_model::{Change, TenantId};
use mortise_store::{ChangeFeed, ChangeObserver, News, Store};
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::Caches;
use crate::{Error, Result};

/// How long after the last successful look at the log the caches are still believed. This is the promise that a
/// revocation takes effect everywhere within a second.
const TRUST: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(200);
const NUMBERING_RETRY_DELAY: Duration = Duration::from_secs(5);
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
        let feed = store.change_feed().await?;
        self.log.seen.store(feed.seen(), Ordering::Release);
        self.log.trust_until(asked_at + TRUST);
        tokio::spawn(self.clone().poll(store, feed));
        Ok(())
    }

    async fn poll(self: Arc<Self>, store: Store, mut feed: ChangeFeed) {
        let mut was_failing = false;
        let mut numbering: Option<JoinHandle<()>> = None;
        loop {
            sleep(POLL).await;
            let outcome = self.catch_up(&mut feed).await;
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

            // That is a write, which may stall, so the next poll does not wait for it.
            if !was_failing && feed.has_pending() && numbering.as_ref().is_none_or(JoinHandle::is_finished) {
                numbering = Some(tokio::spawn(number_changes(store.clone())));
            }
        }
    }

    async fn catch_up(&self, feed: &mut ChangeFeed) -> mortise_store::Result<()> {
        let asked_at = self.log.now();
        match feed.news().await? {
            News::Changes(changes) => self.apply(changes),
            News::Unknown => self.forget_all(),
        }
        self.log.seen.store(feed.seen(), Ordering::Release);
        self.log.trust_until(asked_at + TRUST);
        Ok(())
    }

    /// Each tenant's changes are applied together, so that no load sees half of a transaction.
    fn apply(&self, changes: Vec<(TenantId, Change)>) {
        let mut by_tenant: HashMap<TenantId, Vec<Change>> = HashMap::new();
        for (tenant, change) in changes {
            by_tenant.entry(tenant).or_default().push(change);
        }
        for (tenant, changes) in &by_tenant {
            self.changed(tenant, changes);
        }
    }
}

async fn number_changes(store: Store) {
    if let Err(cause) = store.number_changes().await
        && !store.is_closed()
    {
        tracing::warn!(%cause, "the change log's new entries cannot be numbered yet");
        sleep(NUMBERING_RETRY_DELAY).await;
    }
}
