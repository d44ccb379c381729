//! Measures the CPU time of one call, and throttles a call that computes for long.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use crate::engine::TICK;

/// The CPU time that a guest may use before it has to wait for turns.
const UNTHROTTLED_TIME: Duration = TICK.saturating_mul(3);

/// The nanoseconds that a call has computed for.
#[derive(Clone, Default)]
pub(crate) struct CpuMeter(Arc<AtomicU64>);

impl CpuMeter {
    /// Runs `work` on this thread and adds its CPU time to the call's.
    pub(crate) fn measure<T>(&self, work: impl FnOnce() -> T) -> T {
        let before = thread_cpu_time();
        let outcome = work();
        self.add(thread_cpu_time().saturating_sub(before));
        outcome
    }

    pub(crate) fn used(&self) -> Duration {
        Duration::from_nanos(self.0.load(Ordering::Relaxed))
    }

    fn add(&self, time: Duration) {
        self.0.fetch_add(time.as_nanos() as u64, Ordering::Relaxed);
    }
}

fn thread_cpu_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

/// Decides when a guest has to wait for a turn. It counts CPU time and not ticks, since ticks also pass while a guest
/// waits for the network.
pub(crate) struct CpuThrottle {
    meter: CpuMeter,
    granted: Duration,
}

impl CpuThrottle {
    pub(crate) fn new(meter: CpuMeter) -> Self {
        Self { meter, granted: UNTHROTTLED_TIME }
    }

    /// Whether the guest must wait for a turn now. Each turn grants it one more tick's worth of CPU time.
    pub(crate) fn needs_turn(&mut self) -> bool {
        let is_spent = self.meter.used() >= self.granted;
        if is_spent {
            self.granted += TICK;
        }
        is_spent
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The turns that a guest takes in 100 ticks, if it computes for `slice` before each.
    fn turns(slice: Duration) -> usize {
        let meter = CpuMeter::default();
        let mut throttle = CpuThrottle::new(meter.clone());
        let mut turns = 0;
        for _ in 0..100 {
            meter.add(slice);
            turns += usize::from(throttle.needs_turn());
        }
        turns
    }

    #[test]
    fn a_guest_takes_turns_for_what_it_computes_and_not_for_its_waits() {
        assert_eq!(turns(TICK / 100), 0);
        assert_eq!(turns(TICK / 10), 8);
        assert_eq!(turns(TICK), 98);
    }
}
