//! Statistics of a plugin's calls, for the metrics and the management API.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use mortise_model::{Refusal, TenantId};

/// Tenants choose the ids, so their number is capped. Further instances are counted together.
const MAX_INSTANCES: usize = 500;
const OTHER_INSTANCES: &str = "(others)";

/// The calls of one version of a plugin on this node, by instance.
#[derive(Debug, Default)]
pub struct Usage {
    by_instance: Mutex<BTreeMap<String, CallStats>>,
    last_failure: Mutex<Option<String>>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct CallStats {
    pub calls: u64,
    /// Failed calls, refused answers, and the times when a record could not run.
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
    pub(crate) fn count_call(&self, instance: &str, time: Duration) {
        self.add(instance, CallStats { calls: 1, failures: 0, time });
    }

    pub fn count_failure(&self, tenant: &TenantId, instance: &str, cause: &str) {
        self.add(instance, CallStats { failures: 1, ..CallStats::default() });
        let failure = format!("{tenant}/{instance}: {}", Refusal::one_line(cause));
        *self.last_failure.lock().unwrap_or_else(PoisonError::into_inner) = Some(failure);
    }

    /// The tenant, the record and the cause of the latest failure.
    pub fn last_failure(&self) -> Option<String> {
        self.last_failure.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn add(&self, instance: &str, more: CallStats) {
        let mut by_instance = self.by_instance.lock().unwrap_or_else(PoisonError::into_inner);
        // Each call of a hook passes this lock, so the usual case allocates nothing under it.
        if let Some(stats) = by_instance.get_mut(instance) {
            *stats = stats.plus(more);
            return;
        }

        let key = if by_instance.len() < MAX_INSTANCES { instance } else { OTHER_INSTANCES };
        let stats = by_instance.entry(key.to_owned()).or_default();
        *stats = stats.plus(more);
    }

    /// By the id of the instance, hook or IMS, whatever its tenant.
    pub fn by_instance(&self) -> BTreeMap<String, CallStats> {
        self.by_instance.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn total(&self) -> CallStats {
        self.by_instance().into_values().fold(CallStats::default(), CallStats::plus)
    }
}
