//! What issue sync needs of identities: who they are in a tracker, and their tokens for it.

use std::sync::Arc;

use mortise_model::sync::ImsUser;
use mortise_model::{Device, Identity, IdentityId, IdentityState, UserId};
use mortise_sandbox::{Interface, Runner, Services};

use super::VaultTokens;
use crate::messages::Locale;
use crate::setup::ActiveInstance;
use crate::{Error, ErrorKind, Result, Tenant};

impl Tenant {
    /// The connector of an IMS, enabled or not, and what it is lent.
    pub async fn connector(&self, ims: &str) -> Result<(Arc<Runner>, Arc<dyn Services>)> {
        let record = self.setup.ims.get(ims).ok_or_else(|| Error::not_found("IMS"))?;
        let runner = record.runner(&self.core.plugins, self.id()).await;
        let runner = runner.map_err(|cause| ErrorKind::Unavailable.because(format!("The IMS cannot run: {cause}.")))?;
        let services: Arc<dyn Services> = self.services(&record.place(), Locale::default());
        Ok((runner, services))
    }

    /// Links each identity at an instance that stands for the IMS's site to its IMS user, who is created if the
    /// tracker has not shown them yet. So it does not matter which of the two appears first.
    pub async fn link_ims_users(&self, ims: &str) -> Result<()> {
        let (runner, _) = self.connector(ims).await?;
        let Some(site) = runner.authority.as_deref() else { return Ok(()) };
        let mut links = Vec::new();
        for instance in self.active_instances().await {
            if !instance.runner.plugin.exports(Interface::SyncCredentials) {
                continue;
            }
            // The sandbox has logged the cause of a failure, and the next cycle asks again.
            let sites = self.sites_of(&instance).await.unwrap_or_default();
            if sites.iter().any(|known| known.url == site) {
                links.extend(self.new_ims_users(&instance, ims).await?);
            }
        }
        if links.is_empty() {
            return Ok(());
        }
        let mut tx = self.write().await?;
        tx.lock_issues().await?;
        for (person, identity) in &links {
            tx.put_ims_user(person).await?;
            tx.link_ims_user(person, identity).await?;
        }
        Ok(tx.commit().await?)
    }

    async fn new_ims_users(&self, instance: &ActiveInstance, ims: &str) -> Result<Vec<(ImsUser, IdentityId)>> {
        let (mut reader, mut links) = (self.read(), Vec::new());
        for id in reader.unlinked_identities(&instance.id, ims).await? {
            let identity = reader.identity(&id).await?;
            let Some(identity) = identity.filter(|identity| identity.authority == instance.authority()) else {
                continue;
            };
            for remote_id in self.ims_users_of(&identity).await.unwrap_or_default() {
                let (username, display_name) =
                    (identity.profile.username.clone(), identity.profile.display_name.clone());
                links.push((ImsUser { username, display_name, ..ImsUser::new(ims, &remote_id) }, id.clone()));
            }
        }
        Ok(links)
    }

    /// None unless the identity, its user and its instance are in good standing, and it has tokens that work.
    pub async fn tracker_tokens(&self, id: &IdentityId) -> Result<Option<VaultTokens>> {
        let identity = self.read().identity(id).await?;
        let may_sync = |identity: &Identity| {
            let instance = self.setup.instances.get(&identity.instance);
            identity.state == IdentityState::Valid && instance.is_some_and(|record| record.enabled && record.sync)
        };
        let Some(identity) = identity.filter(may_sync) else { return Ok(None) };
        if !self.account(&identity.user_id).await?.is_some_and(|account| account.user.enabled) {
            return Ok(None);
        }
        match self.vault_tokens(&identity).await {
            Err(error) if !error.is_transient() => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// Links an IMS user for an outside sync worker, and returns whether any identity stands for them.
    pub async fn link_for_sync_worker(&self, ims_user: &str, from: &Device) -> Result<bool> {
        let is_linked = !self.identities_behind(ims_user).await?.is_empty();
        self.record(self.event("sync_api.linked", from).with("ims_user", ims_user).with("found", is_linked)).await?;
        Ok(is_linked)
    }

    /// Hands an IMS user's tokens to an outside sync worker, once the audit log says so. With them comes whether any
    /// identity stands for that IMS user.
    pub async fn tokens_for_sync_worker(&self, ims_user: &str, from: &Device) -> Result<(bool, Option<VaultTokens>)> {
        let identities = self.identities_behind(ims_user).await?;
        for (identity, user) in &identities {
            if let Some(tokens) = self.tracker_tokens(identity).await? {
                self.record(self.event("sync_api.token_read", from).about(user).with("ims_user", ims_user)).await?;
                return Ok((true, Some(tokens)));
            }
        }
        self.record(self.event("sync_api.token_missing", from).with("ims_user", ims_user)).await?;
        Ok((!identities.is_empty(), None))
    }

    async fn identities_behind(&self, ims_user: &str) -> Result<Vec<(IdentityId, UserId)>> {
        let ims = ims_user.split_once(':').map(|(ims, _)| ims).unwrap_or_default();
        if !self.setup.ims.get(ims).is_some_and(|record| record.ims.enabled) {
            return Ok(Vec::new());
        }
        self.link_ims_users(ims).await?;
        let identities = self.read().identities_of_ims_user(ims_user).await?;
        Ok(identities)
    }
}
