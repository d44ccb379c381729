use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

/// Tenants choose the ids, so past this many the rest share one tally.
const MOST_INSTANCES: usize = 500;

/// How one version of a plugin has fared on this node.
#[derive(Debug, Default)]
pub struct Usage(Mutex<BTreeMap<String, Tally>>);

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub calls: u64,
    pub failures: u64,
    /// The wall time of all calls together, waiting included.
    pub time: Duration,
}

impl Tally {
    fn plus(self, other: Self) -> Self {
        Self { calls: self.calls + other.calls, failures: self.failures + other.failures, time: self.time + other.time }
    }
}

impl Usage {
    pub(crate) fn record(&self, instance: &str, time: Duration, failed: bool) {
        let mut tallies = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let has_own = tallies.len() < MOST_INSTANCES || tallies.contains_key(instance);
        let tally = tallies.entry(if has_own { instance } else { "(others)" }.to_owned()).or_default();
        *tally = tally.plus(Tally { calls: 1, failures: failed.into(), time });
    }

    /// By the id of the instance, hook or IMS, whatever its tenant.
    pub fn by_instance(&self) -> BTreeMap<String, Tally> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn total(&self) -> Tally {
        self.by_instance().into_values().fold(Tally::default(), Tally::plus)
    }
}
