//! A user's own identities and their credentials.

use mortise_model::{Event, Identity, IdentityId, IdentityState, InstanceId, Origin, check_text};
use mortise_store::{StoredCredential, Tx};

use crate::directory::account_disabled;
use crate::directory::passwords::PASSWORD;
use crate::{
    Caller, Error, ErrorKind, Result, Tenant, callers, confinement, identities, last_admin, plugins,
    remembered_devices, text,
};

/// Removes one of the caller's identities, unless it is their last way to sign in.
pub async fn unlink_identity(tenant: &Tenant, caller: &Caller, id: &IdentityId) -> Result<()> {
    let identity = removable_identity(tenant, caller, id).await?;
    let (account, _) = caller.person()?;
    let login_instances = login_instances(tenant, &account.identities).await;

    let (mut tx, _) = last_admin::begin_own_change(tenant, caller).await?;
    require_other_way_in(&mut tx, identity, &login_instances).await?;
    identities::remove(tenant, &mut tx, identity, &Origin::from(caller)).await?;
    tx.commit().await
}

/// Those of a user's identities that [`unlink_identity`] refuses to remove, since no way to sign in would be left.
pub async fn last_ways_in(tenant: &Tenant, identities: &[Identity]) -> Vec<IdentityId> {
    let login_instances = login_instances(tenant, identities).await;
    identities
        .iter()
        .filter(|identity| !has_other_way_in(identities, identity, &login_instances))
        .map(|identity| identity.id.clone())
        .collect()
}

/// Removes a credential of one of the caller's identities, and ends the sessions that were signed in with it. The
/// identity is removed with its last credential.
pub async fn remove_credential(tenant: &Tenant, caller: &Caller, id: &IdentityId, credential: &str) -> Result<()> {
    let identity = removable_identity(tenant, caller, id).await?;
    let (account, _) = caller.person()?;
    let login_instances = login_instances(tenant, &account.identities).await;

    let (mut tx, _) = last_admin::begin_own_change(tenant, caller).await?;
    let stored = plugin_credential(&mut tx, id, credential).await?;
    tx.delete_credential(id, credential, stored.version).await?;
    identities::end_sessions_of_credential(tenant, &mut tx, identity, credential).await?;
    remembered_devices::forget(&mut tx, &identity.user_id).await?;
    tx.record(Event::CredentialRemoved { instance: identity.instance.clone() }.by(caller).about(&identity.user_id));

    if tx.credentials_of(id).await?.is_empty() {
        require_other_way_in(&mut tx, identity, &login_instances).await?;
        identities::remove(tenant, &mut tx, identity, &Origin::from(caller)).await?;
    }
    tx.commit().await
}

pub async fn rename_credential(
    tenant: &Tenant,
    caller: &Caller,
    id: &IdentityId,
    credential: &str,
    label: String,
) -> Result<()> {
    check_text("label", &label, identities::MAX_LABEL_LENGTH)?;
    own_identity(caller, id)?;

    let mut tx = tenant.write().await?;
    let stored = plugin_credential(&mut tx, id, credential).await?;
    if !tx.swap_credential(id, &StoredCredential { label, ..stored }).await? {
        return Err(mortise_store::Error::Conflict.into());
    }
    Ok(tx.commit().await?)
}

fn own_identity<'a>(caller: &'a Caller, id: &IdentityId) -> Result<&'a Identity> {
    let (account, _) = caller.person()?;
    account.identity(id).ok_or_else(|| Error::not_found("identity"))
}

/// One of the caller's identities, if they may remove it or its credentials.
async fn removable_identity<'a>(tenant: &Tenant, caller: &'a Caller, id: &IdentityId) -> Result<&'a Identity> {
    callers::require_recent_sign_in(tenant, caller).await?;
    confinement::require_whole_account(tenant, caller).await?;
    let identity = own_identity(caller, id)?;
    caller.require_can_unblock(identity)?;

    // This link is what keeps out someone who has left the directory.
    if identities::is_provisioned(tenant, identity) && !identities::refresh_identity(tenant, identity).await? {
        return Err(account_disabled());
    }
    Ok(identity)
}

/// The instances at which a sign-in can begin. This may load plugins, so call it before a transaction is open.
async fn login_instances(tenant: &Tenant, identities: &[Identity]) -> Vec<InstanceId> {
    let instances = plugins::active_instances(tenant).await;
    let mut ids: Vec<InstanceId> =
        instances.iter().filter(|instance| instance.switches().login).map(|instance| instance.id.clone()).collect();
    for identity in identities {
        if tenant.setup.organization_provider(&identity.instance).is_some_and(|provider| provider.is_routed_to()) {
            ids.push(identity.instance.clone());
        }
    }
    ids
}

fn has_other_way_in(identities: &[Identity], removed: &Identity, login_instances: &[InstanceId]) -> bool {
    identities.iter().any(|other| {
        other.id != removed.id && other.state == IdentityState::Valid && login_instances.contains(&other.instance)
    })
}

async fn require_other_way_in(tx: &mut Tx, removed: &Identity, login_instances: &[InstanceId]) -> Result<()> {
    let identities = tx.identities_of(&removed.user_id).await?;
    if !has_other_way_in(&identities, removed, login_instances) {
        return Err(ErrorKind::Conflict.because(text!("That is your last way to sign in. Add another one first.")));
    }
    Ok(())
}

/// A credential that a plugin has stored, which the password is not.
async fn plugin_credential(tx: &mut Tx, identity: &IdentityId, id: &str) -> Result<StoredCredential> {
    let credentials = tx.credentials_of(identity).await?;
    let found = credentials.into_iter().find(|stored| stored.id == id && stored.id != PASSWORD);
    found.ok_or_else(|| Error::not_found("credential"))
}
