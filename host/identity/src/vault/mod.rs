//! The provider tokens of identities. They are encrypted, and refreshed through their plugin before they expire.

mod refresh;

use std::collections::BTreeSet;

use mortise_model::{HostPattern, Identity, IdentityId, Locale, Sealed, Span, Timestamp};
use mortise_sandbox::contract::{ImsSite, ProviderTokens};
use mortise_store::{Tx, VaultEntry};
pub(crate) use refresh::refresh_due;
use serde::{Deserialize, Serialize};

use crate::setup::ActiveInstance;
use crate::{Error, ErrorKind, Result, Tenant, plugins, text};

const TABLE: &str = "vault";
/// How long before they expire tokens are refreshed. Short-lived ones are refreshed after half their lifetime.
const REFRESH_MARGIN: Span = Span::minutes(5);

/// What the vault holds for one identity.
#[derive(Clone, Serialize, Deserialize)]
pub struct VaultTokens {
    pub tokens: ProviderTokens,
    pub expires_at: Option<Timestamp>,
    /// The hosts that the instance could reach when the user granted the tokens. They are sent to no other host.
    pub hosts: BTreeSet<HostPattern>,
    refresh_at: Option<Timestamp>,
}

impl VaultTokens {
    pub(crate) fn new(tokens: ProviderTokens, hosts: BTreeSet<HostPattern>, now: Timestamp) -> Self {
        let Some(seconds) = tokens.expires_in else {
            return Self { tokens, expires_at: None, hosts, refresh_at: None };
        };
        let lifetime = Span::secs(seconds.into());
        let expires_at = now + lifetime;

        // Without a refresh token they are used until they expire, and are then marked as dead.
        let margin = match tokens.refresh_token {
            Some(_) => REFRESH_MARGIN.min(Span::millis(lifetime.as_millis() / 2)),
            None => Span::ZERO,
        };
        Self { tokens, expires_at: Some(expires_at), hosts, refresh_at: Some(expires_at - margin) }
    }

    fn is_refresh_due(&self, now: Timestamp) -> bool {
        self.refresh_at.is_some_and(|at| at <= now)
    }
}

/// Whether an identity has provider tokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum VaultState {
    None,
    Connected,
    /// The tokens are dead, and the person must grant new ones.
    Reconnect,
}

pub async fn state(tenant: &Tenant, identity: &IdentityId) -> Result<VaultState> {
    Ok(match tenant.read().vault_entry(identity).await? {
        None => VaultState::None,
        Some(VaultEntry { sealed: Some(_), .. }) => VaultState::Connected,
        Some(VaultEntry { sealed: None, .. }) => VaultState::Reconnect,
    })
}

/// An identity's tokens, refreshed first if that is due. Dead tokens are never returned.
pub async fn tokens(tenant: &Tenant, identity: &Identity) -> Result<VaultTokens> {
    let (_, current) = read(tenant, &identity.id).await?;
    if !current.is_refresh_due(tenant.now()) {
        return Ok(current);
    }

    match refresh_and_read(tenant, identity).await {
        // While the provider is unavailable, the current tokens serve until they expire.
        Err(error) if error.is_transient() && current.expires_at.is_some_and(|at| tenant.now() < at) => Ok(current),
        outcome => outcome,
    }
}

/// Takes note that a tracker has turned down the token in `authorization`. It is refreshed, or else marked as dead.
pub async fn reject(tenant: &Tenant, id: &IdentityId, authorization: &str) -> Result<()> {
    let Some(identity) = tenant.read().identity(id).await? else { return Ok(()) };
    let (sealed, current) = match read(tenant, id).await {
        Ok(found) => found,
        Err(error) if error.is_transient() => return Err(error),
        Err(_) => return Ok(()),
    };
    // The person may have connected again meanwhile.
    if !authorization.ends_with(&current.tokens.access_token) {
        return Ok(());
    }

    let due = seal(tenant, id, &VaultTokens { refresh_at: Some(tenant.now()), ..current })?;
    let mut tx = tenant.write().await?;
    tx.swap_vault_entry(id, &sealed, &due).await?;
    tx.commit().await?;

    // If the refresh fails, the cause is logged and the job tries again.
    refresh::start_or_join(tenant, &identity).await.ok();
    Ok(())
}

async fn refresh_and_read(tenant: &Tenant, identity: &Identity) -> Result<VaultTokens> {
    refresh::start_or_join(tenant, identity).await?;
    let (_, refreshed) = read(tenant, &identity.id).await?;
    Ok(refreshed)
}

pub(crate) async fn store(tenant: &Tenant, tx: &mut Tx, identity: &IdentityId, tokens: &VaultTokens) -> Result<()> {
    let entry = seal(tenant, identity, tokens)?;
    tx.clear_token_refusal(identity).await?;
    Ok(tx.put_vault_entry(identity, &entry).await?)
}

/// Stores tokens that another server has obtained, as if this instance had.
pub async fn store_imported(
    tenant: &Tenant,
    tx: &mut Tx,
    identity: &IdentityId,
    instance: &ActiveInstance,
    tokens: ProviderTokens,
) -> Result<()> {
    let tokens = VaultTokens::new(tokens, instance.runner.hosts().clone(), tenant.now());
    store(tenant, tx, identity, &tokens).await
}

/// The IMS sites that an instance stands for.
pub async fn sites_of(tenant: &Tenant, instance: &ActiveInstance) -> Result<Vec<ImsSite>> {
    let services = plugins::services(tenant, instance.id.as_str(), Locale::default());
    let sites = instance.runner.sites(services).await;
    sites.map_err(|error| Error::of_call(instance.display_name(), error))
}

/// The stable ids under which its instance's sites know an identity.
pub async fn ims_users_of(tenant: &Tenant, identity: &Identity) -> Result<Vec<String>> {
    let instance = plugins::instance(tenant, &identity.instance).await?;
    let services = plugins::services(tenant, instance.id.as_str(), Locale::default());
    let ids = instance.runner.ims_users_of(&identity.subject, services).await;
    ids.map_err(|error| Error::of_call(instance.display_name(), error))
}

fn seal(tenant: &Tenant, identity: &IdentityId, tokens: &VaultTokens) -> Result<VaultEntry> {
    let sealed = tenant.seal(TABLE, identity.as_str(), tokens)?;
    Ok(VaultEntry { sealed: Some(sealed), refresh_at: tokens.refresh_at, updated_at: tenant.now() })
}

/// The stored ciphertext, and the tokens in it. Fails if they are dead.
async fn read(tenant: &Tenant, identity: &IdentityId) -> Result<(Sealed, VaultTokens)> {
    let Some(entry) = tenant.read().vault_entry(identity).await? else {
        return Err(Error::not_found("vault entry"));
    };
    let Some(sealed) = entry.sealed else {
        let text = text!("The provider no longer accepts the stored token. Connect it again.");
        return Err(ErrorKind::ReconnectRequired.because(text));
    };
    let tokens = tenant.unseal(TABLE, identity.as_str(), &sealed)?;
    Ok((sealed, tokens))
}
