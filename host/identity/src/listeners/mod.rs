//! Tells listeners of events.
//!
//! The audit log is the queue: its entries are written in the transaction that causes them, and numbered without gaps.
//! Each listener has a cursor on it. So a write costs the same with listeners as without, and erasing a user or
//! purging old entries needs to know nothing of a backlog.

mod backlog;
mod turn;

use std::sync::Arc;

pub use backlog::{
    Backlog, Failure, ReplayStart, Status, WaitingEvent, backlog, fault_of, replay, retry, skip, status,
};
use mortise_model::{AuditEntry, ListenerId};
use mortise_store::{ListenerProgress, Tx};
use tokio::task::JoinHandle;

use crate::setup::{ListenerRecord, PluginRecord};
use crate::{Core, Result, Tenant};

/// Gives a new listener its cursor, in the transaction that creates it. It is told of what happens from then on.
pub async fn start_cursor(tenant: &Tenant, tx: &mut Tx, id: &ListenerId) -> Result<()> {
    Ok(tx.insert_listener_cursor(id.as_str(), tenant.now()).await?)
}

/// Forgets a listener's backlog, in the transaction that deletes it.
pub async fn drop_cursor(_tenant: &Tenant, tx: &mut Tx, id: &ListenerId) -> Result<()> {
    Ok(tx.delete_listener_cursor(id.as_str()).await?)
}

/// Every tenant's listeners, as this node last read them.
pub fn last_known_progress(core: &Core) -> Vec<ListenerProgress> {
    core.backlog.listeners().clone()
}

/// Starts a task for each listener that has entries ahead of it, so that a slow one delays no other.
pub(crate) async fn start_due(core: &Arc<Core>) -> Result<Vec<JoinHandle<()>>> {
    let all = core.store().listener_progress(core.now()).await?;
    core.backlog.listeners().clone_from(&all);

    let mut tasks = Vec::new();
    for progress in all {
        if progress.lag > 0 && !progress.is_leased {
            tasks.push(tokio::spawn(take_turn(core.clone(), progress)));
        }
    }
    Ok(tasks)
}

/// Delivers what is due, and waits until that is done.
pub(crate) async fn deliver_due(core: &Arc<Core>) -> Result<()> {
    for task in start_due(core).await? {
        task.await.map_err(crate::Error::internal)?;
    }
    Ok(())
}

async fn take_turn(core: Arc<Core>, progress: ListenerProgress) {
    if let Err(cause) = Box::pin(turn::take_if_due(&core, &progress)).await
        && !core.store().is_closed()
    {
        let listener = progress.cursor.listener.as_str();
        tracing::warn!(tenant = %progress.tenant, listener, %cause, "delivery to a listener stopped; it will resume");
    }
}

fn is_told_of(record: &ListenerRecord, entry: &AuditEntry) -> bool {
    record.listener.wants(&entry.what.kind) && !entry.is_by_plugin(&record.scope())
}
