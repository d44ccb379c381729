//! Work that runs once for all who ask at the same time.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared, join_all};

use crate::{Error, Result};

type Flight = Shared<BoxFuture<'static, Result<()>>>;

/// The work in progress, by key. Each piece has a task of its own, so it finishes even if nobody waits for it.
pub(crate) struct SingleFlight<K>(Arc<Mutex<HashMap<K, Flight>>>);

impl<K> Default for SingleFlight<K> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<K: Clone + Eq + Hash + Send + 'static> SingleFlight<K> {
    /// Begins `work`, or drops it and joins what is in progress under this key.
    pub(crate) fn run(&self, key: K, work: impl Future<Output = Result<()>> + Send + 'static) -> Flight {
        let mut running = self.running();
        if let Some(flight) = running.get(&key) {
            return flight.clone();
        }

        let all = Self(self.0.clone());
        let own_key = key.clone();
        let task = tokio::spawn(async move {
            let outcome = work.await;
            all.running().remove(&own_key);
            outcome
        });
        let flight = task.map(|joined| joined.map_err(Error::internal)?).boxed().shared();
        running.insert(key, flight.clone());
        flight
    }

    /// Waits for all that is in progress.
    pub(crate) async fn finish(&self) {
        let running: Vec<Flight> = self.running().values().cloned().collect();
        join_all(running).await;
    }

    fn running(&self) -> MutexGuard<'_, HashMap<K, Flight>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
