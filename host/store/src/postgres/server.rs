//! The database server, and what its connections have found out about each other.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use sqlx::postgres::PgConnectOptions;
use tokio::sync::watch;

use super::hosts::Hosts;

pub(super) struct Server {
    pub(super) hosts: Hosts,
    last_failure: Mutex<Instant>,
    /// Connections that were opened before this have gone silent.
    silent_before: watch::Sender<Instant>,
}

impl Server {
    pub(super) fn new(hosts: Vec<PgConnectOptions>) -> Self {
        let now = Instant::now();
        Self { hosts: Hosts::new(hosts), last_failure: Mutex::new(now), silent_before: watch::Sender::new(now) }
    }

    /// Notes that a connection has failed. What ends one usually ends all, so the idle ones are not used again.
    pub(super) fn note_failure(&self) {
        *self.last_failure() = Instant::now();
    }

    pub(super) fn has_failed_since(&self, moment: Instant) -> bool {
        *self.last_failure() > moment
    }

    /// Ends every wait on the connections that were opened before `moment`.
    pub(super) fn note_silence(&self, moment: Instant) {
        self.note_failure();
        self.silent_before.send_replace(moment);
    }

    /// Returns once a connection that was opened at `opened_at` is known to be silent.
    pub(super) async fn silence_of(&self, opened_at: Instant) {
        let mut silent_before = self.silent_before.subscribe();
        // This fails only without a sender, which `self` is.
        let _ = silent_before.wait_for(|moment| opened_at < *moment).await;
    }

    fn last_failure(&self) -> MutexGuard<'_, Instant> {
        self.last_failure.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
