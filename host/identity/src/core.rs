use std::collections::HashMap;
use std::sync::Arc;

use mortise_model::{Clock, TenantId, Timestamp};
use mortise_sandbox::Registry;
use mortise_store::{Location, Store};

use crate::cache::Caches;
use crate::crypto::MasterKey;
use crate::messages::Catalogues;
use crate::outbox::{Mailer, Outbox};
use crate::passwords::{Argon2Cost, Hasher};
use crate::setup::Setup;
use crate::signin::Guessers;
use crate::throttle::Throttle;
use crate::vault::Refreshes;
use crate::{Error, Result, Tenant};

pub struct CoreOptions {
    /// The default tenant's issuer, without a final slash.
    pub issuer: String,
    pub database: Location,
    pub master_key: MasterKey,
    pub clock: Arc<dyn Clock>,
    pub plugins: Arc<Registry>,
    pub argon2: Argon2Cost,
    pub mailer: Mailer,
    pub throttle: Throttle,
}

/// Why a node cannot start.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error(transparent)]
    Store(#[from] mortise_store::Error),
    #[error(transparent)]
    MasterKey(#[from] crate::crypto::UnsealError),
    #[error(transparent)]
    Other(#[from] Error),
}

/// What all tenants of a node share.
pub struct Core {
    pub issuer: String,
    pub plugins: Arc<Registry>,
    pub messages: Catalogues,
    pub throttle: Throttle,
    pub(crate) store: Store,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) master_key: MasterKey,
    pub(crate) caches: Arc<Caches>,
    pub(crate) hasher: Hasher,
    pub(crate) outbox: Outbox,
    pub(crate) node: crate::nodes::Node,
    pub(crate) vault_refreshes: Refreshes,
    pub(crate) guessers: Guessers,
}

impl Core {
    /// Opens the database, and checks that the master key is the one that it was written under.
    pub async fn open(options: CoreOptions) -> Result<Arc<Self>, OpenError> {
        let CoreOptions { issuer, database, master_key, clock, plugins, argon2, mailer, throttle } = options;
        let caches = Arc::new(Caches::new());
        let store = Store::open(&database, clock.clone(), caches.clone()).await?;
        for key in store.read(&TenantId::default_tenant()).keys().await? {
            master_key.check(&key.private_key)?;
        }
        for definition in store.read(&TenantId::default_tenant()).definitions().await? {
            master_key.check(&definition.sealed)?;
        }
        caches.follow(store.clone(), store.change_head().await?);
        Ok(Arc::new(Self {
            issuer,
            plugins,
            messages: Catalogues::built_in().map_err(Error::internal)?,
            throttle,
            node: crate::nodes::Node::new(clock.now())?,
            store,
            clock,
            master_key,
            caches,
            hasher: Hasher::new(argon2)?,
            outbox: Outbox::new(mailer),
            vault_refreshes: Refreshes::default(),
            guessers: Guessers::default(),
        }))
    }

    /// Lets vault refreshes in progress save what they got, then closes the database.
    pub async fn close(&self) {
        self.vault_refreshes.finish().await;
        // It runs out by itself if the database is away.
        let _ = tokio::time::timeout(std::time::Duration::from_secs(1), self.withdraw_report()).await;
        self.store.close().await;
    }

    /// For the issue sync, which keeps its own tables.
    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn clock(&self) -> Arc<dyn Clock> {
        self.clock.clone()
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    /// Whether this node has lately been able to read its database.
    pub fn is_ready(&self) -> bool {
        self.caches.is_trusted()
    }

    /// A tenant as it is set up now, enabled or not.
    pub async fn tenant(self: &Arc<Self>, id: &TenantId) -> Result<Option<Tenant>> {
        let load = async { Ok(Setup::load(self, &mut self.store.read(id)).await?.map(Arc::new)) };
        let setup = self.caches.get(&self.caches.setups, id.clone(), load).await?;
        Ok(setup.map(|setup| Tenant { core: self.clone(), setup }))
    }

    pub async fn existing_tenant(self: &Arc<Self>, id: &TenantId) -> Result<Tenant> {
        self.tenant(id).await?.ok_or_else(|| Error::not_found("tenant"))
    }

    /// The tenant whose own issuer has this host.
    pub async fn tenant_at(&self, host: &str) -> Result<Option<TenantId>> {
        let load = async { Ok(Some(Arc::new(HashMap::from_iter(self.store.tenant_hosts().await?)))) };
        let hosts = self.caches.get(&self.caches.hosts, (), load).await?;
        Ok(hosts.filter(|hosts| !hosts.is_empty()).and_then(|hosts| hosts.get(&host.to_ascii_lowercase()).cloned()))
    }
}
