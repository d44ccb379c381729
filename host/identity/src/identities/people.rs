//! People who arrive at a provider or leave it, whether a sign-in tells of it or a listing.

use mortise_model::{
    Event, Identity, InstanceId, MembershipSource, Origin, Profile, Provisioned, RoleId, User, UserId,
};
use mortise_sandbox::contract;
use mortise_store::{SessionsOf, Tx};

use super::{Proof, attach, identity_of_proof, is_provisioned, vouched_proof};
use crate::directory::{self, bans, provisioning};
use crate::plugins::hooks::{self, HookAttributes, HookContext, HookPoint, UserChanges};
use crate::setup::ActiveInstance;
use crate::{Result, Tenant, plugins, sessions};

/// What has come of a person whom a provider has named.
#[derive(Clone, Debug, PartialEq)]
pub enum Arrival {
    Created(UserId),
    /// They had a user, which is up to date now.
    Known(UserId),
    Banned,
    /// They have no user, and the instance makes none.
    NotProvisioned,
}

/// Makes or updates a person's user without a sign-in, as their sign-in would. The registration hooks may refuse a new
/// one. No transaction may be open.
pub async fn bring_in_person(
    tenant: &Tenant,
    instance: &ActiveInstance,
    subject: &str,
    profile: contract::Profile,
) -> Result<Arrival> {
    let mut proof = vouched_proof(tenant, &instance.id, subject).await?;
    proof.profile = plugins::checked_profile(instance, profile)?;

    let mut known = identity_of_proof(tenant, &proof).await?;
    if known.is_none() {
        known = Box::pin(super::scim::claim(tenant, &proof)).await?;
    }
    if let Some(identity) = known {
        store_profile(tenant, &identity, &proof.profile).await?;
        provisioning::follow_source(tenant, &identity.user_id).await?;
        return Ok(Arrival::Known(identity.user_id));
    }
    if bans::is_banned(tenant, &mut tenant.read(), &instance.id, subject).await? {
        return Ok(Arrival::Banned);
    }
    if !instance.switches().provision {
        return Ok(Arrival::NotProvisioned);
    }

    let draft = Draft::new(tenant, proof).await?;
    let mut tx = tenant.write().await?;
    draft.store(tenant, &mut tx).await?;
    tx.commit().await?;
    provisioning::follow_source(tenant, &draft.user.id).await?;
    Ok(Arrival::Created(draft.user.id))
}

/// A new user whom the registration hooks have accepted, and who is not stored yet.
pub(crate) struct Draft {
    pub user: User,
    pub proof: Proof,
    roles: Vec<RoleId>,
    changes: UserChanges,
}

impl Draft {
    /// No transaction may be open.
    pub async fn new(tenant: &Tenant, proof: Proof) -> Result<Self> {
        let mut user = provisioning::user_from_profile(tenant, &proof.profile).await?;
        user.email_verified = user.email.is_some() && proof.profile.email_verified;
        user.picture.clone_from(&proof.profile.picture);
        if let Some(id) = &proof.user_id {
            user.id = id.clone();
        }
        user.attributes = directory::provider_attributes::offered(tenant, &proof.instance, &proof.profile);

        let fixed_names = true;
        let facts = hooks::NewUserFacts::at_instance(tenant, &proof.instance, &proof.profile.groups, fixed_names);
        let effects = hooks::run(tenant, HookPoint::Registration, || HookContext {
            profile: Some(Profile {
                groups: proof.profile.groups.clone(),
                attributes: proof.profile.attributes.clone(),
                ..directory::profile_of(&user)
            }),
            instance: Some(&proof.instance),
            attributes: HookAttributes::of(tenant, &user),
            new_user: Some(facts),
            ..HookContext::default()
        })
        .await?;
        if let Some(id) = effects.user_id {
            user.id = id;
        }
        Ok(Self { user, proof, roles: effects.roles, changes: effects.changes })
    }

    pub async fn store(&self, tenant: &Tenant, tx: &mut Tx) -> Result<()> {
        let Self { user, proof, roles, changes } = self;
        directory::create_user(tenant, tx, user, roles, Some(&proof.instance), &Origin::server()).await?;
        let identity = attach(tenant, tx, &user.id, proof, None).await?;
        changes.store(tenant, tx, &user.id, &Origin::server()).await?;
        Ok(tx.set_identity_provisioned(&identity, super::moving_in::followed_fields(user, proof)).await?)
    }
}

/// Stores the profile of a person whom their provider knows.
pub(super) async fn store_profile(tenant: &Tenant, identity: &Identity, profile: &Profile) -> Result<()> {
    let identity = welcome_back(tenant, identity).await?;
    if *profile == identity.profile {
        return Ok(());
    }
    let mut tx = tenant.write().await?;
    Box::pin(directory::follow_provider_profile(tenant, &mut tx, &identity, profile)).await?;
    Ok(tx.commit().await?)
}

/// The identity of a person whom their provider has just vouched for, no longer marked as gone.
pub(super) async fn welcome_back(tenant: &Tenant, identity: &Identity) -> Result<Identity> {
    if !identity.is_gone() {
        return Ok(identity.clone());
    }
    Box::pin(unmark(tenant, identity)).await
}

async fn unmark(tenant: &Tenant, identity: &Identity) -> Result<Identity> {
    let mut tx = tenant.write().await?;
    tx.lock_user(&identity.user_id).await?;
    let stored = tx.identity(&identity.id).await?.ok_or_else(directory::account_disabled)?;
    if !stored.is_gone() {
        return Ok(stored);
    }

    let given = Provisioned { gone: false, ..stored.provisioned.clone().unwrap_or_default() };
    tx.set_identity_provisioned(&stored, given.clone()).await?;
    let event = Event::IdentityReturned { instance: stored.instance.clone() };
    tx.record(event.by(Origin::server()).about(&stored.user_id));
    tx.commit().await?;
    Ok(Identity { provisioned: Some(given), ..stored })
}

/// Takes a person's groups away, marks them as gone and ends their identity's sessions. If the instance provisions or
/// manages users, all their sessions end. Returns false if they have no identity, or were marked already.
pub async fn drop_person(tenant: &Tenant, instance: &InstanceId, subject: &str) -> Result<bool> {
    let origin = Origin::server();
    let mut tx = tenant.write().await?;
    let Some(found) = tx.identity_by_subject(instance, subject).await? else { return Ok(false) };
    let user = &found.user_id;
    let Some(before) = tx.lock_and_read_account(user).await? else { return Ok(false) };
    let Some(identity) = before.identity(&found.id) else { return Ok(false) };

    let mut after = before.clone();
    let without_groups = Profile { groups: Vec::new(), ..identity.profile.clone() };
    directory::replace_identity_profile(&mut after, &identity.id, without_groups);
    after.set_groups_from(&MembershipSource::Instance(instance.clone()), Default::default());
    directory::update_user(tenant, &mut tx, &before, &after, &origin).await?;
    if let Some((source, given)) = provisioning::source_of(tenant, &after)
        && source.id == identity.id
    {
        tx.set_identity_provisioned(source, Provisioned { gone: true, ..given }).await?;
    }

    if is_provisioned(tenant, identity) {
        sessions::end(tenant, &mut tx, SessionsOf::User(user)).await?;
    } else {
        sessions::end(tenant, &mut tx, SessionsOf::Identity(&identity.id)).await?;
    }
    // A sign-in that is under way may have asked the provider already.
    if directory::managed::is_managing(tenant, instance) {
        tx.delete_tickets_of(user).await?;
    }

    let is_news = !identity.is_gone();
    if is_news {
        tx.record(Event::IdentityGone { instance: instance.clone() }.by(origin).about(user));
    }
    tx.commit().await?;
    Ok(is_news)
}
