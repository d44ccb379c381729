//! Hands the outbox to senders. Each tenant and channel has a task of its own, so a sender that hangs delays no other.

use std::sync::Arc;

use futures_util::future::join_all;
use mortise_model::TenantId;
use tokio::task::JoinHandle;

use crate::delivery::{SENDER_CALLS_AT_ONCE, deliver};
use crate::queue::Queue;
use crate::{Core, Error, Result};

/// While it lives, this node starts no other task for the same tenant and queue.
struct Turn {
    core: Arc<Core>,
    tenant: TenantId,
    queue: Queue,
}

impl Turn {
    fn take(core: &Arc<Core>, tenant: TenantId, queue: Queue) -> Option<Self> {
        if !core.backlog.sending().insert((tenant.clone(), queue.name())) {
            return None;
        }
        Some(Self { core: core.clone(), tenant, queue })
    }

    async fn run(self) {
        if let Err(cause) = Box::pin(self.deliver_all_due()).await
            && !self.core.store().is_closed()
        {
            tracing::warn!(tenant = %self.tenant, what = self.queue.name(), %cause, "delivery stopped; it will resume");
        }
    }

    async fn deliver_all_due(&self) -> Result<()> {
        let core = &self.core;
        while !core.store().is_closed() && core.tenant(&self.tenant).await?.is_some() {
            let now = core.now();
            let due = core.store().outbox_due_in(&self.tenant, self.queue.name(), now, SENDER_CALLS_AT_ONCE).await?;
            if due.is_empty() {
                break;
            }
            // The sender may have been disabled since the mail was queued.
            let mail_server = core.saved_mail_server().await?;

            let mut deliveries = Vec::new();
            for entry in &due {
                deliveries.push(deliver(core, mail_server.as_deref(), &self.tenant, entry));
            }
            for outcome in join_all(deliveries).await {
                outcome?;
            }
        }
        Ok(())
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.core.backlog.sending().remove(&(self.tenant.clone(), self.queue.name()));
    }
}

/// Starts a task for each tenant that has messages due and no task yet.
pub(crate) async fn start_due(core: &Arc<Core>, queue: Queue) -> Result<Vec<JoinHandle<()>>> {
    let mut tasks = Vec::new();
    for tenant in core.store().tenants_with_outbox_due(queue.name(), core.now()).await? {
        if let Some(turn) = Turn::take(core, tenant, queue) {
            tasks.push(tokio::spawn(turn.run()));
        }
    }
    Ok(tasks)
}

/// The same, and waits for those tasks.
pub(crate) async fn deliver_due(core: &Arc<Core>, queue: Queue) -> Result<()> {
    for task in start_due(core, queue).await? {
        task.await.map_err(Error::internal)?;
    }
    Ok(())
}
