//! Asks directories whether people are still there, and in which groups.

use std::sync::Arc;

use mortise_model::{Identity, IdentityId, IdentityState, NewEvent, Profile, Session, UserId};
use mortise_sandbox::Interface;
use mortise_sandbox::contract::Standing;
use mortise_store::SessionsOf;

use super::exchange::disabled;
use super::profile::{checked_profile, without_move};
use crate::accounts::Account;
use crate::messages::Locale;
use crate::setup::{Defined, InstanceRecord};
use crate::{Error, Result, Tenant};

impl Tenant {
    /// Checks that a session's instance still signs people in and, where it can tell, still knows this person.
    pub(crate) async fn revalidate(&self, session: &Session) -> Result<()> {
        self.setup
            .instances
            .get(&session.instance)
            .filter(|instance| instance.enabled && instance.login)
            .ok_or_else(disabled)?;
        if session.revalidated {
            let identity = self.read().identity(&session.identity_id).await?.ok_or_else(disabled)?;
            let profile = self.present_profile(&identity).await?.ok_or_else(disabled)?;
            self.store_profile(&identity, &profile).await?;
        }
        self.revalidate_others(&session.user_id, &session.identity_id).await
    }

    /// Groups count whichever identity a user signs in with, so their other identities are checked too. And someone
    /// who has left the directory that provisions users is not let in by a password or a passkey that they have added.
    pub(super) async fn revalidate_others(&self, user: &UserId, besides: &IdentityId) -> Result<()> {
        let account = self.account(user).await?.ok_or_else(disabled)?;
        for identity in &account.identities {
            if identity.id == *besides || identity.state != IdentityState::Valid {
                continue;
            }
            let Some(record) = self.setup.instances.get(&identity.instance) else { continue };
            let gives_groups = record.enabled && !identity.profile.groups.is_empty();
            if !record.provision && !gives_groups {
                continue;
            }
            if !self.is_revalidated(record, identity).await {
                continue;
            }
            if !record.enabled {
                tracing::warn!(tenant = %self.id(), instance = %record.id, "sign-in refused: the directory that provisioned the user is disabled");
                return Err(Error::unavailable(record.display_name()));
            }

            let is_present = self.refresh_from_directory(identity).await?;
            if !is_present && record.provision {
                return Err(disabled());
            }
        }
        Ok(())
    }

    /// Asks every directory that knows a user for their present groups. Fails if one cannot be asked.
    pub(crate) async fn refresh_groups(&self, account: &Account) -> Result<()> {
        for identity in &account.identities {
            let Some(record) = self.setup.instances.get(&identity.instance) else { continue };
            if record.enabled && identity.state == IdentityState::Valid && self.is_revalidated(record, identity).await {
                self.refresh_from_directory(identity).await?;
            }
        }
        Ok(())
    }

    /// Whether an identity's provider has to be asked. While its plugin cannot run, the identity itself remembers.
    async fn is_revalidated(&self, record: &Arc<Defined<InstanceRecord>>, identity: &Identity) -> bool {
        match self.activate(record).await {
            Ok(instance) => instance.runner.plugin.exports(Interface::Revalidation),
            Err(_) => identity.revalidated,
        }
    }

    /// Stores what the directory says now, apart from a new address. Returns whether the person is still there.
    async fn refresh_from_directory(&self, identity: &Identity) -> Result<bool> {
        let Some(profile) = self.present_profile(identity).await? else { return Ok(false) };
        self.store_profile(identity, &without_move(identity, profile)).await?;
        Ok(true)
    }

    /// None if the person is gone, which takes the identity's groups and ends its sessions, or with `provision` all.
    async fn present_profile(&self, identity: &Identity) -> Result<Option<Profile>> {
        let instance = self.instance(&identity.instance).await?;
        let standing =
            instance.runner.revalidate(&identity.subject, self.services(&instance.id, Locale::default())).await;
        if let Standing::Present(profile) = standing.map_err(|_| Error::unavailable(instance.display_name()))? {
            return checked_profile(&instance, profile).map(Some);
        }
        let mut tx = self.write().await?;
        tx.set_identity_profile(identity, &Profile { groups: Vec::new(), ..identity.profile.clone() }).await?;
        let which =
            if instance.provision { SessionsOf::User(&identity.user_id) } else { SessionsOf::Identity(&identity.id) };
        self.end_sessions(&mut tx, which).await?;
        tx.record(NewEvent::new("identity.gone", self.now()).about(&identity.user_id).with("instance", &*instance.id));
        tx.commit().await?;
        Ok(None)
    }

    async fn store_profile(&self, identity: &Identity, profile: &Profile) -> Result<()> {
        if *profile == identity.profile {
            return Ok(());
        }
        let mut tx = self.write().await?;
        self.refresh_profile(&mut tx, identity, profile).await?;
        Ok(tx.commit().await?)
    }
}
