//! Users' identities: storing what a strategy has proved, and asking providers whether it still holds.

pub mod brake;
mod factors;
pub(crate) mod moving_in;
mod new_password;
pub(crate) mod password_stamp;
mod people;
mod proof;
mod revalidation;
pub mod scim;
mod used_credentials;
mod views;
mod ways_in;

pub(crate) use factors::can_follow;
pub use factors::second_factors_of;
use mortise_model::{Event, Identity, IdentityState, Origin, SessionId, UserId};
use mortise_sandbox::contract::Credential;
use mortise_store::Tx;
pub use new_password::hash_new_password;
pub(crate) use people::Draft;
pub use people::{Arrival, bring_in_person, drop_person};
pub(crate) use proof::{MAX_LABEL_LENGTH, proof_of};
pub use proof::{Proof, first_password_proof, password_proof, password_proof_at, vouched_proof};
pub(crate) use revalidation::revalidate_session;
pub use revalidation::{is_provisioned, refresh_groups, refresh_identity, revalidate_others};
pub use used_credentials::end_sessions_of_identity;
pub(crate) use used_credentials::{UsedCredential, end_sessions_of_credential, inherit_credentials, note_credentials};
pub use views::{CredentialView, IdentityView, view_identities};
pub(crate) use ways_in::relies_on_credentials;
pub use ways_in::{Entrance, Obstacle, SecondFactor, WayIn, WaysIn};

use crate::crypto::new_id;
use crate::directory::{self, bans, managed, passwords};
use crate::{Error, ErrorKind, Result, Tenant, remembered_devices, text, vault};

/// For one identity, and for one answer of a plugin.
const MAX_CREDENTIALS: usize = 50;

/// The stored identity that a proof is for; none for a newcomer.
pub(crate) async fn identity_of_proof(tenant: &Tenant, proof: &Proof) -> Result<Option<Identity>> {
    let identity = tenant.read().identity_by_subject(&proof.instance, &proof.subject).await?;
    let Some(identity) = identity else { return Ok(None) };
    if identity.authority != proof.authority {
        return Err(other_authority(proof));
    }
    // At some providers people choose their subject, and a stand-in is no secret.
    if scim::is_waiting(&identity) {
        return Err(directory::account_disabled());
    }
    Ok(Some(identity))
}

fn other_authority(proof: &Proof) -> Error {
    tracing::error!(instance = %proof.instance, "the identity is from another authority; set `migrate_from` to move it");
    Error::unavailable(proof.instance.as_str())
}

/// Stores what a sign-in has changed about an existing identity, apart from a new address. Fails if it is blocked.
pub(crate) async fn update_identity(tenant: &Tenant, identity: &Identity, proof: &Proof) -> Result<()> {
    if identity.state != IdentityState::Valid {
        return Err(directory::account_disabled());
    }
    let identity = &people::welcome_back(tenant, identity).await?;
    let is_unchanged = !proof.has_changes() && proof.profile == identity.profile;
    if is_unchanged && !directory::provider_attributes::has_unfilled(tenant, &mut tenant.read(), identity).await? {
        return Ok(());
    }

    let profile = directory::with_old_address(identity, proof.profile.clone());
    let mut tx = tenant.write().await?;
    directory::follow_provider_profile(tenant, &mut tx, identity, &profile).await?;
    store_changes(tenant, &mut tx, identity, proof).await?;
    Ok(tx.commit().await?)
}

/// Gives a user an identity. A password replaces the one that they have at that instance, which ends all their
/// sessions but `keep`.
pub async fn attach(
    tenant: &Tenant,
    tx: &mut Tx,
    user: &UserId,
    proof: &Proof,
    keep: Option<&SessionId>,
) -> Result<Identity> {
    let identity = match identity_to_reuse(tx, user, proof).await? {
        Some(identity) => {
            if let Some(hash) = &proof.password {
                passwords::replace(tenant, tx, &identity, hash, keep).await?;
            }
            identity
        }
        None => insert_identity(tenant, tx, user, proof).await?,
    };
    if proof.is_password_weak && proof.password.is_some() {
        moving_in::demand_new_password(tenant, tx, &identity).await?;
    }
    store_changes(tenant, tx, &identity, proof).await?;
    remembered_devices::forget(tx, user).await?;
    Ok(identity)
}

/// Deletes an identity with its credentials and provider tokens, and ends the sessions that were signed in with it.
pub async fn remove(tenant: &Tenant, tx: &mut Tx, identity: &Identity, origin: &Origin) -> Result<()> {
    // Whether someone else may cut a managed account loose is for the management API to say.
    let is_by_other = origin.actor.as_ref().is_some_and(|actor| !actor.is_user(&identity.user_id));
    if managed::is_manager(tenant, identity) && !is_by_other {
        return Err(managed::refusal(tenant, &identity.instance));
    }
    if let Some(user) = tx.user(&identity.user_id).await? {
        bans::keep_out(tenant, tx, &user, identity, origin).await?;
    }
    end_sessions_of_identity(tenant, tx, identity).await?;
    tx.delete_identity(identity).await?;
    remembered_devices::forget(tx, &identity.user_id).await?;
    tx.record(Event::IdentityUnlinked { instance: identity.instance.clone() }.by(origin).about(&identity.user_id));
    Ok(())
}

/// The user's identity that a proof updates, if they have one. Fails if the proof's subject is someone else's.
async fn identity_to_reuse(tx: &mut Tx, user: &UserId, proof: &Proof) -> Result<Option<Identity>> {
    if let Some(identity) = tx.identity_by_subject(&proof.instance, &proof.subject).await? {
        if identity.user_id != *user || identity.authority != proof.authority {
            return Err(ErrorKind::Conflict.because(text!("That identity belongs to another account.")));
        }
        return Ok(Some(identity));
    }
    if proof.password.is_none() {
        return Ok(None);
    }

    // A new password comes with a random subject, but a user has only one password at an instance.
    let identities = tx.identities_of(user).await?;
    Ok(identities.into_iter().find(|identity| identity.instance == proof.instance))
}

/// An organization's identity joins only the account with its own address. Otherwise a provider could lead anyone to
/// a sign-in here, and have the account that they then prove.
async fn require_fit_for_organization(tenant: &Tenant, tx: &mut Tx, user: &UserId, proof: &Proof) -> Result<()> {
    let Some(provider) = tenant.setup.organization_provider(&proof.instance) else { return Ok(()) };
    let account = tx.account(user).await?.ok_or_else(crate::directory::account_disabled)?;

    let vouched = proof.profile.email.as_ref();
    if vouched.is_some() && !crate::directory::same_address(vouched, account.user.email.as_ref()) {
        return Err(crate::setup::not_vouched_for(&provider.instance));
    }
    tenant.setup.admits_sign_in(&account, &proof.instance)
}

async fn insert_identity(tenant: &Tenant, tx: &mut Tx, user: &UserId, proof: &Proof) -> Result<Identity> {
    Box::pin(require_fit_for_organization(tenant, tx, user, proof)).await?;
    bans::refuse_banned(tenant, tx, &proof.instance, &proof.subject).await?;
    let identity = Identity {
        id: new_id(tenant.now())?,
        user_id: user.clone(),
        instance: proof.instance.clone(),
        subject: proof.subject.clone(),
        authority: proof.authority.clone(),
        state: IdentityState::Valid,
        confirms: proof.confirms,
        revalidated: proof.revalidated,
        profile: proof.profile.clone(),
        provisioned: None,
        created_at: tenant.now(),
        last_used_at: None,
    };
    tx.insert_identity(&identity).await?;

    if let Some(hash) = &proof.password {
        passwords::store(tenant, tx, &identity.id, hash).await?;
        passwords::withdraw_links(tx, user).await?;
    }
    Ok(identity)
}

/// Stores a proof's credentials and provider tokens. Fails if a credential has changed since the plugin read it, which
/// is what makes a one-time code work only once.
async fn store_changes(tenant: &Tenant, tx: &mut Tx, identity: &Identity, proof: &Proof) -> Result<()> {
    for Credential { id, version, .. } in &proof.removals {
        if !tx.delete_credential(&identity.id, id, version.cast_signed()).await? {
            return Err(already_used());
        }
    }
    for Credential { id, label, data, version, .. } in &proof.puts {
        let stored = passwords::seal_credential(tenant, &identity.id, id, label, version.cast_signed(), data)?;
        if !tx.swap_credential(&identity.id, &stored).await? {
            return Err(already_used());
        }
    }

    let adds_credential = proof.puts.iter().any(|put| put.version == 0);
    if adds_credential && tx.credentials_of(&identity.id).await?.len() > MAX_CREDENTIALS {
        return Err(ErrorKind::Conflict.because(text!("There are too many already. Remove one first.")));
    }

    if let Some(tokens) = &proof.tokens {
        vault::store(tenant, tx, &identity.id, tokens).await?;
    }
    Ok(())
}

fn already_used() -> Error {
    ErrorKind::WrongCredentials.because(text!("That has been used already. Try again."))
}
