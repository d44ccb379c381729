//! What a strategy has vouched for, and how that is stored as an identity.

use std::sync::Arc;

use mortise_model::{
    Identity, IdentityState, Instance, Invalid, Profile, SessionId, TenantId, UserId, check_name, check_text,
};
use mortise_sandbox::Interface;
use mortise_sandbox::contract::{Authenticated, Credential, CredentialChange};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};

use super::attempt::Proven;
use super::profile::{checked_profile, same_address, without_move};

use super::exchange::breach;
use crate::accounts::withdraw_password_links;
use crate::crypto::{new_id, random_token};
use crate::passwords::{PASSWORD, PasswordHash, check_policy};
use crate::setup::{ActiveInstance, Defined, InstanceRecord, SeedIdentity};
use crate::vault::VaultTokens;
use crate::{Core, Error, ErrorKind, Result, Tenant, text};

const CREDENTIALS: usize = 50;
const CREDENTIAL_BYTES: usize = 16 * 1024;

/// A subject at an instance, with all that is to be stored for it. Until it has a user it lives in one attempt or
/// one registration, so two people can never share it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Proof {
    pub(crate) instance: String,
    authority: String,
    pub(crate) subject: String,
    pub(crate) profile: Profile,
    pub(super) amr: Vec<String>,
    confirms: bool,
    pub(super) revalidated: bool,
    pub(super) password: Option<PasswordHash>,
    puts: Vec<Credential>,
    removals: Vec<Credential>,
    tokens: Option<VaultTokens>,
}

impl Proof {
    fn bare(instance: &ActiveInstance, subject: String) -> Self {
        Self {
            instance: instance.id.clone(),
            authority: instance.authority(),
            subject,
            profile: Profile::default(),
            amr: Vec::new(),
            confirms: instance.switches().second_factor,
            revalidated: instance.runner.plugin.exports(Interface::Revalidation),
            password: None,
            puts: Vec::new(),
            removals: Vec::new(),
            tokens: None,
        }
    }

    /// The same, once its changes have been stored.
    pub(super) fn without_changes(self) -> Self {
        Self { password: None, puts: Vec::new(), removals: Vec::new(), tokens: None, ..self }
    }

    fn has_changes(&self) -> bool {
        !self.puts.is_empty() || !self.removals.is_empty() || self.tokens.is_some()
    }
}

fn spent() -> Error {
    ErrorKind::WrongCredentials.because(text!("That has been used already. Try again."))
}

impl Core {
    /// An identity at the password instance of a tenant that is not stored yet.
    pub(crate) async fn first_password_proof(&self, tenant: &TenantId, hash: PasswordHash) -> Result<Proof> {
        let value = InstanceRecord::new(Instance::password(), false, 0);
        let runner = value.runner(&self.plugins, tenant).await.map_err(Error::internal)?;
        let record = Arc::new(Defined { value, declared: false, created_at: self.now(), updated_at: self.now() });
        Ok(Proof { password: Some(hash), ..Proof::bare(&ActiveInstance { record, runner }, random_token()?) })
    }
}

impl Tenant {
    pub fn callback_url(&self, instance: &str) -> String {
        self.url(&format!("/authenticate/oauth/{instance}/callback"))
    }

    /// Checks what a plugin has answered, and hashes the password in it.
    pub(super) async fn proof_of(&self, instance: &ActiveInstance, person: Authenticated, sync: bool) -> Result<Proof> {
        check_text("subject", &person.subject, 512).map_err(|invalid| breach(instance, &invalid.to_string()))?;
        let mut proof =
            Proof { profile: checked_profile(instance, person.profile)?, ..Proof::bare(instance, person.subject) };
        proof.amr = person.amr.into_iter().filter(|word| check_name("amr", word).is_ok()).take(16).collect();
        let tokens = person.provider_tokens.filter(|_| sync);
        proof.tokens = tokens.map(|tokens| VaultTokens::new(tokens, instance.runner.hosts().clone(), self.now()));
        let checked = |credential: Credential| {
            let is_named = check_text("id", &credential.id, 1400).is_ok() && credential.label.chars().count() <= 200;
            let holds = is_named && credential.id != PASSWORD && credential.data.len() <= CREDENTIAL_BYTES;
            if holds {
                Ok(credential)
            } else {
                Err(breach(instance, "a credential's id, label or data is empty or too long"))
            }
        };
        if person.credential_changes.len() > CREDENTIALS {
            return Err(breach(instance, "it changed more than 50 credentials"));
        }
        for change in person.credential_changes {
            match change {
                CredentialChange::Put(credential) => proof.puts.push(checked(credential)?),
                CredentialChange::Remove(credential) => proof.removals.push(checked(credential)?),
                CredentialChange::SetPassword(_) if !instance.keeps_passwords() || proof.password.is_some() => {
                    return Err(breach(instance, "it set a password twice, or without the capability `passwords`"));
                }
                CredentialChange::SetPassword(password) => {
                    let personal: Vec<&str> =
                        proof.profile.username.iter().chain(&proof.profile.email).map(String::as_str).collect();
                    check_policy(&self.settings().password_policy, &password, &personal)?;
                    proof.password = Some(self.core.hasher.hash(password.into()).await?);
                }
            }
        }
        Ok(proof)
    }

    /// An identity for a password that an admin, the file or a mailed link has supplied.
    pub(crate) async fn password_proof(&self, hash: PasswordHash) -> Result<Proof> {
        Ok(Proof { password: Some(hash), ..Proof::bare(&self.password_instance().await?, random_token()?) })
    }

    /// An identity on an admin's word.
    pub(crate) async fn vouched_proof(&self, identity: &SeedIdentity) -> Result<Proof> {
        check_text("subject", &identity.subject, 512)?;
        let instance = self.instance(&identity.instance).await;
        let instance =
            instance.map_err(|_| Invalid::new("instance", "must name an instance that is enabled and can run"))?;
        Ok(Proof::bare(&instance, identity.subject.clone()))
    }

    pub(super) async fn identity_of_proof(&self, proof: &Proof) -> Result<Option<Identity>> {
        let identity = self.read().identity_by_subject(&proof.instance, &proof.subject).await?;
        if identity.as_ref().is_some_and(|identity| identity.authority != proof.authority) {
            tracing::error!(instance = %proof.instance, "the identity is from another authority; set `migrate_from` to move it");
            return Err(Error::unavailable(&proof.instance));
        }
        Ok(identity)
    }

    pub(super) fn proven_by(&self, identity: &Identity, proof: &Proof) -> Proven {
        Proven {
            user: identity.user_id.clone(),
            identity: identity.id.clone(),
            instance: identity.instance.clone(),
            amr: proof.amr.clone(),
            // RFC 8176 §2: the strategy, or its provider, has checked two factors by itself.
            second_factor: proof.amr.iter().any(|word| word == "mfa"),
            authenticated_at: self.now(),
            revalidated: proof.revalidated,
            password_version: None,
            session: None,
            hook_roles: None,
            moved_profile: (!same_address(proof.profile.email.as_ref(), identity.profile.email.as_ref()))
                .then(|| proof.profile.clone()),
        }
    }

    /// Stores what a sign-in has changed about an existing identity, if anything.
    pub(super) async fn update_identity(&self, identity: &Identity, proof: &Proof) -> Result<()> {
        if identity.state != IdentityState::Valid {
            return Err(super::exchange::disabled());
        }
        if proof.has_changes() || proof.profile != identity.profile {
            let mut tx = self.write().await?;
            self.refresh_profile(&mut tx, identity, &without_move(identity, proof.profile.clone())).await?;
            self.store_changes(&mut tx, identity, proof).await?;
            tx.commit().await?;
        }
        Ok(())
    }

    /// Gives a user an identity. A password replaces the one that they have at that instance, which ends all their
    /// sessions but `keep`.
    pub(crate) async fn attach(
        &self,
        tx: &mut Tx,
        user: &UserId,
        proof: &Proof,
        keep: Option<&SessionId>,
    ) -> Result<Identity> {
        let mut existing = tx.identity_by_subject(&proof.instance, &proof.subject).await?;
        if existing.as_ref().is_some_and(|identity| identity.user_id != *user || identity.authority != proof.authority)
        {
            return Err(ErrorKind::Conflict.because(text!("That identity belongs to another account.")));
        }
        if existing.is_none() && proof.password.is_some() {
            existing = tx.identities_of(user).await?.into_iter().find(|identity| identity.instance == proof.instance);
        }
        let is_new = existing.is_none();
        let identity = match existing {
            Some(identity) => identity,
            None => Identity {
                id: new_id(self.now())?,
                user_id: user.clone(),
                instance: proof.instance.clone(),
                subject: proof.subject.clone(),
                authority: proof.authority.clone(),
                state: IdentityState::Valid,
                confirms: proof.confirms,
                revalidated: proof.revalidated,
                profile: proof.profile.clone(),
                created_at: self.now(),
                last_used_at: None,
            },
        };
        if is_new {
            tx.insert_identity(&identity).await?;
        }
        match &proof.password {
            Some(hash) if is_new => {
                self.store_password(tx, &identity.id, hash).await?;
                withdraw_password_links(tx, user).await?;
            }
            Some(hash) => self.replace_password(tx, &identity, hash, keep).await?,
            None => {}
        }
        self.store_changes(tx, &identity, proof).await?;
        Ok(identity)
    }

    /// Whatever was begun or mailed under the old password dies with it.
    pub(crate) async fn replace_password(
        &self,
        tx: &mut Tx,
        identity: &Identity,
        hash: &PasswordHash,
        keep: Option<&SessionId>,
    ) -> Result<()> {
        tx.lock_user(&identity.user_id).await?;
        self.store_password(tx, &identity.id, hash).await?;
        tx.delete_tickets_of(&identity.user_id).await?;
        tx.clear_failures(&self.lockout_key(&identity.instance, &identity.subject), None).await?;
        // Whoever has stolen a browser's cookie, or any of its clients' tokens, is in that browser's own session.
        let keep = match keep {
            Some(session) if !tx.has_cookie(session).await? => Some(session),
            _ => None,
        };
        self.end_other_sessions(tx, &identity.user_id, keep).await
    }

    /// Fails if a credential has changed since the plugin read it, which is how a code works only once.
    async fn store_changes(&self, tx: &mut Tx, identity: &Identity, proof: &Proof) -> Result<()> {
        for Credential { id, version, .. } in &proof.removals {
            tx.delete_credential(&identity.id, id, version.cast_signed()).await?.then_some(()).ok_or_else(spent)?;
        }
        for Credential { id, label, data, version, .. } in &proof.puts {
            let stored = self.seal_credential(&identity.id, id, label, version.cast_signed(), data)?;
            tx.swap_credential(&identity.id, &stored).await?.then_some(()).ok_or_else(spent)?;
        }
        if proof.puts.iter().any(|put| put.version == 0) && tx.credentials_of(&identity.id).await?.len() > CREDENTIALS {
            return Err(ErrorKind::Conflict.because(text!("There are too many already. Remove one first.")));
        }
        match &proof.tokens {
            Some(tokens) => self.store_vault_tokens(tx, &identity.id, tokens).await,
            None => Ok(()),
        }
    }
}
