//! The time, from a clock that a test can move.
//!
//! ```
//! use mortise_sdk::clock;
//! use mortise_sdk::testing::Host;
//!
//! let host = Host::lending([]);
//! host.set_time(1000);
//! host.advance(60);
//! assert_eq!(host.call(clock::now), 1060);
//! ```

/// Whole seconds since 1970-01-01 UTC.
#[cfg(target_arch = "wasm32")]
#[allow(clippy::disallowed_methods, reason = "in a component, this is the host's clock")]
pub fn now() -> u64 {
    std::time::SystemTime::now().duration_since(std::time::UNIX_EPOCH).map_or(0, |elapsed| elapsed.as_secs())
}

/// Whole seconds since 1970-01-01 UTC.
#[cfg(not(target_arch = "wasm32"))]
pub fn now() -> u64 {
    crate::testing::imports::now()
}
