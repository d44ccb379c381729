//! Caps the open connections. At the cap, the one that has been idle longest makes room for a new one.
//!
//! A request touches only the state of its own connection. Finding the idle ones is left to the listener, at the cap.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::Notify;

/// A connection that has been idle for less than this is kept, because its request is probably on the way. Otherwise
/// a burst of new connections would close each other before any was read.
const MIN_IDLE: Duration = Duration::from_millis(250);
/// How long a new connection waits for room before another idle one is looked for.
const RETRY_DELAY: Duration = Duration::from_millis(25);

#[derive(Clone, Copy)]
enum Activity {
    /// No whole request head has arrived since it was accepted.
    New(Instant),
    /// The head of a request is here, and its body is not.
    Receiving(Instant),
    Serving,
    /// The last reply is ready, though the client may not have read it.
    KeptAlive(Instant),
    /// It has to make room.
    Evicted,
}

impl Activity {
    fn idle_since(self) -> Option<Instant> {
        match self {
            Self::New(since) | Self::Receiving(since) | Self::KeptAlive(since) => Some(since),
            Self::Serving | Self::Evicted => None,
        }
    }
}

/// What the listener and a connection's task know of each other.
pub(super) struct Connection {
    activity: Mutex<Activity>,
    close: Notify,
}

impl Connection {
    pub(super) fn head_arrived(&self) {
        *lock(&self.activity) = Activity::Receiving(Instant::now());
    }

    pub(super) fn request_began(&self) {
        *lock(&self.activity) = Activity::Serving;
    }

    pub(super) fn request_answered(&self) {
        *lock(&self.activity) = Activity::KeptAlive(Instant::now());
    }

    /// Whether closing need not wait for the client, who could otherwise keep the slot for ever.
    pub(super) fn may_be_dropped(&self) -> bool {
        matches!(*lock(&self.activity), Activity::New(_) | Activity::Evicted)
    }

    /// Resolves when the connection should close. It must still finish a request that has begun.
    pub(super) async fn asked_to_close(&self) {
        self.close.notified().await;
    }

    fn idle_since(&self) -> Option<Instant> {
        lock(&self.activity).idle_since()
    }

    /// Returns false if it has been used after `since`.
    fn evict_if_idle_since(&self, since: Instant) -> bool {
        let mut activity = lock(&self.activity);
        if activity.idle_since() != Some(since) {
            return false;
        }
        *activity = Activity::Evicted;
        self.close.notify_one();
        true
    }
}

#[derive(Default)]
struct OpenConnections {
    by_id: Mutex<HashMap<u64, Arc<Connection>>>,
    one_closed: Notify,
}

/// Counts a connection as open until it is dropped.
pub(super) struct Slot {
    pub(super) connection: Arc<Connection>,
    id: u64,
    open: Arc<OpenConnections>,
}

impl Drop for Slot {
    fn drop(&mut self) {
        lock(&self.open.by_id).remove(&self.id);
        self.open.one_closed.notify_one();
    }
}

pub(super) struct Connections {
    cap: usize,
    open: Arc<OpenConnections>,
    last_id: u64,
    /// Those that were idle at the last search, the longest idle last. One search makes room for many.
    idle: Vec<(Instant, u64)>,
}

impl Connections {
    pub(super) fn new(cap: usize) -> Self {
        Self { cap, open: Arc::default(), last_id: 0, idle: Vec::new() }
    }

    /// Makes room for one more connection. While none is idle, this waits.
    pub(super) async fn admit(&mut self) -> Slot {
        while self.count() >= self.cap {
            self.close_longest_idle();
            // The one that was asked may just have got a request, so do not wait for it alone.
            let _ = tokio::time::timeout(RETRY_DELAY, self.until_fewer_than(self.cap)).await;
        }

        self.last_id += 1;
        let activity = Mutex::new(Activity::New(Instant::now()));
        let connection = Arc::new(Connection { activity, close: Notify::new() });
        lock(&self.open.by_id).insert(self.last_id, connection.clone());
        Slot { connection, id: self.last_id, open: self.open.clone() }
    }

    /// Closes the idle connections, and waits until the others have answered their requests.
    pub(super) async fn drain(self) {
        for connection in lock(&self.open.by_id).values() {
            connection.close.notify_one();
        }
        self.until_fewer_than(1).await;
    }

    fn count(&self) -> usize {
        lock(&self.open.by_id).len()
    }

    async fn until_fewer_than(&self, count: usize) {
        while self.count() >= count {
            self.open.one_closed.notified().await;
        }
    }

    fn close_longest_idle(&mut self) {
        let open = lock(&self.open.by_id);
        if self.idle.is_empty() {
            self.idle = find_idle(&open);
        }

        while let Some((since, id)) = self.idle.pop() {
            // It may have closed or been used since the search.
            if let Some(connection) = open.get(&id)
                && connection.evict_if_idle_since(since)
            {
                return;
            }
        }
    }
}

/// The connections that may be closed, each with the time since which it is idle. The longest idle comes last.
fn find_idle(open: &HashMap<u64, Arc<Connection>>) -> Vec<(Instant, u64)> {
    let now = Instant::now();
    let mut idle = Vec::new();
    for (&id, connection) in open {
        if let Some(since) = connection.idle_since()
            && now.duration_since(since) >= MIN_IDLE
        {
            idle.push((since, id));
        }
    }
    idle.sort_unstable_by_key(|&entry| Reverse(entry));
    idle
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn is_asked_to_close(slot: &Slot) -> bool {
        slot.connection.asked_to_close().now_or_never().is_some()
    }

    #[tokio::test]
    async fn the_longest_idle_goes_first_and_one_in_use_stays() {
        let mut connections = Connections::new(4);
        let serving = connections.admit().await;
        let kept_alive = connections.admit().await;
        let silent = connections.admit().await;
        let used_again = connections.admit().await;
        serving.connection.request_began();
        tokio::time::sleep(Duration::from_millis(1)).await;
        kept_alive.connection.request_answered();
        tokio::time::sleep(MIN_IDLE).await;

        connections.close_longest_idle();
        assert_eq!([&serving, &kept_alive, &silent, &used_again].map(is_asked_to_close), [false, false, true, false]);

        used_again.connection.request_began();
        connections.close_longest_idle();
        assert_eq!([&serving, &kept_alive, &used_again].map(is_asked_to_close), [false, true, false]);
    }

    #[tokio::test]
    async fn a_new_connection_waits_while_all_are_in_use() {
        let mut connections = Connections::new(1);
        let serving = connections.admit().await;
        serving.connection.request_began();

        assert!(connections.admit().now_or_never().is_none());
        assert!(!is_asked_to_close(&serving));
        drop(serving);
        assert!(connections.admit().now_or_never().is_some());
    }
}
