//! What a serving node does in the background.

use std::sync::Arc;
use std::time::Duration;

use mortise_model::{Span, TenantId};
use tokio::time::{sleep, timeout};

use crate::crypto::random_token;
use crate::{Core, Error, Result, Tenant};

const PURGE_EVERY: Span = Span::minutes(10);
const TENANTS_AT_ONCE: i64 = 100;

/// Work that a serving node repeats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Job {
    /// Sends the mail that is due.
    Mail,
    /// Sends the back-channel logouts that are due.
    Logout,
    /// Refreshes the vault's tokens that are about to expire.
    Vault,
    /// Tells the other nodes that this one is running.
    Report,
    /// Frees the memory of idle password hashers.
    Memory,
    /// Rotates the keys of the tenants in use.
    Keys,
    /// Deletes what has expired, and rotates the keys of every tenant.
    Purge,
}

impl Job {
    const ALL: [Self; 7] = [Self::Mail, Self::Logout, Self::Vault, Self::Report, Self::Memory, Self::Keys, Self::Purge];

    fn name(self) -> &'static str {
        match self {
            Self::Mail => "mail",
            Self::Logout => "logout",
            Self::Vault => "vault",
            Self::Report => "report",
            Self::Memory => "memory",
            Self::Keys => "keys",
            Self::Purge => "purge",
        }
    }
}

impl Core {
    /// Starts the jobs, which end when the core is closed.
    pub fn start_jobs(self: &Arc<Self>) {
        for job in Job::ALL {
            tokio::spawn(self.clone().repeat(job));
        }
    }

    /// Runs one round of a job at once.
    pub async fn run_job(self: &Arc<Self>, job: Job) -> Result<()> {
        match job {
            Job::Mail => self.deliver_all_due("mail").await?,
            Job::Logout => self.deliver_all_due("logout").await?,
            Job::Vault => while !self.store.is_closed() && self.refresh_due_vault_tokens().await? {},
            Job::Report => self.report().await?,
            Job::Memory => self.hasher.release_idle_memory(),
            Job::Keys => self.rotate_keys_in_use().await,
            Job::Purge => self.purge_all().await?,
        }
        Ok(())
    }

    async fn repeat(self: Arc<Self>, job: Job) {
        while !self.store.is_closed() {
            self.wait_for_next_round(job).await;
            if let Err(cause) = self.run_job(job).await
                && !self.store.is_closed()
            {
                tracing::warn!(job = job.name(), %cause, "background job failed; it will run again");
            }
        }
    }

    async fn wait_for_next_round(&self, job: Job) {
        match job {
            Job::Mail | Job::Logout => {
                // A message is queued just before its transaction commits, so give the commit a moment.
                if timeout(Duration::from_secs(1), self.outbox.queued.notified()).await.is_ok() {
                    sleep(Duration::from_millis(20)).await;
                }
            }
            Job::Vault => sleep(Duration::from_secs(15)).await,
            Job::Report => sleep(crate::nodes::REPORT_EVERY).await,
            Job::Memory => sleep(Duration::from_secs(2)).await,
            Job::Keys => sleep(Duration::from_secs(1)).await,
            Job::Purge => sleep(PURGE_EVERY.into()).await,
        }
    }

    async fn deliver_all_due(self: &Arc<Self>, queue: &'static str) -> Result<()> {
        while !self.store.is_closed() && self.deliver_due(queue).await? {}
        Ok(())
    }

    /// The tenants in use are those in the cache. The purge rotates the keys of the others.
    async fn rotate_keys_in_use(self: &Arc<Self>) {
        let setups: Vec<_> = self.caches.setups.iter().map(|(_, setup)| setup).collect();
        for setup in setups {
            let tenant = Tenant { core: self.clone(), setup };
            if let Err(cause) = tenant.tend_keys().await {
                self.log_tenant_failure(Job::Keys, tenant.id(), &cause);
            }
        }
    }

    /// One node purges in each period: the lease is left to run out.
    async fn purge_all(self: &Arc<Self>) -> Result<()> {
        let mut tx = self.store.write(&TenantId::default_tenant()).await?;
        if !tx.take_lease("purge", &random_token()?, self.now(), self.now() + PURGE_EVERY - Span::secs(5)).await? {
            return Ok(());
        }
        tx.commit().await?;

        let mut after = String::new();
        loop {
            let page = self.store.tenants("", &after, TENANTS_AT_ONCE).await?;
            let Some(last) = page.last() else { return Ok(()) };
            after = last.record.id.to_string();
            for stored in page {
                if let Err(cause) = self.purge_tenant(&stored.record.id).await {
                    self.log_tenant_failure(Job::Purge, &stored.record.id, &cause);
                }
            }
        }
    }

    async fn purge_tenant(self: &Arc<Self>, id: &TenantId) -> Result<()> {
        if let Some(tenant) = self.tenant(id).await? {
            tenant.purge().await?;
            tenant.tend_keys().await?;
        }
        Ok(())
    }

    /// One tenant's failure is only logged, so that the round goes on for the others.
    fn log_tenant_failure(&self, job: Job, tenant: &TenantId, cause: &Error) {
        if !self.store.is_closed() {
            tracing::warn!(job = job.name(), %tenant, %cause, "background job failed; it will run again");
        }
    }
}

impl Tenant {
    /// Deletes what has expired, and returns the number of rows.
    pub async fn purge(&self) -> Result<u64> {
        Ok(self.core.store.purge(self.id(), self.now(), self.now() - self.settings().events.retention).await?)
    }
}
