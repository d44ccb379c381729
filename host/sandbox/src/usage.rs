//! Statistics of a plugin's calls, for the metrics and the management API.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

/// Tenants choose the ids, so their number is capped. Further instances are counted together.
const MAX_INSTANCES: usize = 500;
const OTHER_INSTANCES: &str = "(others)";

/// The calls of one version of a plugin on this node, by instance.
#[derive(Debug, Default)]
pub struct Usage(Mutex<BTreeMap<String, CallStats>>);

#[derive(Clone, Copy, Debug, Default)]
pub struct CallStats {
    pub calls: u64,
    pub failures: u64,
    /// The wall time of all calls together, waiting included.
    pub time: Duration,
}

impl CallStats {
    fn plus(self, other: Self) -> Self {
        Self { calls: self.calls + other.calls, failures: self.failures + other.failures, time: self.time + other.time }
    }
}

impl Usage {
    pub(crate) fn record(&self, instance: &str, time: Duration, failed: bool) {
        let mut by_instance = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let call = CallStats { calls: 1, failures: failed.into(), time };
        // Each call of a hook passes this lock, so the usual case allocates nothing under it.
        if let Some(stats) = by_instance.get_mut(instance) {
            *stats = stats.plus(call);
            return;
        }

        let key = if by_instance.len() < MAX_INSTANCES { instance } else { OTHER_INSTANCES };
        let stats = by_instance.entry(key.to_owned()).or_default();
        *stats = stats.plus(call);
    }

    /// By the id of the instance, hook or IMS, whatever its tenant.
    pub fn by_instance(&self) -> BTreeMap<String, CallStats> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn total(&self) -> CallStats {
        self.by_instance().into_values().fold(CallStats::default(), CallStats::plus)
    }
}
