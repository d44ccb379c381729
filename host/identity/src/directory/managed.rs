//! Accounts that belong to a provider, and what nobody may do to them here.

use mortise_model::{Account, Identity, IdentityId, IdentityState, InstanceId, Origin, UserId};
use mortise_sandbox::{Capability, Interface};
use mortise_store::Reader;

use super::provider_attributes;
use crate::{Error, ErrorKind, Result, Tenant, text};

pub fn is_managing(tenant: &Tenant, instance: &InstanceId) -> bool {
    tenant.setup.instances.get(instance.as_str()).is_some_and(|record| record.managed)
}

/// Whether a plugin can be asked if a person is still there.
pub fn is_directory(tenant: &Tenant, plugin: &str) -> bool {
    tenant.core.plugins.get(plugin).is_some_and(|plugin| plugin.exports(Interface::Revalidation))
}

/// The identity whose provider owns the account: the oldest at a managed instance, or that of a SCIM token.
pub fn manager_of<'a>(tenant: &Tenant, account: &'a Account) -> Option<&'a Identity> {
    account.identities.iter().find(|identity| is_manager(tenant, identity))
}

/// Whether an identity makes its user a managed one.
pub fn is_manager(tenant: &Tenant, identity: &Identity) -> bool {
    identity.is_from_scim() || is_managing(tenant, &identity.instance)
}

/// Whether the provider that owns the account has dropped the person, or an admin has blocked its identity.
pub(crate) fn is_shut_out(tenant: &Tenant, account: &Account) -> bool {
    manager_of(tenant, account).is_some_and(|manager| manager.is_gone() || manager.state != IdentityState::Valid)
}

/// Whether an identity holds a password that its user had before their account came to be managed.
pub(crate) fn is_retired_password(tenant: &Tenant, account: &Account, identity: &Identity) -> bool {
    if manager_of(tenant, account).is_none() {
        return false;
    }
    let Some(record) = tenant.setup.instances.get(identity.instance.as_str()) else { return false };
    keeps_passwords(tenant, &record.plugin)
}

/// Whether a plugin has the host keep its passwords.
pub(crate) fn keeps_passwords(tenant: &Tenant, plugin: &str) -> bool {
    tenant.core.plugins.get(plugin).is_some_and(|plugin| plugin.manifest.needs(Capability::Passwords))
}

pub(super) fn has_managed_instance(tenant: &Tenant) -> bool {
    tenant.setup.instances.values().any(|record| record.managed)
}

/// The instance that manages a user.
pub(crate) async fn instance_of_user(
    tenant: &Tenant,
    reader: &mut Reader,
    user: &UserId,
) -> Result<Option<InstanceId>> {
    let identities = reader.identities_of(user).await?;
    Ok(identities.into_iter().find(|identity| is_manager(tenant, identity)).map(|identity| identity.instance))
}

/// The same for the user who has an identity.
pub(crate) async fn instance_of_holder(
    tenant: &Tenant,
    reader: &mut Reader,
    identity: &IdentityId,
) -> Result<Option<InstanceId>> {
    let Some(identity) = reader.identity(identity).await? else { return Ok(None) };
    instance_of_user(tenant, reader, &identity.user_id).await
}

pub fn refusal(tenant: &Tenant, instance: &InstanceId) -> Error {
    let record = tenant.setup.instances.get(instance.as_str());
    let provider = record.map_or(instance.as_str(), |record| record.display_name());
    ErrorKind::Forbidden
        .because(text!("{provider} manages this account, so this can be changed only there.", provider = provider))
}

/// The attributes that a managed user's provider owns: those that it fills, and those that its instance maps.
pub fn owned_attributes(tenant: &Tenant, account: &Account) -> Vec<String> {
    let Some(manager) = manager_of(tenant, account) else { return Vec::new() };
    if manager.is_from_scim() {
        return super::scim::OWNED_ATTRIBUTES.iter().map(|(name, _)| (*name).to_owned()).collect();
    }
    let offered = provider_attributes::offered(tenant, &manager.instance, &manager.profile);
    let mapped = provider_attributes::mapping(tenant, &manager.instance);
    offered.keys().cloned().chain(mapped.into_iter().map(|(name, _)| name.to_owned())).collect()
}

/// Refuses a person's or a client's change to the fields that the provider owns. Someone else may clear a username or
/// an address of a user who is gone, which is how a leaver's passes to a joiner.
pub(super) fn check_update(tenant: &Tenant, before: &Account, after: &Account, origin: &Origin) -> Result<()> {
    let Some(actor) = &origin.actor else { return Ok(()) };
    let Some(manager) = manager_of(tenant, before) else { return Ok(()) };
    let old = &before.user;
    let new = &after.user;

    let may_clear = manager.is_gone() && !actor.is_user(&old.id);
    let is_allowed = |old: &Option<String>, new: &Option<String>| old == new || (may_clear && new.is_none());
    let keeps_logins = is_allowed(&old.username, &new.username) && is_allowed(&old.email, &new.email);
    let keeps_attributes =
        owned_attributes(tenant, before).iter().all(|name| old.attributes.get(name) == new.attributes.get(name));
    if keeps_logins && keeps_attributes && old.display_name == new.display_name && old.picture == new.picture {
        return Ok(());
    }
    Err(refusal(tenant, &manager.instance))
}
