//! An event's call and the job's can run at once, so they take turns. Events go first, since they take access away.

use std::time::Duration;

use mortise_sdk::storage;

use crate::budget::Budget;
use crate::ledger::KEEP_SECONDS;

/// Longer than a call can run.
const LOCK_SECONDS: u32 = 60;
const EVENT_WAITS: &str = "event-waits";
const EVENT_WAITS_SECONDS: u32 = 5;
const BETWEEN_TRIES: Duration = Duration::from_millis(400);
/// Together they outlast a step of the job.
const MAX_TRIES: u32 = 10;
const USES_PER_TRY: u32 = 2;

/// Waits for the job's step to end. None if that takes too long.
pub fn for_event<T>(work: impl Fn(&Budget) -> T) -> Option<T> {
    for tries in 0..MAX_TRIES {
        if tries == 1 {
            storage::set(EVENT_WAITS, b"1", EVENT_WAITS_SECONDS);
        }
        if tries > 0 {
            sleep(BETWEEN_TRIES);
        }
        if let Some(result) = exclusively(|| work(&Budget::after_uses(tries * USES_PER_TRY))) {
            return Some(result);
        }
    }
    None
}

/// None while an event is at work.
pub fn for_job<T>(work: impl FnOnce() -> T) -> Option<T> {
    if storage::take(EVENT_WAITS).is_some() {
        sleep(BETWEEN_TRIES * 2);
    }
    exclusively(work)
}

/// A counter cannot be deleted, so each turn has one of its own, and the lock is released by moving to the next.
fn exclusively<T>(work: impl FnOnce() -> T) -> Option<T> {
    let turn = storage::increment("turn", 0, KEEP_SECONDS);
    if storage::increment(&format!("lock/{turn}"), 1, LOCK_SECONDS) != 1 {
        return None;
    }
    let result = work();
    storage::increment("turn", 1, KEEP_SECONDS);
    Some(result)
}

/// In the test kit nothing runs meanwhile.
fn sleep(duration: Duration) {
    if cfg!(target_arch = "wasm32") {
        std::thread::sleep(duration);
    }
}
