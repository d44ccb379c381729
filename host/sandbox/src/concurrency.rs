//! Where calls wait: for a place to run in, and for CPU time.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::engine::TICK;
use crate::places::{Admission, Lane, Places};
use crate::{Fault, Limits};

pub(crate) struct ConcurrencyLimiter {
    places: Mutex<Places>,
    max_wait: Duration,
    cpu_queue: Arc<tokio::sync::Mutex<()>>,
}

/// A call's place, which it gives up when this is dropped.
pub(crate) struct Place<'a> {
    limiter: &'a ConcurrencyLimiter,
    lane: Lane,
    call: u64,
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.limiter.places().leave(&self.lane, self.call);
    }
}

impl ConcurrencyLimiter {
    pub(crate) fn new(limits: &Limits) -> Self {
        Self {
            places: Mutex::new(Places::new(limits.clone())),
            max_wait: limits.wall_time.into(),
            cpu_queue: Arc::default(),
        }
    }

    /// Waits for a place to run one call in.
    pub(crate) async fn acquire(&self, lane: Lane) -> Result<Place<'_>, Fault> {
        let Admission { call, turn } = self.places().enter(&lane)?;
        // Made before the wait, so that a caller who gives up leaves the queue.
        let place = Place { limiter: self, lane, call };

        let Some(turn) = turn else { return Ok(place) };
        match tokio::time::timeout(self.max_wait, turn).await {
            Ok(Ok(())) => Ok(place),
            Ok(Err(_)) | Err(_) => Err(Fault::Busy),
        }
    }

    /// Waits for one more tick of CPU time for a guest that has computed for long. One such turn is given per tick,
    /// so any number of endless loops together use no more than one core.
    pub(crate) fn next_cpu_turn(&self) -> impl Future<Output = ()> + Send + use<> {
        let queue = self.cpu_queue.clone();
        async move {
            let _turn = queue.lock().await;
            tokio::time::sleep(TICK).await;
        }
    }

    fn places(&self) -> MutexGuard<'_, Places> {
        self.places.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
