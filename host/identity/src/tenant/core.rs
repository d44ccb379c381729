//! What all tenants of a node share.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use moka::sync::Cache;
use mortise_model::domain::OrganizationSignIn;
use mortise_model::{Client, Clock, Digest, IdentityId, TenantId, TenantRecord, Timestamp};
use mortise_net::Network;
use mortise_sandbox::{ManagementRequest, Registry};
use mortise_store::{EventFollower, Location, Reader, Store, StoredTenant, Tx};
use tokio::sync::Notify;

use super::Tenant;
use crate::backlog::Backlog;
use crate::cache::{Caches, SingleFlight};
use crate::crypto::{MasterKey, new_id};
use crate::hashing::{Argon2Cost, Hasher};
use crate::mail::Mailer;
use crate::messages::Catalogues;
use crate::setup::{Definition, NewKey, Owner, PseudonymKey, definition_place};
use crate::throttle::Throttle;
use crate::{Error, Result};

/// Far longer than any guess takes, so that a queue is never dropped while someone stands in it.
const KEEP_GUESS_QUEUES_FOR: Duration = Duration::from_secs(600);

type FollowEvents = fn(&Tenant) -> Box<dyn EventFollower>;
type Manage = fn(Tenant, ManagementRequest) -> BoxFuture<'static, Result<serde_json::Value>>;

pub struct CoreOptions {
    /// The default tenant's issuer, without a final slash.
    pub issuer: String,
    pub database: Location,
    pub master_key: MasterKey,
    pub clock: Arc<dyn Clock>,
    pub plugins: Arc<Registry>,
    pub allows_plugin_install: bool,
    pub organization_sign_in: OrganizationSignIn,
    pub argon2: Argon2Cost,
    pub mailer: Mailer,
    pub messages: Catalogues,
    pub throttle: Throttle,
    /// Makes what follows the events of each transaction. It is passed in, because it uses modules that come later.
    pub follow_events: FollowEvents,
    /// Serves a plugin's operations on users and groups. It is passed in, because their rules are an admin's.
    pub manage: Manage,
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
    /// The default tenant's issuer.
    pub issuer: String,
    pub plugins: Arc<Registry>,
    pub network: Arc<Network>,
    pub messages: Catalogues,
    pub throttle: Throttle,
    pub hasher: Hasher,
    pub allows_plugin_install: bool,
    pub organization_sign_in: OrganizationSignIn,
    pub(crate) store: Store,
    clock: Arc<dyn Clock>,
    pub(crate) master_key: MasterKey,
    pub(crate) caches: Arc<Caches>,
    pub(crate) backlog: Backlog,
    pub(crate) mailer: Mailer,
    pub(super) follow_events: FollowEvents,
    pub(crate) manage: Manage,
    /// Wakes the delivery jobs when a message is queued.
    pub(crate) queued: Notify,
    /// New at each start.
    pub(crate) node_id: String,
    /// When this node's file was last changed. None on a node that has its database to itself.
    pub(crate) configured_at: Mutex<Option<Timestamp>>,
    /// When this node refused its file, unless it has applied one since.
    pub(crate) reload_refused_at: Mutex<Option<Timestamp>>,
    /// Guesses take turns, with one queue for each lockout key and network.
    pub(crate) guess_queues: Cache<(Digest, String), Arc<tokio::sync::Mutex<()>>>,
    pub(crate) vault_refreshes: SingleFlight<(TenantId, IdentityId)>,
}

impl Core {
    /// Opens the database, and checks that the master key is the one that it was written under.
    pub async fn open(options: CoreOptions) -> Result<Arc<Self>, OpenError> {
        let CoreOptions {
            issuer,
            database,
            master_key,
            clock,
            plugins,
            allows_plugin_install,
            organization_sign_in,
            argon2,
            mailer,
            messages,
            throttle,
            follow_events,
            manage,
        } = options;
        let caches = Arc::new(Caches::new());
        let store = Store::open(&database, clock.clone(), caches.clone()).await?;

        for key in store.read(&TenantId::default_tenant()).keys().await? {
            master_key.check(&key.private_key)?;
        }
        for definition in store.read(&TenantId::default_tenant()).definitions().await? {
            master_key.check(&definition.sealed)?;
        }
        caches.follow(store.clone()).await?;

        Ok(Arc::new(Self {
            issuer,
            network: plugins.sandbox().network().clone(),
            plugins,
            messages,
            throttle,
            hasher: Hasher::new(argon2)?,
            allows_plugin_install,
            organization_sign_in,
            store,
            node_id: new_id(clock.now())?,
            clock,
            master_key,
            caches,
            backlog: Backlog::default(),
            mailer,
            follow_events,
            manage,
            queued: Notify::new(),
            configured_at: Mutex::default(),
            reload_refused_at: Mutex::default(),
            guess_queues: Cache::builder().time_to_idle(KEEP_GUESS_QUEUES_FOR).build(),
            vault_refreshes: SingleFlight::default(),
        }))
    }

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

    /// Encrypts and stores a definition. The transaction must hold the tenant's management lock, unless it is the one
    /// that creates the tenant.
    pub async fn define<T: Definition>(&self, tx: &mut Tx, tenant: &TenantId, value: &T, owner: Owner) -> Result<()> {
        let sealed = self.master_key.seal(&definition_place::<T>(tenant, value.id()), value)?;
        Ok(tx.put_definition(T::KIND, value.id(), &sealed, owner.is_file()).await?)
    }

    /// Reads a definition that is no part of a set-up.
    pub async fn definition<T: Definition>(
        &self,
        reader: &mut Reader,
        tenant: &TenantId,
        id: &str,
    ) -> Result<Option<T>> {
        let Some(stored) = reader.definition(T::KIND, id).await? else { return Ok(None) };
        self.master_key.unseal(&definition_place::<T>(tenant, id), &stored.sealed).map(Some)
    }

    /// Stores a new tenant with its keys. Returns false if the id, the host or `owner_key` is taken.
    pub async fn insert_tenant(
        &self,
        tx: &mut Tx,
        record: &TenantRecord,
        owner: Owner,
        owner_key: Option<&str>,
        keys: &[NewKey],
    ) -> Result<bool> {
        let now = self.now();
        let stored = StoredTenant { record: record.clone(), declared: owner.is_file(), created_at: now };
        if !tx.insert_tenant(&stored, owner_key).await? {
            return Ok(false);
        }

        let longest_token = Client::app().access_token_ttl.max(record.settings.lifetimes.registration);
        for key in keys {
            tx.insert_key(&key.seal(&self.master_key, &record.id, now, now, longest_token)?).await?;
        }
        self.define(tx, &record.id, &PseudonymKey::generate()?, Owner::Api).await?;
        for reserved in [Client::APP, Client::CLI] {
            tx.claim_subject(reserved).await?;
        }
        Ok(true)
    }
}
