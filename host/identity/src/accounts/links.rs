//! What hangs on an account: identities and their credentials, sessions and consents.

use mortise_model::permission::USERS_WRITE;
use mortise_model::{Identity, IdentityId, IdentityState, Scopes, Session, SessionId, Timestamp, UserId, check_text};
use mortise_store::{SessionsOf, StoredCredential, Tx};
use serde::Serialize;
use utoipa::ToSchema;

use super::Account;
use crate::passwords::PASSWORD;
use crate::vault::VaultState;
use crate::{Caller, Error, ErrorKind, Result, Tenant, text};

#[derive(Serialize, ToSchema)]
pub struct IdentityView {
    #[serde(flatten)]
    pub identity: Identity,
    pub has_password: bool,
    pub credentials: Vec<CredentialView>,
    pub vault: VaultState,
}

#[derive(Serialize, ToSchema)]
pub struct CredentialView {
    pub id: String,
    pub label: String,
    pub created_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
pub struct SessionView {
    #[serde(flatten)]
    pub session: Session,
    /// Whether it is the one that is asking.
    pub current: bool,
}

#[derive(Serialize, ToSchema)]
pub struct ConsentView {
    pub client: String,
    pub scopes: Scopes,
    pub granted_at: Timestamp,
}

impl Account {
    pub(crate) fn identity(&self, id: &IdentityId) -> Result<&Identity> {
        self.identities.iter().find(|identity| identity.id == *id).ok_or_else(|| Error::not_found("identity"))
    }
}

impl Tenant {
    pub async fn view_identities(&self, user: &UserId) -> Result<Vec<IdentityView>> {
        self.existing_account(user).await?;
        let mut views = Vec::new();
        for identity in self.read().identities_of(user).await? {
            let (passwords, others): (Vec<_>, Vec<_>) =
                self.read().credentials_of(&identity.id).await?.into_iter().partition(|stored| stored.id == PASSWORD);
            let credentials = others.into_iter().map(|StoredCredential { id, label, created_at, .. }| CredentialView {
                id,
                label,
                created_at,
            });
            let vault = self.vault_state(&identity.id).await?;
            views.push(IdentityView {
                identity,
                has_password: !passwords.is_empty(),
                credentials: credentials.collect(),
                vault,
            });
        }
        Ok(views)
    }

    /// Removes one of the caller's identities, or just one of its credentials. An identity goes with its last one.
    pub async fn unlink(&self, caller: &Caller, id: &IdentityId, credential: Option<&str>) -> Result<()> {
        let account = self.recently_signed_in(caller).await?;
        let identity = account.identity(id)?;
        caller.require_say_over(identity)?;
        let instances = self.active_instances().await;
        let signs_in = |other: &Identity| {
            other.state == IdentityState::Valid
                && instances.iter().any(|instance| instance.id == other.instance && instance.switches().login)
        };

        let mut tx = self.write().await?;
        tx.lock_user(&identity.user_id).await?;
        if let Some(credential) = credential {
            let stored = own_credential(&mut tx, id, credential).await?;
            tx.delete_credential(id, credential, stored.version).await?;
            tx.record(
                self.act("credential.removed", caller).about(&identity.user_id).with("instance", &*identity.instance),
            );
        }
        if credential.is_none() || tx.credentials_of(id).await?.is_empty() {
            let has_another =
                tx.identities_of(&identity.user_id).await?.iter().any(|other| other.id != *id && signs_in(other));
            ErrorKind::Conflict
                .unless(has_another, text!("That is your last way to sign in. Add another one first."))?;
            self.remove_identity(&mut tx, identity, caller).await?;
        }
        Ok(tx.commit().await?)
    }

    pub(crate) async fn remove_identity(&self, tx: &mut Tx, identity: &Identity, caller: &Caller) -> Result<()> {
        self.end_sessions(tx, SessionsOf::Identity(&identity.id)).await?;
        tx.delete_identity(identity).await?;
        tx.record(self.act("identity.unlinked", caller).about(&identity.user_id).with("instance", &*identity.instance));
        Ok(())
    }

    pub async fn rename_credential(
        &self,
        caller: &Caller,
        id: &IdentityId,
        credential: &str,
        label: String,
    ) -> Result<()> {
        check_text("label", &label, 200)?;
        caller.person()?.0.identity(id)?;
        let mut tx = self.write().await?;
        let stored = own_credential(&mut tx, id, credential).await?;
        if !tx.swap_credential(id, &StoredCredential { label, ..stored }).await? {
            return Err(mortise_store::Error::Conflict.into());
        }
        Ok(tx.commit().await?)
    }

    pub async fn view_sessions(&self, caller: &Caller, user: &UserId) -> Result<Vec<SessionView>> {
        self.existing_account(user).await?;
        let own = caller.person.as_ref().map(|(_, session)| &session.id);
        let sessions = self.read().live_sessions_of(user, self.now()).await?;
        Ok(sessions.into_iter().map(|session| SessionView { current: Some(&session.id) == own, session }).collect())
    }

    /// Ends one of a user's sessions, or all. Returns how many there were.
    pub async fn end_sessions_of(&self, caller: &Caller, user: &UserId, only: Option<&SessionId>) -> Result<usize> {
        if caller.subject != **user {
            caller.require(USERS_WRITE)?;
            caller.require_cover(&self.setup.dormant_rights_of(&*self.existing_account(user).await?))?;
        }
        if let Some(id) = only {
            self.session(id)
                .await?
                .filter(|session| session.user_id == *user)
                .ok_or_else(|| Error::not_found("session"))?;
        }
        self.revoke_sessions(
            only.map_or(SessionsOf::User(user), SessionsOf::Id),
            self.act("session.ended", caller).about(user),
        )
        .await
    }

    pub async fn view_consents(&self, user: &UserId) -> Result<Vec<ConsentView>> {
        let consents = self.read().consents_of(user).await?.into_iter();
        Ok(consents
            .map(|given| ConsentView { client: given.client, scopes: given.scopes, granted_at: given.granted_at })
            .collect())
    }

    /// Withdraws a consent, and with it every token that the client holds for the caller.
    pub async fn withdraw_consent(&self, caller: &Caller, client: &str) -> Result<()> {
        let (user, mut tx) = (&caller.person()?.0.user.id, self.write().await?);
        if !tx.delete_consent(user, client).await? {
            return Err(Error::not_found("consent"));
        }
        tx.delete_grants_of(user, client).await?;
        tx.record(self.act("consent.withdrawn", caller).about(user).with("client", client));
        Ok(tx.commit().await?)
    }
}

async fn own_credential(tx: &mut Tx, identity: &IdentityId, id: &str) -> Result<StoredCredential> {
    let found = tx.credentials_of(identity).await?.into_iter().find(|stored| stored.id == id && id != PASSWORD);
    found.ok_or_else(|| Error::not_found("credential"))
}
