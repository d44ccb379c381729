//! What a node remembers between requests, and how a change makes it forget.

mod change_log;
mod hosts;
mod single_flight;
mod snapshot;
mod tokens;

use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};
use std::time::Duration;

use change_log::LogPosition;
pub(crate) use hosts::Hosts;
use moka::sync::Cache;
use mortise_model::{Account, Change, Session, SessionId, TenantId, UserId};
use mortise_store::ChangeObserver;
pub(crate) use single_flight::SingleFlight;
pub(crate) use snapshot::{Outdated, Snapshot};
pub use tokens::CachedToken;
pub(crate) use tokens::TokenStatus;
use tokens::{RecentChanges, Remembered};

use crate::Result;
use crate::setup::{Setup, SetupPart};

const TENANTS: u64 = 5000;
const ENTRIES: u64 = 50_000;
const FORGET_UNUSED_AFTER: Duration = Duration::from_secs(1800);

type ByTenant<K, V> = Cache<(TenantId, K), V>;

pub(crate) struct Caches {
    pub(crate) setups: Cache<TenantId, Arc<Snapshot<Setup, SetupPart>>>,
    pub(crate) hosts: Snapshot<Hosts, TenantId>,
    pub(crate) accounts: ByTenant<UserId, Arc<Account>>,
    pub(crate) sessions: ByTenant<SessionId, Arc<Session>>,
    /// By the token's SHA-256. A good signature stays good, so no change removes one.
    pub(crate) tokens: Cache<[u8; 32], Arc<CachedToken>>,
    recent_changes: RwLock<RecentChanges>,
    /// Counts invalidations. It is held while forgetting and while filling, so that the two cannot interleave.
    generation: Mutex<u64>,
    log: LogPosition,
}

fn cache<K, V>(size: u64) -> Cache<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    Cache::builder().max_capacity(size).time_to_idle(FORGET_UNUSED_AFTER).build()
}

/// The parts of a set-up that these changes touch. None if it has to be read whole.
pub(crate) fn stale_parts(changes: &[Change]) -> Option<Vec<SetupPart>> {
    let mut parts = Vec::new();
    for change in changes {
        match change {
            Change::Setup | Change::Everything => return None,
            Change::Tenant => parts.push(SetupPart::Record),
            Change::Keys => parts.push(SetupPart::Keys),
            Change::Definition { kind, id } => parts.push(SetupPart::Definition { kind: kind.clone(), id: id.clone() }),
            Change::User(_) | Change::Session(_) | Change::Grant(_) | Change::Token(_) | Change::Users => {}
        }
    }
    Some(parts)
}

impl Caches {
    pub(crate) fn new() -> Self {
        Self {
            setups: cache(TENANTS),
            hosts: Snapshot::default(),
            accounts: cache(ENTRIES),
            sessions: cache(ENTRIES),
            tokens: cache(ENTRIES),
            recent_changes: RwLock::default(),
            generation: Mutex::new(1),
            log: LogPosition::new(),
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
        if self.is_trusted()
            && let Some(value) = cache.get(&key)
        {
            return Ok(Some(value));
        }

        let generation_before = *self.generation();
        // Boxed, so that a hit does not pay for the size of the query's future.
        let loaded = Box::pin(load).await?;

        let generation = self.generation();
        if let Some(value) = &loaded
            && *generation == generation_before
        {
            cache.insert(key, value.clone());
        }
        Ok(loaded)
    }

    /// An answer that depends on the records with these ids alone. `ask` runs only if one has changed since.
    pub(crate) async fn recall<T: Clone>(
        &self,
        remembered: &Remembered<T>,
        ids: &[Option<&str>],
        ask: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let earlier = remembered.answer().clone();
        if let Some((generation, answer)) = earlier
            && self.is_unchanged_since(ids, generation)
        {
            return Ok(answer);
        }

        let generation = *self.generation();
        let answer = Box::pin(ask).await?;
        *remembered.answer() = Some((generation, answer.clone()));
        Ok(answer)
    }

    fn is_unchanged_since(&self, ids: &[Option<&str>], generation: u64) -> bool {
        // Check trust first. Once it holds, every change that it vouches for has been noted.
        if !self.is_trusted() {
            return false;
        }
        !self.recent_changes.read().unwrap_or_else(PoisonError::into_inner).has_any_since(ids, generation)
    }

    fn generation(&self) -> MutexGuard<'_, u64> {
        self.generation.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// For when it is not known what has changed.
    fn forget_all(&self) {
        self.setups.invalidate_all();
        self.hosts.clear();
        self.forget_people(&TenantId::default_tenant(), &[Change::Users]);
    }

    fn forget_setup(&self, tenant: &TenantId, changes: &[Change]) {
        let parts = stale_parts(changes);
        if parts.as_ref().is_some_and(Vec::is_empty) {
            return;
        }
        if parts.as_ref().is_none_or(|parts| parts.contains(&SetupPart::Record)) {
            self.hosts.mark_stale(vec![tenant.clone()]);
        }

        let Some(snapshot) = self.setups.get(tenant) else { return };
        match parts {
            Some(parts) => snapshot.mark_stale(parts),
            None => snapshot.clear(),
        }
    }

    fn forget_people(&self, tenant: &TenantId, changes: &[Change]) {
        let mut generation = self.generation();
        *generation += 1;
        let mut recent = self.recent_changes.write().unwrap_or_else(PoisonError::into_inner);

        for change in changes {
            match change {
                Change::User(id) => {
                    self.accounts.invalidate(&(tenant.clone(), id.clone()));
                    recent.add(id.as_str(), *generation);
                }
                Change::Session(id) => {
                    self.sessions.invalidate(&(tenant.clone(), id.clone()));
                    recent.add(id.as_str(), *generation);
                }
                Change::Grant(id) => recent.add(id.as_str(), *generation),
                Change::Token(id) => recent.add(id, *generation),
                Change::Users | Change::Everything => {
                    self.accounts.invalidate_all();
                    self.sessions.invalidate_all();
                    recent.add_all(*generation);
                }
                Change::Tenant | Change::Keys | Change::Definition { .. } | Change::Setup => {}
            }
        }
    }
}

impl ChangeObserver for Caches {
    fn changed(&self, tenant: &TenantId, changes: &[Change]) {
        self.forget_setup(tenant, changes);
        self.forget_people(tenant, changes);
    }
}

#[cfg(test)]
mod tests;
