//! A provider's refresh token works once. So one refresh runs at a time for each identity, on all nodes together,
//! and in a task of its own, which saves what it gets even if the request that began it is cancelled.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared, join_all};
use mortise_model::{Identity, IdentityId, NewEvent, Sealed, Span, TenantId, Timestamp};
use mortise_sandbox::{CallError, contract};

use super::{VaultTokens, reconnect};
use crate::crypto::random_token;
use crate::messages::Locale;
use crate::{Core, Error, ErrorKind, Result, Tenant};

/// Longer than the longest plugin call and the saving after it.
const LEASE: Span = Span::minutes(3);
const LEASE_POLL: Duration = Duration::from_millis(100);
const LEASE_POLLS: usize = 150;
const SAVE_TRIES: usize = 5;
const RETRY_AFTER: Span = Span::minutes(1);
const RETRY_WHILE_DISABLED: Span = Span::hours(1);
const BATCH: i64 = 16;

type Refresh = Shared<BoxFuture<'static, Result<VaultTokens>>>;

/// The refreshes in progress on this node.
#[derive(Default)]
pub(crate) struct Refreshes(Mutex<HashMap<(TenantId, IdentityId), Refresh>>);

impl Refreshes {
    fn running(&self) -> MutexGuard<'_, HashMap<(TenantId, IdentityId), Refresh>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) async fn finish(&self) {
        let running: Vec<Refresh> = self.running().values().cloned().collect();
        join_all(running).await;
    }
}

impl Core {
    /// Refreshes the tokens that are due. Returns whether more may be.
    pub(crate) async fn refresh_due_vault_tokens(self: &Arc<Self>) -> Result<bool> {
        let due = self.store.vault_entries_due(self.now(), BATCH).await?;
        let mut refreshes = Vec::new();
        for (tenant, identity) in &due {
            let tenant = self.existing_tenant(tenant).await?;
            // Whatever comes of it, this entry waits its turn before it is tried again.
            let is_enabled = tenant.setup.record.enabled;
            let pause = if is_enabled { RETRY_AFTER } else { RETRY_WHILE_DISABLED };
            let mut tx = tenant.write().await?;
            tx.postpone_vault_refresh(identity, self.now() + pause).await?;
            let identity = tx.identity(identity).await?.filter(|_| is_enabled);
            tx.commit().await?;
            refreshes.extend(identity.map(|identity| tenant.refresh_vault(&identity)));
        }
        // The cause of each failure has been logged.
        join_all(refreshes).await;
        Ok(!due.is_empty())
    }
}

impl Tenant {
    /// Begins a refresh, or joins the one in progress.
    pub(super) fn refresh_vault(&self, identity: &Identity) -> Refresh {
        let key = (self.id().clone(), identity.id.clone());
        let start = |key: &(TenantId, IdentityId)| {
            let (tenant, identity, key) = (self.clone(), identity.clone(), key.clone());
            let task = tokio::spawn(async move {
                let outcome = tenant.refresh_under_lease(&identity).await;
                tenant.core.vault_refreshes.running().remove(&key);
                outcome
            });
            task.map(|joined| joined.map_err(Error::internal)?).boxed().shared()
        };
        self.core.vault_refreshes.running().entry(key).or_insert_with_key(start).clone()
    }

    async fn refresh_under_lease(&self, identity: &Identity) -> Result<VaultTokens> {
        let (lease, holder) = (format!("vault/{}", identity.id), random_token()?);
        for _ in 0..LEASE_POLLS {
            let mut tx = self.write().await?;
            let is_ours = tx.take_lease(&lease, &holder, self.now(), self.now() + LEASE).await?;
            tx.commit().await?;
            if is_ours {
                let outcome = self.refresh_now(identity).await;
                let mut tx = self.write().await?;
                tx.release_lease(&lease, &holder).await?;
                tx.commit().await?;
                return outcome;
            }
            tokio::time::sleep(LEASE_POLL).await;
        }
        Err(Error::busy())
    }

    async fn refresh_now(&self, identity: &Identity) -> Result<VaultTokens> {
        // Another node may have refreshed them while this one waited.
        let (sealed, held) = self.read_vault(&identity.id).await?;
        if !held.is_due(self.now()) {
            return Ok(held);
        }
        let fresh = self.ask_provider(identity, &held).await?;
        let mut saved = self.save_refresh(identity, &sealed, fresh.as_ref()).await;
        // The old refresh token is spent, so giving up here would lose the link.
        for _ in 1..SAVE_TRIES {
            if saved.as_ref().is_err_and(Error::is_transient) {
                tokio::time::sleep(LEASE_POLL * 10).await;
                saved = self.save_refresh(identity, &sealed, fresh.as_ref()).await;
            }
        }
        if saved? { fresh.ok_or_else(reconnect) } else { Ok(self.read_vault(&identity.id).await?.1) }
    }

    /// None if the tokens are dead.
    async fn ask_provider(&self, identity: &Identity, held: &VaultTokens) -> Result<Option<VaultTokens>> {
        if held.tokens.refresh_token.is_none() {
            return Ok(None);
        }
        let instance = self.instance(&identity.instance).await.map_err(|error| error.recast(ErrorKind::Unavailable))?;
        let runner = instance.runner.confined_to(&held.hosts);
        match runner.refresh(held.tokens.clone(), self.services(&instance.id, Locale::default())).await {
            Ok(tokens) => Ok(Some(VaultTokens::new(tokens, held.hosts.clone(), self.now()))),
            Err(CallError::Answer(contract::Error::CredentialsDead(_))) => Ok(None),
            Err(_) => Err(Error::unavailable(instance.display_name())),
        }
    }

    /// Returns false if the person has reconnected meanwhile.
    async fn save_refresh(&self, identity: &Identity, old: &Sealed, fresh: Option<&VaultTokens>) -> Result<bool> {
        let mut tx = self.write().await?;
        let mut entry = self.vault_entry(&identity.id, fresh)?;
        entry.refresh_at = fresh.and_then(|fresh| next_turn(fresh, self.now()));
        // A rotation of the master key may have rewritten the same tokens meanwhile.
        let rotated = self.core.master_key.reseal(&crate::tenant::place(self.id(), "vault", &identity.id), old)?;
        let saved = tx.swap_vault_entry(&identity.id, old, &entry).await?
            || tx.swap_vault_entry(&identity.id, &rotated, &entry).await?;
        if saved && fresh.is_none() {
            tx.record(
                NewEvent::new("vault.reconnect_required", self.now())
                    .about(&identity.user_id)
                    .with("instance", &*identity.instance),
            );
        }
        tx.commit().await?;
        Ok(saved)
    }
}

/// When the job next refreshes tokens that were refreshed just now. A provider may give them no lifetime at all, so
/// there is always a pause; whoever needs them sooner has them refreshed then.
fn next_turn(fresh: &VaultTokens, now: Timestamp) -> Option<Timestamp> {
    fresh.refresh_at.map(|due| due.max(now + RETRY_AFTER))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_job_pauses_however_short_lived_the_tokens_are() {
        let now = Timestamp::from_secs(1_800_000_000);
        let pause = |expires_in: Option<u32>| {
            let tokens = contract::ProviderTokens {
                access_token: "access".to_owned(),
                scheme: "Bearer".to_owned(),
                refresh_token: Some("refresh".to_owned()),
                expires_in,
                scopes: Vec::new(),
                details: Vec::new(),
                extensions: Vec::new(),
            };
            next_turn(&VaultTokens::new(tokens, BTreeSet::new(), now), now).map(|at| now.until(at))
        };
        assert_eq!(pause(Some(0)), Some(RETRY_AFTER));
        assert_eq!(pause(Some(3600)), Some(Span::minutes(55)));
        assert_eq!(pause(None), None);
    }
}
