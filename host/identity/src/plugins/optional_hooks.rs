//! Passes over an optional hook that fails.

use std::time::{Duration, Instant};

use mortise_model::HookPoint;

use crate::setup::HookRecord;
use crate::{Error, Result, Tenant};

/// A failure that comes sooner holds nobody up. It is no reason for a pause, in which the hook could deny nothing.
const SLOW: Duration = Duration::from_secs(1);

/// Makes a call to a hook. None if the hook is optional, and has failed or is paused.
pub(crate) async fn unless_passed_over<T>(
    tenant: &Tenant,
    record: &HookRecord,
    point: HookPoint,
    call: impl Future<Output = Result<T>>,
) -> Result<Option<T>> {
    if !record.hook.optional {
        return call.await.map(Some);
    }
    if !record.outages.take_turn(point, tenant.now()) {
        return Ok(None);
    }

    let started = Instant::now();
    let outcome = call.await;
    let has_failed = outcome.as_ref().is_err_and(is_hook_failure);

    let slow = record.hook.time_limit().map_or(SLOW, |limit| SLOW.min(limit.into()));
    if has_failed && started.elapsed() >= slow {
        record.outages.note_slow_failure(point, tenant.now());
    } else {
        record.outages.clear(point);
    }

    if has_failed {
        return Ok(None);
    }
    outcome.map(Some)
}

/// Whether a hook has failed, as opposed to denied.
pub fn is_hook_failure(error: &Error) -> bool {
    error.refusal.as_ref().is_some_and(|refusal| refusal.hook.is_some() && refusal.fault)
}
