//! How a user from SCIM signs in through their token's provider.
//!
//! SCIM does not say which subject the provider will name. So the user gets an identity there at once, with a stand-in
//! for the subject, and their first sign-in replaces that. Only such an identity is ever matched by a name or an
//! address, so no other account can be reached this way.

use mortise_model::{
    Account, Event, Identity, IdentityState, InstanceId, Origin, Provisioned, ScimKey, ScimKind, ScimMatch, ScimToken,
    UserId, login_key,
};
use mortise_sandbox::Ability;
use mortise_store::{Reader, Tx};

use super::{Proof, end_sessions_of_identity, insert_identity, vouched_proof};
use crate::directory::{account_disabled, bans, managed};
use crate::setup::ActiveInstance;
use crate::{ErrorKind, Result, Tenant, plugins};

fn stand_in(user: &UserId) -> String {
    format!("scim:{user}")
}

/// Whether an identity still has its stand-in, which its provider has never heard of.
pub fn is_waiting(identity: &Identity) -> bool {
    identity.is_from_scim() && identity.subject == stand_in(&identity.user_id)
}

/// What [`link`] needs. No transaction may be open. Fails unless the instance is the token's organization's, or neither
/// has one.
pub async fn prepare(tenant: &Tenant, token: &ScimToken) -> Result<Option<Proof>> {
    let Some(instance) = &token.instance else { return Ok(None) };
    let is_suitable = plugins::instance(tenant, instance).await.is_ok_and(|active| {
        active.organization == token.organization && active.is_first_factor() && is_outside(&active)
    });
    if !is_suitable {
        let problem = "must name an enabled outside provider: of the token's organization, or else of the tenant";
        return Err(mortise_model::Invalid::new("instance", problem).into());
    }
    vouched_proof(tenant, instance, &token.id).await.map(Some)
}

/// The subject of a password, a passkey or a mailed code is made up here, and so matches nobody.
fn is_outside(instance: &ActiveInstance) -> bool {
    !instance.keeps_passwords() && (instance.can(Ability::ImplicitSignup) || instance.can(Ability::Redirect))
}

/// Makes an account a managed one, which has no password here. An identity that it has at the instance is kept.
pub async fn link(tenant: &Tenant, tx: &mut Tx, account: &Account, proof: &Proof, origin: &Origin) -> Result<()> {
    if let Some(manager) = managed::manager_of(tenant, account)
        && manager.instance != proof.instance
    {
        return Err(ErrorKind::Conflict.because(format!("`{}` manages this user already.", manager.instance)));
    }
    let user = &account.user.id;
    let identity = match account.identities.iter().find(|identity| identity.instance == proof.instance) {
        Some(identity) => identity.clone(),
        None => insert_identity(tenant, tx, user, &Proof { subject: stand_in(user), ..proof.clone() }).await?,
    };
    tx.set_identity_provisioned(&identity, Provisioned { scim: true, ..Provisioned::default() }).await?;

    for other in &account.identities {
        let record = tenant.setup.instances.get(other.instance.as_str());
        if record.is_some_and(|record| managed::keeps_passwords(tenant, &record.plugin)) {
            super::remove(tenant, tx, other, origin).await?;
        }
    }
    Ok(())
}

/// Undoes [`link`]. A link that someone has signed in with stays, as an ordinary one.
pub async fn unlink(tx: &mut Tx, account: &Account) -> Result<()> {
    for identity in &account.identities {
        if is_waiting(identity) {
            tx.delete_identity(identity).await?;
        } else if identity.is_from_scim() {
            tx.set_identity_provisioned(identity, Provisioned::default()).await?;
        }
    }
    Ok(())
}

/// A subject that is a user's former `userName` may pass to someone else, so they are matched anew.
pub async fn forget_name(tenant: &Tenant, tx: &mut Tx, account: &Account, name: &str) -> Result<()> {
    for identity in &account.identities {
        if identity.is_from_scim() && login_key(&identity.subject) == login_key(name) {
            end_sessions_of_identity(tenant, tx, identity).await?;
            tx.swap_identity_subject(identity, &stand_in(&identity.user_id)).await?;
        }
    }
    Ok(())
}

/// Gives a subject that no identity has to the provisioned user whom it matches, if there is exactly one.
pub(crate) async fn claim(tenant: &Tenant, proof: &Proof) -> Result<Option<Identity>> {
    let Some(waiting) = find_waiting(tenant, &mut tenant.read(), proof).await? else { return Ok(None) };
    bans::refuse_banned(tenant, &mut tenant.read(), &proof.instance, &proof.subject).await?;

    let mut tx = tenant.write().await?;
    let account = tx.lock_and_read_account(&waiting.user_id).await?.ok_or_else(account_disabled)?;
    // A leaver's name may have passed to a joiner, who must not be tied to the leaver's account.
    if waiting.state != IdentityState::Valid || !account.user.is_active(tenant.now()) {
        return Err(account_disabled());
    }
    if waiting.authority != proof.authority {
        return Err(super::other_authority(proof));
    }
    // Asked again under the user's lock, since the token may have just renamed them.
    let still_matches = find_waiting(tenant, &mut tx, proof).await?.is_some_and(|found| found.id == waiting.id);
    if still_matches && tx.swap_identity_subject(&waiting, &proof.subject).await? {
        let event = Event::IdentityLinked { instance: proof.instance.clone() };
        tx.record(event.by(Origin::server()).about(&waiting.user_id));
    }
    tx.commit().await?;
    super::identity_of_proof(tenant, proof).await
}

/// Whether a token has provisioned this person already, so that they must get no second account.
pub(crate) async fn is_awaited(tenant: &Tenant, proof: &Proof) -> Result<bool> {
    Ok(find_waiting(tenant, &mut tenant.read(), proof).await?.is_some())
}

async fn find_waiting(tenant: &Tenant, reader: &mut Reader, proof: &Proof) -> Result<Option<Identity>> {
    let Some(record) = tenant.setup.instances.get(proof.instance.as_str()) else { return Ok(None) };
    let mut users = Vec::new();
    for token in reader.scim_tokens_at(&proof.instance).await? {
        if token.organization != record.instance.organization {
            continue;
        }
        for key in keys_of(token.match_by, proof) {
            let found = reader.scim_resources_by(&token.id, ScimKind::User, &key).await?;
            users.extend(found.into_iter().map(|resource| UserId::from(resource.id)));
        }
    }
    users.sort();
    users.dedup();
    let [user] = users.as_slice() else { return Ok(None) };
    waiting_identity(reader, user, &proof.instance).await
}

async fn waiting_identity(reader: &mut Reader, user: &UserId, instance: &InstanceId) -> Result<Option<Identity>> {
    let identity = reader.identity_by_subject(instance, &stand_in(user)).await?;
    Ok(identity.filter(is_waiting))
}

fn keys_of(match_by: ScimMatch, proof: &Proof) -> Vec<ScimKey> {
    let profile = &proof.profile;
    match match_by {
        ScimMatch::Subject => vec![ScimKey::external_id(&proof.subject), ScimKey::user_name(&proof.subject)],
        ScimMatch::Username => profile.username.as_deref().map(ScimKey::user_name).into_iter().collect(),
        ScimMatch::Email => match &profile.email {
            Some(email) if profile.email_verified => vec![ScimKey::user_name(email), ScimKey::email(email)],
            _ => Vec::new(),
        },
    }
}
