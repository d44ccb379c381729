//! What a serving node does in the background.

use std::sync::Arc;
use std::time::Duration;

use mortise_model::{Span, TenantId};

use crate::crypto::random_token;
use crate::{Core, Result, Tenant};

const PURGE_EVERY: Span = Span::minutes(10);
const TENANTS_AT_ONCE: i64 = 100;

impl Core {
    /// Starts the jobs, which end when the core is closed.
    pub fn start_jobs(self: &Arc<Self>) {
        for queue in crate::outbox::Message::QUEUES {
            self.repeat(queue, move |core| async move {
                // A message is queued just before its transaction commits.
                if tokio::time::timeout(Duration::from_secs(1), core.outbox.queued.notified()).await.is_ok() {
                    tokio::time::sleep(Duration::from_millis(20)).await;
                }
                while !core.store.is_closed() && core.deliver_due(queue).await? {}
                Ok(())
            });
        }
        self.repeat("vault", |core| async move {
            tokio::time::sleep(Duration::from_secs(15)).await;
            while !core.store.is_closed() && core.refresh_due_vault_tokens().await? {}
            Ok(())
        });
        self.repeat("report", |core| async move {
            tokio::time::sleep(crate::nodes::REPORT_EVERY).await;
            core.report().await
        });
        self.repeat("memory", |core| async move {
            tokio::time::sleep(Duration::from_secs(2)).await;
            core.hasher.release_idle_memory();
            Ok(())
        });
        self.repeat("keys", |core| async move {
            tokio::time::sleep(Duration::from_secs(1)).await;
            // The tenants in use. The others are tended with the purge.
            let setups: Vec<_> = core.caches.setups.iter().map(|(_, setup)| setup).collect();
            for setup in setups {
                Tenant { core: core.clone(), setup }.tend_keys().await?;
            }
            Ok(())
        });
        self.repeat("purge", |core| async move {
            tokio::time::sleep(PURGE_EVERY.into()).await;
            core.purge_all().await
        });
    }

    fn repeat<F>(self: &Arc<Self>, job: &'static str, round: impl Fn(Arc<Self>) -> F + Send + 'static)
    where
        F: Future<Output = Result<()>> + Send,
    {
        let core = self.clone();
        tokio::spawn(async move {
            while !core.store.is_closed() {
                if let (Err(cause), false) = (round(core.clone()).await, core.store.is_closed()) {
                    tracing::warn!(job, %cause, "background job failed; it will run again");
                }
            }
        });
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
                let Some(tenant) = self.tenant(&stored.record.id).await? else { continue };
                tenant.purge().await?;
                tenant.tend_keys().await?;
            }
        }
    }
}

impl Tenant {
    /// Deletes what has expired, and returns the number of rows.
    pub async fn purge(&self) -> Result<u64> {
        Ok(self.core.store.purge(self.id(), self.now(), self.now() - self.settings().events.retention).await?)
    }
}
