//! Finds tenants. A cached set-up is kept through a change, and only the changed records are read again.

use std::sync::Arc;

use mortise_model::{TenantId, TenantRecord};
use mortise_store::{Reader, Tx};

use super::{Core, Tenant};
use crate::cache::{Hosts, Outdated, stale_parts};
use crate::setup::{Setup, SetupLoader, SetupPart};
use crate::{Error, Result};

impl Core {
    /// Loads what nearly every request needs, so that a node that begins to listen can answer at once.
    pub async fn warm_up(self: &Arc<Self>) -> Result<()> {
        self.refresh_hosts().await?;
        self.tenant(&TenantId::default_tenant()).await?;
        Ok(())
    }

    /// A tenant as it is set up now, enabled or not.
    pub async fn tenant(self: &Arc<Self>, id: &TenantId) -> Result<Option<Tenant>> {
        self.caches.caught_up().await?;
        let setup = match self.caches.setup(id).and_then(|snapshot| snapshot.current()) {
            Some(setup) => Some(setup),
            // Boxed, so that a hit does not pay for the size of the queries' futures.
            None => Box::pin(self.refresh_setup(id)).await?,
        };
        Ok(setup.map(|setup| Tenant { core: self.clone(), setup }))
    }

    pub async fn existing_tenant(self: &Arc<Self>, id: &TenantId) -> Result<Tenant> {
        self.tenant(id).await?.ok_or_else(|| Error::not_found("tenant"))
    }

    /// A tenant as this node last read it, however long ago. It is only for what is public and grants nothing.
    pub fn last_known_tenant(self: &Arc<Self>, id: &TenantId) -> Option<Tenant> {
        let setup = self.caches.setup(id)?.last_known()?;
        Some(Tenant { core: self.clone(), setup })
    }

    /// The tenants that this node has served lately. A set-up that has changed is read again, since on a quiet node
    /// no request does that. The others are not looked up, which would keep them in the cache for ever.
    pub(crate) async fn tenants_in_use(self: &Arc<Self>) -> Vec<Tenant> {
        let snapshots: Vec<_> = self.caches.setups().collect();
        let mut tenants = Vec::new();
        for snapshot in snapshots {
            if let Some(setup) = snapshot.current() {
                tenants.push(Tenant { core: self.clone(), setup });
                continue;
            }
            let Some(outdated) = snapshot.last_known() else { continue };
            match self.tenant(&outdated.record.id).await {
                Ok(tenant) => tenants.extend(tenant),
                Err(cause) => tracing::debug!(tenant = %outdated.record.id, %cause, "a changed set-up cannot be read"),
            }
        }
        tenants
    }

    /// The tenant whose own issuer has this host.
    pub async fn tenant_at(&self, host: &str) -> Result<Option<TenantId>> {
        self.caches.caught_up().await?;
        if let Some(hosts) = self.caches.hosts.current() {
            return Ok(hosts.tenant_at(host));
        }
        let hosts = Box::pin(self.refresh_hosts()).await?;
        Ok(hosts.and_then(|hosts| hosts.tenant_at(host)))
    }

    /// Like [`Self::tenant_at`], as this node last read it.
    pub fn last_known_tenant_at(&self, host: &str) -> Option<TenantId> {
        self.caches.hosts.last_known()?.tenant_at(host)
    }

    pub fn issuer_of(&self, record: &TenantRecord) -> String {
        self.loader().issuer_of(record)
    }

    /// Reads a whole set-up, without the cache. Inside a transaction it includes what that has written.
    pub async fn load_setup(&self, reader: &mut Reader) -> Result<Setup> {
        self.loader().load(reader).await?.ok_or_else(|| Error::not_found("tenant"))
    }

    /// The set-up as a transaction sees it that has just taken the management lock.
    ///
    /// Every earlier holder of that lock has committed its changes to the log. So the cached set-up, with the entries
    /// that this node has not polled yet, is exact.
    pub(super) async fn setup_under_lock(&self, tx: &mut Tx, id: &TenantId) -> Result<Arc<Setup>> {
        // Read the position before the cache. The other way round, a poll in between would hide its entries from both.
        let seen = self.caches.last_seen_change();
        let mut outdated = Outdated::nothing();
        if self.caches.is_trusted()
            && let Some(snapshot) = self.caches.setup(id)
        {
            outdated = snapshot.outdated();
            match stale_parts(&tx.changes_since(seen).await?) {
                Some(parts) => outdated.add_stale(parts),
                None => outdated = Outdated::nothing(),
            }
        }
        self.update_setup(tx, outdated).await?.ok_or_else(|| Error::not_found("tenant"))
    }

    /// The set-up as a management transaction would commit it. `before` is the one that it began with.
    pub(crate) async fn setup_at_commit(&self, tx: &mut Tx, before: &Arc<Setup>) -> Result<Arc<Setup>> {
        let outdated = match stale_parts(tx.uncommitted_changes()) {
            Some(stale) => Outdated { value: Some(before.clone()), stale },
            None => Outdated::nothing(),
        };
        self.update_setup(tx, outdated).await?.ok_or_else(|| Error::not_found("tenant"))
    }

    async fn refresh_setup(&self, id: &TenantId) -> Result<Option<Arc<Setup>>> {
        let mut reader = self.store.read(id);
        let snapshot = self.caches.setup_or_empty(id);
        let setup = snapshot.refresh(|outdated| self.update_setup(&mut reader, outdated)).await?;
        if setup.is_none() {
            // Anyone can ask for a tenant that does not exist, which must not crowd out those that do.
            self.caches.drop_setup(id);
        }
        Ok(setup)
    }

    async fn update_setup(
        &self,
        reader: &mut Reader,
        outdated: Outdated<Setup, SetupPart>,
    ) -> Result<Option<Arc<Setup>>> {
        let setup = match outdated.value {
            Some(earlier) if outdated.stale.is_empty() => return Ok(Some(earlier)),
            Some(earlier) => self.loader().reload(reader, &earlier, &outdated.stale).await?,
            None => self.loader().load(reader).await?,
        };
        Ok(setup.map(Arc::new))
    }

    async fn refresh_hosts(&self) -> Result<Option<Arc<Hosts>>> {
        let load = |outdated| async { Ok(Some(Arc::new(Hosts::load(&self.store, outdated).await?))) };
        self.caches.hosts.refresh(load).await
    }

    fn loader(&self) -> SetupLoader<'_> {
        SetupLoader { master_key: &self.master_key, root_issuer: &self.issuer, clock: self.clock() }
    }
}
