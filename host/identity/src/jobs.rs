//! What a serving node does in the background.

use std::sync::Arc;
use std::time::Duration;

use mortise_model::{Span, TenantId};
use tokio::time::{sleep, timeout};

use crate::crypto::random_token;
use crate::directory::upkeep;
use crate::queue::Queue;
use crate::{
    Core, Error, Result, Tenant, delivery, directory_sync, impersonation, keys, listeners, nodes, plugins, refusals,
    sender_turns, vault,
};

const PURGE_INTERVAL: Span = Span::minutes(10);
const TENANT_PAGE_SIZE: i64 = 100;

/// Work that a serving node repeats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Job {
    /// Sends the mail that is due.
    Mail,
    /// Hands the mail that is due to senders.
    SenderMail,
    /// Hands the text messages that are due to senders.
    Sms,
    /// Sends the back-channel logouts that are due.
    Logout,
    /// Tells listeners of the events that are due.
    Listeners,
    /// Refreshes the vault's tokens that are about to expire.
    Vault,
    /// Tells the other nodes that this one is running.
    Report,
    /// Numbers the entries of the audit log that nobody has read yet.
    Audit,
    /// Stores how the latest calls of instances and hooks went.
    Health,
    /// Stores the log lines of plugins, and audits their failures.
    PluginLogs,
    /// Finds the configured plugins that cannot run.
    Availability,
    /// Writes the repeats of refused sign-ins that have been counted.
    Refusals,
    /// Ends the sessions of the accounts whose end date has come.
    EndDates,
    /// Records the roles that users have gained or lost by a definition, an import or an expiry.
    RoleEvents,
    /// Syncs the directories that are due, in the tenants in use.
    DirectorySync,
    /// Runs the jobs of plugins that are due, in the tenants in use.
    Schedules,
    /// Adds imported users, and those of an earlier release, to the index of the search.
    SearchIndex,
    /// Frees the memory of idle password hashers.
    Memory,
    /// Rotates the keys of the tenants in use.
    Keys,
    /// Deletes what has expired, and rotates the keys of every tenant.
    Purge,
    /// Finishes erasing the tenants whose deletion was interrupted.
    Erasure,
}

impl Job {
    const ALL: [Self; 21] = [
        Self::Mail,
        Self::SenderMail,
        Self::Sms,
        Self::Logout,
        Self::Listeners,
        Self::Vault,
        Self::Report,
        Self::Audit,
        Self::Health,
        Self::PluginLogs,
        Self::Availability,
        Self::Refusals,
        Self::EndDates,
        Self::RoleEvents,
        Self::DirectorySync,
        Self::Schedules,
        Self::SearchIndex,
        Self::Memory,
        Self::Keys,
        Self::Purge,
        Self::Erasure,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Mail => "mail",
            Self::SenderMail => "sender_mail",
            Self::Sms => "sms",
            Self::Logout => "logout",
            Self::Listeners => "listeners",
            Self::Vault => "vault",
            Self::Report => "report",
            Self::Audit => "audit",
            Self::Health => "health",
            Self::PluginLogs => "plugin_logs",
            Self::Availability => "availability",
            Self::Refusals => "refusals",
            Self::EndDates => "end_dates",
            Self::RoleEvents => "role_events",
            Self::DirectorySync => "directory_sync",
            Self::Schedules => "schedules",
            Self::SearchIndex => "search_index",
            Self::Memory => "memory",
            Self::Keys => "keys",
            Self::Purge => "purge",
            Self::Erasure => "erasure",
        }
    }
}

/// Starts the jobs, which end when the node shuts down.
pub fn start(core: &Arc<Core>) {
    for job in Job::ALL {
        tokio::spawn(repeat(core.clone(), job));
    }
}

/// Runs one round of a job at once.
pub async fn run(core: &Arc<Core>, job: Job) -> Result<()> {
    match job {
        Job::Mail => deliver_all_due(core, Queue::Mail).await?,
        Job::SenderMail => sender_turns::deliver_due(core, Queue::SenderMail).await?,
        Job::Sms => sender_turns::deliver_due(core, Queue::Sms).await?,
        Job::Logout => deliver_all_due(core, Queue::Logout).await?,
        Job::Listeners => listeners::deliver_due(core).await?,
        Job::Vault => refresh_all_due(core).await?,
        Job::Report => nodes::report(core).await?,
        Job::Audit => core.store().number_all_events().await?,
        Job::Health => plugins::health::store_all(core).await?,
        Job::PluginLogs => plugins::logs::store_due(core, core.now()).await?,
        Job::Availability => Box::pin(plugins::availability::check_tenants_in_use(core)).await,
        Job::Refusals => refusals::store_repeats(core, core.now()).await?,
        Job::EndDates => upkeep::end_due_accounts(core).await?,
        Job::RoleEvents => crate::role_events::check_due(core).await?,
        Job::DirectorySync => sync_directories_in_use(core).await,
        Job::Schedules => plugins::schedule::run_due_in_use(core).await,
        Job::SearchIndex => upkeep::index_users(core).await?,
        Job::Memory => core.hasher.release_idle_memory(),
        Job::Keys => rotate_keys_in_use(core).await,
        Job::Purge => purge_all(core).await?,
        Job::Erasure => erase_deleted_tenants(core).await?,
    }
    Ok(())
}

/// Deletes what has expired in a tenant, and returns the number of rows.
pub async fn purge(tenant: &Tenant) -> Result<u64> {
    let now = tenant.now();
    Box::pin(impersonation::end_expired(tenant, now)).await?;
    tenant.read().number_events().await?;
    let events_until = now - tenant.settings().events.retention;
    Ok(tenant.core.store().purge(tenant.id(), now, events_until).await?)
}

fn is_running(core: &Core) -> bool {
    !core.store().is_closed()
}

async fn repeat(core: Arc<Core>, job: Job) {
    while is_running(&core) {
        wait_for_next_round(&core, job).await;
        let outcome = match job {
            // The next round does not wait for a slow listener or sender.
            Job::Listeners => listeners::start_due(&core).await.map(drop),
            Job::SenderMail => sender_turns::start_due(&core, Queue::SenderMail).await.map(drop),
            Job::Sms => sender_turns::start_due(&core, Queue::Sms).await.map(drop),
            _ => run(&core, job).await,
        };
        if let Err(cause) = outcome
            && is_running(&core)
        {
            tracing::warn!(job = job.name(), %cause, "background job failed; it will run again");
        }
    }
}

async fn wait_for_next_round(core: &Core, job: Job) {
    match job {
        Job::Mail | Job::SenderMail | Job::Sms | Job::Logout => {
            // A message is queued just before its transaction commits, so give the commit a moment.
            if timeout(Duration::from_secs(1), core.queued.notified()).await.is_ok() {
                sleep(Duration::from_millis(20)).await;
            }
        }
        Job::Listeners => sleep(Duration::from_millis(500)).await,
        Job::Vault | Job::DirectorySync => sleep(Duration::from_secs(15)).await,
        Job::Report => sleep(nodes::REPORT_INTERVAL).await,
        Job::PluginLogs => sleep(Duration::from_secs(2)).await,
        Job::Availability => sleep(Duration::from_secs(5)).await,
        Job::RoleEvents => sleep(Duration::from_secs(2)).await,
        Job::Health | Job::Refusals | Job::Memory => sleep(Duration::from_secs(2)).await,
        Job::EndDates | Job::SearchIndex | Job::Schedules => sleep(Duration::from_secs(5)).await,
        Job::Audit | Job::Keys => sleep(Duration::from_secs(1)).await,
        Job::Purge => sleep(PURGE_INTERVAL.into()).await,
        Job::Erasure => sleep(Duration::from_secs(60)).await,
    }
}

async fn deliver_all_due(core: &Arc<Core>, queue: Queue) -> Result<()> {
    let mut more_may_be_due = true;
    while more_may_be_due && is_running(core) {
        more_may_be_due = delivery::deliver_due(core, queue).await?;
    }
    Ok(())
}

async fn refresh_all_due(core: &Arc<Core>) -> Result<()> {
    let mut more_may_be_due = true;
    while more_may_be_due && is_running(core) {
        more_may_be_due = vault::refresh_due(core).await?;
    }
    Ok(())
}

/// The tenants in use are those in the cache. The purge rotates the keys of the others.
async fn rotate_keys_in_use(core: &Arc<Core>) {
    for tenant in core.tenants_in_use().await {
        if let Err(cause) = keys::rotate_if_due(&tenant).await {
            log_tenant_failure(core, Job::Keys, tenant.id(), &cause);
        }
    }
}

/// The purge starts the syncs of the other tenants.
async fn sync_directories_in_use(core: &Arc<Core>) {
    for known in core.tenants_in_use().await {
        let has_schedule =
            known.setup.enabled_instances().iter().any(|record| record.directory_sync_interval.is_some());
        if has_schedule && let Err(cause) = sync_directories(core, known.id()).await {
            log_tenant_failure(core, Job::DirectorySync, known.id(), &cause);
        }
    }
}

/// Looking the tenant up keeps it in the cache, and so on its schedule.
async fn sync_directories(core: &Arc<Core>, id: &TenantId) -> Result<()> {
    let Some(tenant) = core.tenant(id).await? else { return Ok(()) };
    // A long sync goes on by itself, so that it does not keep the others waiting.
    directory_sync::sync_due(&tenant, Duration::from_secs(60)).await
}

async fn purge_all(core: &Arc<Core>) -> Result<()> {
    if !take_purge_lease(core).await? {
        return Ok(());
    }

    if let Err(cause) = Box::pin(crate::plugin_versions::purge(core)).await {
        log_tenant_failure(core, Job::Purge, &TenantId::default_tenant(), &cause);
    }

    let mut after = String::new();
    loop {
        let page = core.store().tenants("", &after, TENANT_PAGE_SIZE).await?;
        let Some(last) = page.last() else { return Ok(()) };
        after = last.record.id.to_string();

        for stored in page {
            if let Err(cause) = purge_and_rotate_keys(core, &stored.record.id).await {
                log_tenant_failure(core, Job::Purge, &stored.record.id, &cause);
            }
        }
    }
}

/// The lease is never released. It expires just before the next round, so one node purges in each interval.
async fn take_purge_lease(core: &Core) -> Result<bool> {
    let mut tx = core.store().write(&TenantId::default_tenant()).await?;
    let now = core.now();
    if !tx.take_lease("purge", &random_token()?, now, now + PURGE_INTERVAL - Span::secs(5)).await? {
        return Ok(false);
    }
    tx.commit().await?;
    Ok(true)
}

async fn purge_and_rotate_keys(core: &Arc<Core>, id: &TenantId) -> Result<()> {
    if let Some(tenant) = core.tenant(id).await? {
        purge(&tenant).await?;
        keys::rotate_if_due(&tenant).await?;
        directory_sync::sync_due(&tenant, Duration::from_secs(5)).await?;
        plugins::schedule::run_due(&tenant).await;
    }
    Ok(())
}

async fn erase_deleted_tenants(core: &Core) -> Result<()> {
    for id in core.store().deleted_tenants().await? {
        if let Err(cause) = core.store().erase_deleted_tenant(&id).await {
            log_tenant_failure(core, Job::Erasure, &id, &Error::from(cause));
        }
    }
    Ok(())
}

/// One tenant's failure is only logged, so that the round goes on for the others.
fn log_tenant_failure(core: &Core, job: Job, tenant: &TenantId, cause: &Error) {
    if is_running(core) {
        tracing::warn!(job = job.name(), %tenant, %cause, "background job failed; it will run again");
    }
}
