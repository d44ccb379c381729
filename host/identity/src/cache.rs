//! What a node remembers between requests, and how the change log makes it forget.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use moka::sync::Cache;
use mortise_model::{Change, Digest, GrantId, Session, SessionId, TenantId, UserId};
use mortise_store::{ChangeObserver, Store};

use crate::Result;
use crate::accounts::Account;
use crate::setup::Setup;
use crate::tokens::Verified;

/// How long after the last successful look at the log the cache is still believed. This is the promise that a
/// revocation takes effect everywhere within a second.
const TRUST: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(200);
const PAGE: i64 = 500;
const ENTRIES: u64 = 50_000;

type ByTenant<K, V> = Cache<(TenantId, K), V>;

pub(crate) struct Caches {
    pub(crate) setups: Cache<TenantId, Arc<Setup>>,
    pub(crate) hosts: Cache<(), Arc<HashMap<String, TenantId>>>,
    pub(crate) accounts: ByTenant<UserId, Arc<Account>>,
    pub(crate) sessions: ByTenant<SessionId, Arc<Session>>,
    /// The session of each grant that is not revoked.
    pub(crate) grants: ByTenant<GrantId, SessionId>,
    pub(crate) unrevoked_tokens: ByTenant<String, ()>,
    /// A good signature stays good, so no change touches this one.
    pub(crate) signatures: ByTenant<Digest, Arc<Verified>>,
    /// Counts invalidations. Held while forgetting and while filling, so that neither slips inside the other.
    generation: Mutex<u64>,
    started: Instant,
    trusted_until_millis: AtomicU64,
}

impl Caches {
    pub(crate) fn new() -> Self {
        fn cache<K: Hash + Eq + Send + Sync + 'static, V: Clone + Send + Sync + 'static>(size: u64) -> Cache<K, V> {
            Cache::builder().max_capacity(size).time_to_idle(Duration::from_secs(1800)).build()
        }
        Self {
            setups: cache(5000),
            hosts: cache(1),
            accounts: cache(ENTRIES),
            sessions: cache(ENTRIES),
            grants: cache(ENTRIES),
            unrevoked_tokens: cache(ENTRIES),
            signatures: cache(ENTRIES),
            generation: Mutex::new(0),
            started: Instant::now(),
            trusted_until_millis: AtomicU64::new(0),
        }
    }

    /// A cached value, or else a loaded one. What does not exist is never cached.
    pub(crate) async fn get<K, V>(
        &self,
        cache: &Cache<K, V>,
        key: K,
        load: impl Future<Output = Result<Option<V>>>,
    ) -> Result<Option<V>>
    where
        K: Hash + Eq + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
    {
        if let Some(value) = cache.get(&key).filter(|_| self.is_trusted()) {
            return Ok(Some(value));
        }
        let generation_before = *self.generation();
        // Boxed, so that a hit does not pay for the size of the query's future.
        let loaded = Box::pin(load).await?;
        let generation = self.generation();
        if let Some(value) = loaded.as_ref().filter(|_| *generation == generation_before) {
            cache.insert(key, value.clone());
        }
        Ok(loaded)
    }

    pub(crate) fn is_trusted(&self) -> bool {
        self.started.elapsed() < Duration::from_millis(self.trusted_until_millis.load(Ordering::Acquire))
    }

    fn generation(&self) -> MutexGuard<'_, u64> {
        self.generation.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Follows the change log from `seen` on, for as long as the caches live.
    pub(crate) fn follow(self: &Arc<Self>, store: Store, mut seen: i64) {
        let caches = self.clone();
        tokio::spawn(async move {
            let mut failing = false;
            while !store.is_closed() {
                let outcome = caches.catch_up(&store, &mut seen).await;
                if let (Err(cause), false) = (&outcome, failing || store.is_closed()) {
                    tracing::error!(%cause, "the change log cannot be read; caches are off until it can");
                }
                failing = outcome.is_err();
                tokio::time::sleep(POLL).await;
            }
        });
    }

    async fn catch_up(&self, store: &Store, seen: &mut i64) -> mortise_store::Result<()> {
        let asked_at = self.started.elapsed();
        let head = store.change_head().await?;
        if head != *seen {
            let entries = store.changes_after(*seen, PAGE).await?;
            // Entries are missing if this node has slept through a purge, or the database has been restored.
            let is_complete = entries.first().is_some_and(|first| first.seq == *seen + 1)
                && entries.iter().position(|entry| entry.seq == head).is_some_and(|at| at as i64 == head - *seen - 1);
            if is_complete {
                entries
                    .iter()
                    .take_while(|entry| entry.seq <= head)
                    .for_each(|entry| self.changed(&entry.tenant, &entry.change));
            } else {
                self.changed(&TenantId::default_tenant(), &Change::Everything);
            }
            *seen = head;
        }
        self.trusted_until_millis.store((asked_at + TRUST).as_millis().try_into().unwrap_or(0), Ordering::Release);
        Ok(())
    }
}

impl ChangeObserver for Caches {
    fn changed(&self, tenant: &TenantId, change: &Change) {
        let mut generation = self.generation();
        *generation += 1;
        let tenant = tenant.clone();
        match change.clone() {
            Change::Setup => {
                self.setups.invalidate(&tenant);
                self.hosts.invalidate(&());
            }
            Change::User(id) => self.accounts.invalidate(&(tenant, id)),
            Change::Session(id) => self.sessions.invalidate(&(tenant, id)),
            Change::Grant(id) => self.grants.invalidate(&(tenant, id)),
            Change::Token(id) => self.unrevoked_tokens.invalidate(&(tenant, id)),
            Change::Everything => {
                self.setups.invalidate_all();
                self.hosts.invalidate_all();
                self.accounts.invalidate_all();
                self.sessions.invalidate_all();
                self.grants.invalidate_all();
                self.unrevoked_tokens.invalidate_all();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn get(caches: &Caches, load: impl Future<Output = &'static str>) -> SessionId {
        let key = (TenantId::default_tenant(), GrantId::from("g"));
        caches.get(&caches.grants, key, async { Ok(Some(load.await.into())) }).await.unwrap().unwrap()
    }

    fn trusted() -> Caches {
        let caches = Caches::new();
        caches.trusted_until_millis.store(u64::MAX, Ordering::Release);
        caches
    }

    #[tokio::test]
    async fn a_fill_begun_before_an_invalidation_is_discarded() {
        let caches = trusted();
        get(&caches, async {
            caches.changed(&TenantId::default_tenant(), &Change::Grant("g".into()));
            "stale"
        })
        .await;
        assert_eq!(&*get(&caches, async { "fresh" }).await, "fresh");
        assert_eq!(&*get(&caches, async { "not asked for" }).await, "fresh");
    }

    #[tokio::test]
    async fn a_node_that_cannot_read_the_log_does_not_believe_its_cache() {
        let caches = trusted();
        get(&caches, async { "cached" }).await;
        caches.trusted_until_millis.store(0, Ordering::Release);
        assert_eq!(&*get(&caches, async { "loaded" }).await, "loaded");
    }
}
