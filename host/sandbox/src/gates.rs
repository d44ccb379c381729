//! Caps on concurrent calls, so that one slow provider starves no other.

use std::sync::Arc;
use std::time::Duration;

use moka::sync::Cache;
use mortise_model::TenantId;
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};

use crate::engine::TICK;
use crate::{Fault, Limits};

pub(crate) struct Gates {
    node: Arc<Semaphore>,
    tenants: Cache<TenantId, Arc<Semaphore>>,
    instances: Cache<(TenantId, String), Arc<InstanceGate>>,
    long_runners: Arc<Mutex<()>>,
    limits: Limits,
}

struct InstanceGate {
    running: Arc<Semaphore>,
    running_or_waiting: Arc<Semaphore>,
}

pub(crate) type Pass = Vec<OwnedSemaphorePermit>;

impl Gates {
    pub(crate) fn new(limits: &Limits) -> Self {
        let far_longer_than_any_call = Duration::from_secs(600);
        Self {
            node: Arc::new(Semaphore::new(Limits::CALLS)),
            tenants: Cache::builder().time_to_idle(far_longer_than_any_call).build(),
            instances: Cache::builder().time_to_idle(far_longer_than_any_call).build(),
            long_runners: Arc::default(),
            limits: limits.clone(),
        }
    }

    /// Waits for a turn, at the narrowest gate first, so that an instance's queue takes no room from the others.
    pub(crate) async fn enter(&self, instance: Option<&(TenantId, String)>) -> Result<Pass, Fault> {
        let mut pass = Pass::with_capacity(4);
        let mut gates = Vec::with_capacity(3);
        if let Some(key) = instance {
            let Limits { calls_per_instance, calls_per_tenant, .. } = self.limits;
            let gate = self.instances.get_with_by_ref(key, || {
                Arc::new(InstanceGate {
                    running: Arc::new(Semaphore::new(calls_per_instance)),
                    running_or_waiting: Arc::new(Semaphore::new(calls_per_instance + Limits::WAITING_CALLS)),
                })
            });
            pass.push(gate.running_or_waiting.clone().try_acquire_owned().map_err(|_| Fault::Busy)?);
            gates.push(gate.running.clone());
            gates.push(self.tenants.get_with_by_ref(&key.0, || Arc::new(Semaphore::new(calls_per_tenant))));
        }
        gates.push(self.node.clone());
        let wait = async {
            for gate in gates {
                pass.push(gate.acquire_owned().await.map_err(|_| Fault::Busy)?);
            }
            Ok(pass)
        };
        tokio::time::timeout(self.limits.wall_time.into(), wait).await.unwrap_or(Err(Fault::Busy))
    }

    /// What a guest that has computed for long awaits for each further tick's worth of CPU time. One turn is given
    /// per tick, so any number of endless loops together take no more than one core.
    pub(crate) fn long_runners_turn(&self) -> impl Future<Output = ()> + Send + use<> {
        let queue = self.long_runners.clone();
        async move {
            let _turn = queue.lock().await;
            tokio::time::sleep(TICK).await;
        }
    }
}
