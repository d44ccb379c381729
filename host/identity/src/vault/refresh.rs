//! Refreshing provider tokens.
//!
//! A provider's refresh token works once. So only one refresh runs at a time for each identity, across all nodes. It
//! runs in a task of its own, which saves the new tokens even if the request that began it is cancelled.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use mortise_model::{Event, Identity, IdentityId, Locale, Origin, Sealed, Span, Timestamp};
use mortise_sandbox::{CallError, contract};
use mortise_store::VaultEntry;

use super::{TABLE, VaultTokens, read, seal};
use crate::crypto::{self, random_token};
use crate::{Core, Error, ErrorKind, Result, Tenant, plugins};

const BATCH_SIZE: i64 = 16;
/// Longer than the longest plugin call and the save after it.
const LEASE_DURATION: Span = Span::minutes(3);
const LEASE_POLL_INTERVAL: Duration = Duration::from_millis(100);
const MAX_LEASE_POLLS: usize = 150;
const SAVE_RETRY_INTERVAL: Duration = Duration::from_secs(1);
const MAX_SAVE_RETRIES: usize = 4;
/// The least time between two refreshes of one entry by the job.
const RETRY_AFTER: Span = Span::minutes(1);
const RETRY_WHILE_DISABLED: Span = Span::hours(1);

/// What came of asking the provider.
enum RefreshOutcome {
    Refreshed(Box<VaultTokens>),
    /// There is no refresh token, or the provider refuses it.
    Dead,
}

/// Refreshes one batch of the tokens that are due. Returns whether more may be due.
pub(crate) async fn refresh_due(core: &Arc<Core>) -> Result<bool> {
    let due = core.store().vault_entries_due(core.now(), BATCH_SIZE).await?;

    let mut refreshes = Vec::new();
    for (tenant, identity) in &due {
        let tenant = core.existing_tenant(tenant).await?;
        let identity = postpone(&tenant, identity).await?;
        if let Some(identity) = identity
            && tenant.setup.record.enabled
        {
            refreshes.push(start_or_join(&tenant, &identity));
        }
    }

    // The cause of each failure has been logged.
    join_all(refreshes).await;
    Ok(!due.is_empty())
}

/// Moves an entry's next refresh back, so that the job does not spin on one that fails. Returns its identity.
async fn postpone(tenant: &Tenant, identity: &IdentityId) -> Result<Option<Identity>> {
    let pause = if tenant.setup.record.enabled { RETRY_AFTER } else { RETRY_WHILE_DISABLED };

    let mut tx = tenant.write().await?;
    tx.postpone_vault_refresh(identity, tenant.now() + pause).await?;
    let identity = tx.identity(identity).await?;
    tx.commit().await?;
    Ok(identity)
}

/// Starts a refresh, or joins the one in progress on this node. Its outcome is in the vault when it ends.
pub(super) fn start_or_join(tenant: &Tenant, identity: &Identity) -> impl Future<Output = Result<()>> + use<> {
    let key = (tenant.id().clone(), identity.id.clone());
    tenant.core.vault_refreshes.run(key, refresh_under_lease(tenant.clone(), identity.clone()))
}

/// The lease keeps other nodes from refreshing the same tokens.
async fn refresh_under_lease(tenant: Tenant, identity: Identity) -> Result<()> {
    let lease = format!("vault/{}", identity.id);
    let holder = random_token()?;
    acquire_lease(&tenant, &lease, &holder).await?;

    let outcome = refresh(&tenant, &identity).await;

    let mut tx = tenant.write().await?;
    tx.release_lease(&lease, &holder).await?;
    tx.commit().await?;
    outcome
}

async fn acquire_lease(tenant: &Tenant, lease: &str, holder: &str) -> Result<()> {
    for _ in 0..MAX_LEASE_POLLS {
        let mut tx = tenant.write().await?;
        let is_acquired = tx.take_lease(lease, holder, tenant.now(), tenant.now() + LEASE_DURATION).await?;
        tx.commit().await?;
        if is_acquired {
            return Ok(());
        }
        tokio::time::sleep(LEASE_POLL_INTERVAL).await;
    }
    Err(Error::busy())
}

async fn refresh(tenant: &Tenant, identity: &Identity) -> Result<()> {
    // Another node may have refreshed the tokens while this one waited for the lease.
    let (sealed, current) = read(tenant, &identity.id).await?;
    if !current.is_refresh_due(tenant.now()) {
        return Ok(());
    }
    let outcome = ask_provider(tenant, identity, &current).await?;

    // The old refresh token is spent. Unless the new one is saved, the user has to connect again.
    for _ in 0..MAX_SAVE_RETRIES {
        match save(tenant, identity, &sealed, &outcome).await {
            Err(error) if error.is_transient() => tokio::time::sleep(SAVE_RETRY_INTERVAL).await,
            saved => return saved,
        }
    }
    save(tenant, identity, &sealed, &outcome).await
}

async fn ask_provider(tenant: &Tenant, identity: &Identity, current: &VaultTokens) -> Result<RefreshOutcome> {
    if current.tokens.refresh_token.is_none() {
        return Ok(RefreshOutcome::Dead);
    }

    let instance = plugins::instance(tenant, &identity.instance).await;
    let instance = instance.map_err(|error| error.recast(ErrorKind::Unavailable))?;
    let runner = instance.runner.confined_to(&current.hosts);
    let services = plugins::services(tenant, instance.id.as_str(), Locale::default());

    match runner.refresh(current.tokens.clone(), services).await {
        Ok(tokens) => {
            let refreshed = VaultTokens::new(tokens, current.hosts.clone(), tenant.now());
            Ok(RefreshOutcome::Refreshed(Box::new(refreshed)))
        }
        Err(CallError::Answer(contract::Error::CredentialsDead(_))) => Ok(RefreshOutcome::Dead),
        Err(_) => Err(Error::unavailable(instance.display_name())),
    }
}

/// Replaces the ciphertext `old`. If the user has reconnected meanwhile, their new tokens stay.
async fn save(tenant: &Tenant, identity: &Identity, old: &Sealed, outcome: &RefreshOutcome) -> Result<()> {
    let mut tx = tenant.write().await?;
    let entry = match outcome {
        RefreshOutcome::Refreshed(tokens) => {
            VaultEntry { refresh_at: next_job_refresh(tokens, tenant.now()), ..seal(tenant, &identity.id, tokens)? }
        }
        RefreshOutcome::Dead => VaultEntry { sealed: None, refresh_at: None, updated_at: tenant.now() },
    };

    // A rotation of the master key may have encrypted the same tokens again meanwhile.
    let place = crypto::place(tenant.id(), TABLE, identity.id.as_str());
    let resealed = tenant.core.master_key.reseal(&place, old)?;
    let is_saved = tx.swap_vault_entry(&identity.id, old, &entry).await?
        || tx.swap_vault_entry(&identity.id, &resealed, &entry).await?;

    if is_saved && matches!(outcome, RefreshOutcome::Dead) {
        let event = Event::VaultReconnectRequired { instance: identity.instance.clone() };
        tx.record(event.by(Origin::server()).about(&identity.user_id));
    }
    Ok(tx.commit().await?)
}

/// When the job next refreshes tokens that were refreshed just now. A provider may give them a lifetime of zero, so
/// the job always pauses. A request that needs them sooner refreshes them itself.
fn next_job_refresh(tokens: &VaultTokens, now: Timestamp) -> Option<Timestamp> {
    tokens.refresh_at.map(|due| due.max(now + RETRY_AFTER))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn pause_after_refresh(expires_in: Option<u32>) -> Option<Span> {
        let now = Timestamp::from_secs(1_800_000_000);
        let tokens = contract::ProviderTokens {
            access_token: "access".to_owned(),
            scheme: "Bearer".to_owned(),
            refresh_token: Some("refresh".to_owned()),
            expires_in,
            scopes: Vec::new(),
            details: Vec::new(),
            extensions: Vec::new(),
        };
        let tokens = VaultTokens::new(tokens, BTreeSet::new(), now);
        next_job_refresh(&tokens, now).map(|at| now.until(at))
    }

    #[test]
    fn the_job_pauses_however_short_lived_the_tokens_are() {
        assert_eq!(pause_after_refresh(Some(0)), Some(RETRY_AFTER));
        assert_eq!(pause_after_refresh(Some(3600)), Some(Span::minutes(55)));
        assert_eq!(pause_after_refresh(None), None);
    }
}
