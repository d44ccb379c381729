//! Asks providers, such as LDAP directories, whether people are still there, and in which groups.

use std::sync::Arc;

use mortise_model::{Account, Identity, IdentityId, IdentityState, Profile, Session, UserId};
use mortise_sandbox::Interface;
use mortise_sandbox::contract::Standing;

use super::people::{drop_person, store_profile};
use super::{brake, password_stamp, scim};
use crate::directory::{self, account_disabled, managed, provisioning};
use crate::setup::{Defined, InstanceRecord};
use crate::{Error, ErrorKind, Result, Tenant, plugins, text};

/// Checks that a session's instance still signs people in and, where it can tell, still knows this person.
pub(crate) async fn revalidate_session(tenant: &Tenant, session: &Session) -> Result<()> {
    crate::impersonation::check_session(tenant, session).await?;
    if !tenant.setup.instance_signs_in(&session.instance) {
        return Err(account_disabled());
    }
    if tenant.setup.has_organization_providers() && session.impersonator.is_none() {
        let account = directory::find_account(tenant, &session.user_id).await?.ok_or_else(account_disabled)?;
        tenant.setup.admits_sign_in(&account, &session.instance)?;
    }
    if session.revalidated {
        let identity = tenant.read().identity(&session.identity_id).await?.ok_or_else(account_disabled)?;
        let answer = ask_provider(tenant, &identity).await?.ok_or_else(account_disabled)?;
        store_profile(tenant, &identity, &answer.profile).await?;
        if answer.profile != identity.profile && managed::is_managing(tenant, &identity.instance) {
            Box::pin(provisioning::follow_source(tenant, &identity.user_id)).await?;
        }

        if let Some(current) = &answer.password_stamp
            && password_stamp::is_outdated(session.password_stamp.as_deref(), current)
        {
            Box::pin(password_stamp::end_outdated_sessions(tenant, &identity, current)).await?;
            return Err(ErrorKind::AccountDisabled.because(text!("Your password has changed. Sign in again.")));
        }
    }
    revalidate_others(tenant, &session.user_id, &session.identity_id).await
}

/// Checks a user's other identities, because their groups count whichever identity the user signs in with. And someone
/// who has left the directory that provisions users is not let in by a password or a passkey that they have added.
pub async fn revalidate_others(tenant: &Tenant, user: &UserId, besides: &IdentityId) -> Result<()> {
    let account = directory::find_account(tenant, user).await?.ok_or_else(account_disabled)?;
    if account.identity(besides).is_some_and(|used| managed::is_retired_password(tenant, &account, used)) {
        return Err(account_disabled());
    }

    for identity in &account.identities {
        if identity.id == *besides || identity.state != IdentityState::Valid {
            continue;
        }
        let Some(record) = tenant.setup.instances.get(identity.instance.as_str()) else { continue };
        // An organization's provider has no say in any sign-in but its own.
        if record.organization.is_some() {
            continue;
        }
        let gives_groups = record.enabled && !identity.profile.groups.is_empty();
        if !is_provisioned(tenant, identity) && !gives_groups {
            continue;
        }
        if !is_revalidated(tenant, record, identity).await {
            continue;
        }
        if !record.enabled {
            tracing::warn!(tenant = %tenant.id(), instance = %record.id, "sign-in refused: the directory that provisioned the user is disabled");
            return Err(Error::instance_failed(&record.instance, "it provisioned the user, and is disabled"));
        }

        let is_present = refresh_from_provider(tenant, identity).await?;
        if !is_present && is_provisioned(tenant, identity) {
            return Err(account_disabled());
        }
    }

    // Read again, since the provider may have just taken the person back.
    if managed::is_shut_out(tenant, &account) {
        let account = tenant.read().account(user).await?.ok_or_else(account_disabled)?;
        if managed::is_shut_out(tenant, &account) {
            return Err(account_disabled());
        }
    }
    Ok(())
}

/// Asks every directory that knows a user for their present groups. Fails if one cannot be asked.
pub async fn refresh_groups(tenant: &Tenant, account: &Account) -> Result<()> {
    for identity in &account.identities {
        refresh_identity(tenant, identity).await?;
    }
    Ok(())
}

/// Asks an identity's provider for the present groups, if it is one that can tell. Returns false if the person is gone.
///
/// A blocked identity and a disabled instance count too, since both can be switched on again.
pub async fn refresh_identity(tenant: &Tenant, identity: &Identity) -> Result<bool> {
    let Some(record) = tenant.setup.instances.get(identity.instance.as_str()) else { return Ok(true) };
    if !is_revalidated(tenant, record, identity).await {
        return Ok(true);
    }
    if !record.enabled {
        return Err(Error::unavailable(record.display_name()));
    }
    refresh_from_provider(tenant, identity).await
}

/// Whether an identity's instance provisions or manages users, so that leaving it ends all access.
pub fn is_provisioned(tenant: &Tenant, identity: &Identity) -> bool {
    tenant.setup.instances.get(identity.instance.as_str()).is_some_and(|record| record.provision || record.managed)
}

/// Whether an identity's provider has to be asked. While its plugin cannot run, the flag on the identity decides.
async fn is_revalidated(tenant: &Tenant, record: &Arc<Defined<InstanceRecord>>, identity: &Identity) -> bool {
    if scim::is_waiting(identity) {
        return false;
    }
    match plugins::activate(tenant, record).await {
        Ok(instance) => instance.runner.plugin.exports(Interface::Revalidation),
        Err(_) => identity.revalidated,
    }
}

/// Stores what the provider says, apart from a new address. Returns whether the person is still there.
async fn refresh_from_provider(tenant: &Tenant, identity: &Identity) -> Result<bool> {
    let Some(Present { profile, .. }) = ask_provider(tenant, identity).await? else { return Ok(false) };
    store_profile(tenant, identity, &directory::with_old_address(identity, profile)).await?;
    Ok(true)
}

/// What a provider says of someone who is still there.
struct Present {
    profile: Profile,
    password_stamp: Option<String>,
}

/// The person's present profile. If they are gone, this withdraws their access and returns none.
async fn ask_provider(tenant: &Tenant, identity: &Identity) -> Result<Option<Present>> {
    let instance = plugins::instance(tenant, &identity.instance).await?;
    let standing = plugins::revalidate(tenant, &instance, &identity.subject).await?;

    if let Standing::Present(profile) = standing {
        let password_stamp = password_stamp::stamp_in(&instance, &profile)?;
        return Ok(Some(Present { profile: plugins::checked_profile(&instance, profile)?, password_stamp }));
    }
    // Boxed, so that this rare case does not enlarge the future of every request that checks a session.
    Box::pin(brake::admit_leaver(tenant, &instance.record, identity)).await?;
    Box::pin(drop_person(tenant, &identity.instance, &identity.subject)).await?;
    Ok(None)
}
