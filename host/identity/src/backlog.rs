//! What requests note in memory and background jobs store, so that a flood of requests is no flood of writes.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::IpAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use mortise_model::{InstanceId, Refusal, RefusedRequest, TenantId, Timestamp, UserId};
use mortise_store::ListenerProgress;

/// How the latest call of one kind to a plugin went.
pub(crate) struct Observation {
    pub(crate) at: Timestamp,
    /// None if it succeeded.
    pub(crate) cause: Option<String>,
}

/// By the kind of call.
pub(crate) type Observations = BTreeMap<&'static str, Observation>;

/// Refusals that are equal in all of this are repeats of one another.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Refused {
    pub(crate) refusal: Refusal,
    pub(crate) user: Option<UserId>,
    pub(crate) address: Option<IpAddr>,
}

/// The time in which the repeats of a refusal are only counted.
pub(crate) struct Window {
    pub(crate) ends_at: Timestamp,
    pub(crate) repeats: u32,
}

pub(crate) type Windows<K> = HashMap<K, Window>;

/// The enabled records that cannot run, as scope and plugin.
pub(crate) type Availability = BTreeMap<TenantId, Vec<(String, String)>>;

#[derive(Default)]
pub(crate) struct Backlog {
    /// As last checked, for the metrics.
    unavailable: Mutex<Availability>,
    /// By the scope of the instance or hook.
    observations: Mutex<HashMap<(TenantId, String), Observations>>,
    /// When an instance's connection may next be tested because a step has failed.
    next_probes: Mutex<HashMap<(TenantId, InstanceId), Timestamp>>,
    refusals: Mutex<HashMap<TenantId, Windows<Refused>>>,
    refused_requests: Mutex<HashMap<TenantId, Windows<RefusedRequest>>>,
    /// As last read, for the metrics.
    listeners: Mutex<Vec<ListenerProgress>>,
    /// The tenants, each with a queue's name, whose messages this node is handing to a sender.
    sending: Mutex<HashSet<(TenantId, &'static str)>>,
}

impl Backlog {
    pub(crate) fn sending(&self) -> MutexGuard<'_, HashSet<(TenantId, &'static str)>> {
        self.sending.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn unavailable(&self) -> MutexGuard<'_, Availability> {
        self.unavailable.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn listeners(&self) -> MutexGuard<'_, Vec<ListenerProgress>> {
        self.listeners.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn observations(&self) -> MutexGuard<'_, HashMap<(TenantId, String), Observations>> {
        self.observations.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn next_probes(&self) -> MutexGuard<'_, HashMap<(TenantId, InstanceId), Timestamp>> {
        self.next_probes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn refusals(&self) -> MutexGuard<'_, HashMap<TenantId, Windows<Refused>>> {
        self.refusals.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn refused_requests(&self) -> MutexGuard<'_, HashMap<TenantId, Windows<RefusedRequest>>> {
        self.refused_requests.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
