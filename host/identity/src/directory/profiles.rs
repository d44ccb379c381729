//! Carries what a provider says about a person over to their user.

use mortise_model::{Account, Identity, IdentityId, Origin, Profile, User, login_key};
use mortise_store::{Reader, Tx};

use super::{provider_attributes, provisioning, update_user};
use crate::{Result, Tenant};

/// A user's own details, in the shape of a provider's profile.
pub fn profile_of(user: &User) -> Profile {
    Profile {
        username: user.username.clone(),
        display_name: user.display_name.clone(),
        email: user.email.clone(),
        email_verified: user.email_verified,
        picture: user.picture.clone(),
        ..Profile::default()
    }
}

/// Compares addresses as a sign-in does. Two absent ones are the same.
pub fn same_address(a: Option<&String>, b: Option<&String>) -> bool {
    a.map(|a| login_key(a)) == b.map(|b| login_key(b))
}

/// A new profile, but with the identity's old address. Second factors and resets go to the user's address, so one
/// factor alone, or a link that signs nobody in, must not change it.
pub(crate) fn with_old_address(identity: &Identity, new: Profile) -> Profile {
    let old = &identity.profile;
    if same_address(old.email.as_ref(), new.email.as_ref()) {
        return new;
    }
    Profile { email: old.email.clone(), email_verified: old.email_verified, ..new }
}

/// Stores an identity's new profile. A field of its user follows if it still has the provider's previous value, so
/// that what the user or an admin has edited stays. A provisioned user follows only the identity that they came from.
pub(crate) async fn follow_provider_profile(
    tenant: &Tenant,
    tx: &mut Tx,
    identity: &Identity,
    new: &Profile,
) -> Result<()> {
    let old = &identity.profile;
    if old == new && !provider_attributes::has_unfilled(tenant, tx, identity).await? {
        return Ok(());
    }
    let Some(before) = tx.lock_and_read_account(&identity.user_id).await? else { return Ok(()) };

    let mut after = before.clone();
    replace_identity_profile(&mut after, &identity.id, new.clone());

    let mut provisioned = None;
    match provisioning::source_of(tenant, &before) {
        Some((source, mut given)) if source.id == identity.id => {
            provisioning::follow_details(&mut after.user, &mut given, old, new);
            provider_attributes::follow(tenant, &identity.instance, &mut after.user, &mut given.attributes, new);
            follow_address(tenant, tx, &mut after.user, identity, new).await?;
            provisioned = Some(given);
        }
        Some(_) => confirm_address(&mut after.user, new),
        None if before.identities.iter().any(Identity::is_from_scim) => {}
        None => {
            follow_field(&mut after.user.display_name, &old.display_name, &new.display_name);
            follow_field(&mut after.user.picture, &old.picture, &new.picture);
            let mut given = provider_attributes::offered(tenant, &identity.instance, old);
            provider_attributes::follow(tenant, &identity.instance, &mut after.user, &mut given, new);
            follow_address(tenant, tx, &mut after.user, identity, new).await?;
        }
    }

    update_user(tenant, tx, &before, &after, &Origin::server()).await?;
    if let Some(given) = provisioned
        && let Some(source) = after.identity(&identity.id)
    {
        tx.set_identity_provisioned(source, given).await?;
    }
    Ok(())
}

/// Changes `account` in memory, for [`update_user`] to store.
pub(crate) fn replace_identity_profile(account: &mut Account, id: &IdentityId, profile: Profile) {
    if let Some(identity) = account.identities.iter_mut().find(|identity| identity.id == *id) {
        identity.profile = profile;
    }
}

fn follow_field(own: &mut Option<String>, old: &Option<String>, new: &Option<String>) {
    if own == old && new.is_some() {
        own.clone_from(new);
    }
}

fn confirm_address(user: &mut User, profile: &Profile) {
    if profile.email_verified && same_address(user.email.as_ref(), profile.email.as_ref()) {
        user.email_verified = true;
    }
}

/// Only an address that the provider has verified is taken over, and only if no other user has it.
async fn follow_address(
    tenant: &Tenant,
    reader: &mut Reader,
    user: &mut User,
    identity: &Identity,
    new: &Profile,
) -> Result<()> {
    // Whoever manages an organization could move the account to a mailbox of their own, and reset its password.
    if tenant.setup.confining_organization(&identity.instance).is_some() {
        confirm_address(user, new);
        return Ok(());
    }

    let old = &identity.profile;
    let Some(email) = &new.email else { return Ok(()) };
    if !new.email_verified {
        return Ok(());
    }

    let moves = same_address(user.email.as_ref(), old.email.as_ref()) && reader.user_by_email(email).await?.is_none();
    if moves || same_address(user.email.as_ref(), Some(email)) {
        user.email = Some(email.clone());
        user.email_verified = true;
    }
    Ok(())
}
