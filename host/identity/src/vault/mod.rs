//! The provider tokens of identities: encrypted, and refreshed through their plugin before they expire.

mod refresh;
mod trackers;

use std::collections::BTreeSet;

use mortise_model::{HostPattern, Identity, IdentityId, Sealed, Span, Timestamp};
use mortise_sandbox::contract::{ImsSite, ProviderTokens};
use mortise_store::{Tx, VaultEntry};
pub(crate) use refresh::Refreshes;
use serde::{Deserialize, Serialize};

use crate::messages::Locale;
use crate::setup::ActiveInstance;
use crate::{Error, ErrorKind, Result, Tenant, text};

const MARGIN: Span = Span::minutes(5);

/// What the vault holds for one identity.
#[derive(Clone, Serialize, Deserialize)]
pub struct VaultTokens {
    pub tokens: ProviderTokens,
    pub expires_at: Option<Timestamp>,
    /// The hosts that the instance could reach when the person granted them. They go to no other.
    pub hosts: BTreeSet<HostPattern>,
    refresh_at: Option<Timestamp>,
}

impl VaultTokens {
    pub(crate) fn new(tokens: ProviderTokens, hosts: BTreeSet<HostPattern>, now: Timestamp) -> Self {
        let life = tokens.expires_in.map(|seconds| Span::secs(seconds.into()));
        let margin = |life: Span| {
            if tokens.refresh_token.is_some() { MARGIN.min(Span::millis(life.as_millis() / 2)) } else { Span::ZERO }
        };
        let refresh_at = life.map(|life| now + life - margin(life));
        Self { expires_at: life.map(|life| now + life), refresh_at, tokens, hosts }
    }

    fn is_due(&self, now: Timestamp) -> bool {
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

fn reconnect() -> Error {
    ErrorKind::ReconnectRequired.because(text!("The provider no longer accepts the stored token. Connect it again."))
}

impl Tenant {
    pub(crate) async fn vault_state(&self, identity: &IdentityId) -> Result<VaultState> {
        Ok(match self.read().vault_entry(identity).await? {
            None => VaultState::None,
            Some(VaultEntry { sealed: Some(_), .. }) => VaultState::Connected,
            Some(_) => VaultState::Reconnect,
        })
    }

    /// Tokens that work now, refreshed if they are due. Dead ones are never returned.
    pub async fn vault_tokens(&self, identity: &Identity) -> Result<VaultTokens> {
        let (_, held) = self.read_vault(&identity.id).await?;
        if !held.is_due(self.now()) {
            return Ok(held);
        }
        match self.refresh_vault(identity).await {
            Err(error) if error.is_transient() && held.expires_at.is_some_and(|at| self.now() < at) => Ok(held),
            outcome => outcome,
        }
    }

    pub(crate) async fn store_vault_tokens(
        &self,
        tx: &mut Tx,
        identity: &IdentityId,
        tokens: &VaultTokens,
    ) -> Result<()> {
        Ok(tx.put_vault_entry(identity, &self.vault_entry(identity, Some(tokens))?).await?)
    }

    fn vault_entry(&self, identity: &IdentityId, tokens: Option<&VaultTokens>) -> Result<VaultEntry> {
        let sealed = tokens.map(|tokens| self.seal("vault", identity, tokens)).transpose()?;
        Ok(VaultEntry { sealed, refresh_at: tokens.and_then(|tokens| tokens.refresh_at), updated_at: self.now() })
    }

    async fn read_vault(&self, identity: &IdentityId) -> Result<(Sealed, VaultTokens)> {
        let entry = self.read().vault_entry(identity).await?.ok_or_else(|| Error::not_found("vault entry"))?;
        let sealed = entry.sealed.ok_or_else(reconnect)?;
        let tokens = self.unseal("vault", identity, &sealed)?;
        Ok((sealed, tokens))
    }

    /// The IMS sites that an instance stands for.
    pub async fn sites_of(&self, instance: &ActiveInstance) -> Result<Vec<ImsSite>> {
        let sites = instance.runner.sites(self.services(&instance.id, Locale::default())).await;
        sites.map_err(|error| Error::of_call(instance.display_name(), error))
    }

    /// The stable ids under which its instance's sites know an identity.
    pub async fn ims_users_of(&self, identity: &Identity) -> Result<Vec<String>> {
        let instance = self.instance(&identity.instance).await?;
        let ids = instance.runner.ims_users_of(&identity.subject, self.services(&instance.id, Locale::default())).await;
        ids.map_err(|error| Error::of_call(instance.display_name(), error))
    }
}
