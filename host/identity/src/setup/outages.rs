//! Remembers on one node that an optional hook's service is down, so that not every request waits for it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mortise_model::{HookPoint, Span, Timestamp};

/// After this many slow failures in a row, a hook is paused.
const FAILURES_BEFORE_PAUSE: u32 = 3;
const PAUSE: Span = Span::secs(15);

struct Outage {
    failures: u32,
    retry_at: Timestamp,
}

/// By point, since a hook may need its service at only one. Clones share their counts.
#[derive(Clone, Default)]
pub(crate) struct Outages(Arc<Mutex<HashMap<HookPoint, Outage>>>);

impl Outages {
    /// Whether the hook is to be called. After a pause, one caller tries it while the others still pass it over.
    pub(crate) fn take_turn(&self, point: HookPoint, now: Timestamp) -> bool {
        let mut outages = self.lock();
        let Some(outage) = outages.get_mut(&point) else { return true };
        if outage.failures < FAILURES_BEFORE_PAUSE {
            return true;
        }
        if now < outage.retry_at {
            return false;
        }
        outage.retry_at = now + PAUSE;
        true
    }

    pub(crate) fn note_slow_failure(&self, point: HookPoint, now: Timestamp) {
        let mut outages = self.lock();
        let failures = outages.get(&point).map_or(0, |outage| outage.failures);
        outages.insert(point, Outage { failures: failures.saturating_add(1), retry_at: now + PAUSE });
    }

    pub(crate) fn clear(&self, point: HookPoint) {
        self.lock().remove(&point);
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<HookPoint, Outage>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_caller_tries_a_paused_hook_again_and_other_points_go_on() {
        let outages = Outages::default();
        let now = Timestamp::from_secs(1000);
        for _ in 0..FAILURES_BEFORE_PAUSE {
            assert!(outages.take_turn(HookPoint::Token, now));
            outages.note_slow_failure(HookPoint::Token, now);
        }
        assert!(!outages.take_turn(HookPoint::Token, now));
        assert!(outages.take_turn(HookPoint::SignIn, now));

        assert!(outages.take_turn(HookPoint::Token, now + PAUSE));
        assert!(!outages.take_turn(HookPoint::Token, now + PAUSE));
        outages.clear(HookPoint::Token);
        assert!(outages.take_turn(HookPoint::Token, now + PAUSE));
    }
}
