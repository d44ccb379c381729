//! Limits on concurrent calls, so that one slow provider cannot starve the others.

use std::sync::Arc;
use std::time::Duration;

use moka::sync::Cache;
use mortise_model::TenantId;
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};

use crate::engine::TICK;
use crate::{Fault, Limits};

/// When an unused semaphore is dropped. This is far longer than any call, so none of its permits is still held.
const IDLE_TIMEOUT: Duration = Duration::from_secs(600);

/// Identifies a configured plugin: a tenant's instance, hook or IMS.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct InstanceKey {
    pub(crate) tenant: TenantId,
    pub(crate) id: String,
}

pub(crate) struct ConcurrencyLimiter {
    node: Arc<Semaphore>,
    tenants: Cache<TenantId, Arc<Semaphore>>,
    instances: Cache<InstanceKey, Arc<InstanceSemaphores>>,
    cpu_queue: Arc<Mutex<()>>,
    limits: Limits,
}

struct InstanceSemaphores {
    running: Arc<Semaphore>,
    running_or_waiting: Arc<Semaphore>,
}

impl ConcurrencyLimiter {
    pub(crate) fn new(limits: &Limits) -> Self {
        Self {
            node: Arc::new(Semaphore::new(Limits::CALLS)),
            tenants: Cache::builder().time_to_idle(IDLE_TIMEOUT).build(),
            instances: Cache::builder().time_to_idle(IDLE_TIMEOUT).build(),
            cpu_queue: Arc::default(),
            limits: limits.clone(),
        }
    }

    /// Waits for the permits of one call: the instance's, then the tenant's, then the node's. In that order, calls
    /// that queue at one instance hold no permit that other instances need.
    pub(crate) async fn acquire(&self, instance: Option<&InstanceKey>) -> Result<Vec<OwnedSemaphorePermit>, Fault> {
        let mut permits = Vec::with_capacity(4);
        let mut semaphores = Vec::with_capacity(3);
        if let Some(key) = instance {
            let instance = self.instance_semaphores(key);
            let place_in_queue = instance.running_or_waiting.clone().try_acquire_owned().map_err(|_| Fault::Busy)?;
            permits.push(place_in_queue);
            semaphores.push(instance.running.clone());
            semaphores.push(self.tenant_semaphore(&key.tenant));
        }
        semaphores.push(self.node.clone());

        let acquire_all = async {
            for semaphore in semaphores {
                permits.push(semaphore.acquire_owned().await.map_err(|_| Fault::Busy)?);
            }
            Ok(permits)
        };
        tokio::time::timeout(self.limits.wall_time.into(), acquire_all).await.unwrap_or(Err(Fault::Busy))
    }

    /// Waits for one more tick of CPU time for a guest that has computed for long. One such turn is given per tick,
    /// so any number of endless loops together use no more than one core.
    pub(crate) fn next_cpu_turn(&self) -> impl Future<Output = ()> + Send + use<> {
        let queue = self.cpu_queue.clone();
        async move {
            let _turn = queue.lock().await;
            tokio::time::sleep(TICK).await;
        }
    }

    fn instance_semaphores(&self, key: &InstanceKey) -> Arc<InstanceSemaphores> {
        let max_running = self.limits.calls_per_instance;
        self.instances.get_with_by_ref(key, || {
            Arc::new(InstanceSemaphores {
                running: Arc::new(Semaphore::new(max_running)),
                running_or_waiting: Arc::new(Semaphore::new(max_running + Limits::WAITING_CALLS)),
            })
        })
    }

    fn tenant_semaphore(&self, tenant: &TenantId) -> Arc<Semaphore> {
        self.tenants.get_with_by_ref(tenant, || Arc::new(Semaphore::new(self.limits.calls_per_tenant)))
    }
}
