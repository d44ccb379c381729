//! The wall clock that plugins see through WASI.

use std::sync::Arc;
use std::time::Duration;

use mortise_model::Clock;
use wasmtime_wasi::HostWallClock;

/// Shows the host's [`Clock`], so that a plugin and the server agree on the time, also when a test moves it.
pub(crate) struct WallClock(pub(crate) Arc<dyn Clock>);

impl HostWallClock for WallClock {
    fn resolution(&self) -> Duration {
        Duration::from_millis(1)
    }

    fn now(&self) -> Duration {
        // WASI cannot express a time before 1970.
        let millis = u64::try_from(self.0.now().as_millis()).unwrap_or(0);
        Duration::from_millis(millis)
    }
}

#[cfg(test)]
mod tests {
    use mortise_model::{ManualClock, Span, Timestamp};

    use super::*;

    #[test]
    fn the_wall_clock_follows_the_injected_clock() {
        let clock = Arc::new(ManualClock::new(Timestamp::from_secs(1000)));
        let wall_clock = WallClock(clock.clone());
        assert_eq!(wall_clock.now(), Duration::from_secs(1000));

        clock.advance(Span::millis(1500));
        assert_eq!(wall_clock.now(), Duration::from_millis(1_001_500));
    }
}
