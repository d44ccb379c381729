//! What a node remembers between requests, and how the change log makes it forget.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};
use std::time::{Duration, Instant};

use moka::sync::Cache;
use mortise_model::{Change, Session, SessionId, TenantId, UserId};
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
    /// By the token's SHA-256. A good signature stays good, so no change touches this one.
    pub(crate) signatures: Cache<[u8; 32], Arc<Verified>>,
    changed: RwLock<Changed>,
    /// Counts invalidations. Held while forgetting and while filling, so that neither slips inside the other.
    generation: Mutex<u64>,
    started: Instant,
    trusted_until_millis: AtomicU64,
}

/// What has changed lately. Few things ever do, so it is cheaper to remember those than to look all the others up.
#[derive(Default)]
struct Changed {
    /// The generation in which each token, grant, session or user was last changed.
    by_id: HashMap<String, u64>,
    /// The generation before which any may have been.
    known_since: u64,
}

impl Changed {
    fn add(&mut self, id: Option<&str>, generation: u64) {
        match id.filter(|_| self.by_id.len() < ENTRIES as usize) {
            Some(id) => _ = self.by_id.insert(id.to_owned(), generation),
            None => *self = Self { by_id: HashMap::new(), known_since: generation },
        }
    }
}

/// An answer, with the generation in which it was asked for.
pub(crate) struct Remembered<T>(Mutex<Option<(u64, T)>>);

impl<T> Remembered<T> {
    pub(crate) fn nothing() -> Self {
        Self(Mutex::new(None))
    }

    fn answer(&self) -> MutexGuard<'_, Option<(u64, T)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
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
            changed: RwLock::default(),
            signatures: cache(ENTRIES),
            generation: Mutex::new(1),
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

    /// An answer that depends on the records with these ids alone. `ask` is needed only if one has changed since.
    pub(crate) async fn recall<T: Clone>(
        &self,
        remembered: &Remembered<T>,
        ids: &[Option<&str>],
        ask: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let earlier = remembered.answer().clone();
        if let Some((_, answer)) = earlier.filter(|(since, _)| self.is_unchanged(ids, *since)) {
            return Ok(answer);
        }
        let generation = *self.generation();
        let answer = Box::pin(ask).await?;
        *remembered.answer() = Some((generation, answer.clone()));
        Ok(answer)
    }

    fn is_unchanged(&self, ids: &[Option<&str>], since: u64) -> bool {
        // Trust comes first: once it holds, every change that it vouches for has been noted.
        let is_trusted = self.is_trusted();
        let changed = self.changed.read().unwrap_or_else(PoisonError::into_inner);
        let is_old = |id: &&str| changed.by_id.get(*id).is_none_or(|changed_in| *changed_in <= since);
        is_trusted && since >= changed.known_since && ids.iter().flatten().all(is_old)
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
        let note = |id| self.changed.write().unwrap_or_else(PoisonError::into_inner).add(id, *generation);
        match change {
            Change::Setup => {
                self.setups.invalidate(&tenant);
                self.hosts.invalidate(&());
            }
            Change::User(id) => {
                self.accounts.invalidate(&(tenant, id.clone()));
                note(Some(&**id));
            }
            Change::Session(id) => {
                self.sessions.invalidate(&(tenant, id.clone()));
                note(Some(&**id));
            }
            Change::Grant(id) => note(Some(&**id)),
            Change::Token(id) => note(Some(id.as_str())),
            Change::Everything => {
                self.setups.invalidate_all();
                self.hosts.invalidate_all();
                self.accounts.invalidate_all();
                self.sessions.invalidate_all();
                note(None);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn get(caches: &Caches, load: impl Future<Output = &'static str>) -> TenantId {
        let load = async { Ok(Some(Arc::new(HashMap::from([(String::new(), load.await.into())])))) };
        caches.get(&caches.hosts, (), load).await.unwrap().unwrap()[""].clone()
    }

    #[tokio::test]
    async fn an_answer_is_asked_for_again_only_after_a_change_that_may_concern_it() {
        let (caches, remembered) = (trusted(), Remembered::nothing());
        let change = |change| caches.changed(&TenantId::default_tenant(), &change);
        let recall = async |answer| caches.recall(&remembered, &[None, Some("a")], async { Ok(answer) }).await.unwrap();
        assert_eq!([recall(0).await, recall(1).await], [0, 0]);
        change(Change::Grant("other".into()));
        assert_eq!(recall(1).await, 0);
        let changes = [
            Change::Token("a".into()),
            Change::Grant("a".into()),
            Change::Session("a".into()),
            Change::User("a".into()),
            Change::Everything,
        ];
        for (concerning, answer) in changes.into_iter().zip(1..) {
            change(concerning);
            assert_eq!([recall(answer).await, recall(99).await], [answer, answer]);
        }

        change(Change::Everything);
        let overtaken = async {
            change(Change::User("a".into()));
            Ok(6)
        };
        caches.recall(&remembered, &[Some("a")], overtaken).await.unwrap();
        assert_eq!(recall(7).await, 7);
        caches.trusted_until_millis.store(0, Ordering::Release);
        assert_eq!(recall(8).await, 8);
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
            caches.changed(&TenantId::default_tenant(), &Change::Setup);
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
