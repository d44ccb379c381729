//! What a session may do if an organization's provider vouched for it. Whoever manages that organization decides what
//! the provider is, and so can have such a session for anyone who is linked to it. It must be worth nothing elsewhere.

use mortise_model::{Account, InstanceId, OrganizationId};

use crate::directory::organizations::{self, JoinedOrganization};
use crate::setup::{ActiveInstance, Rights, Setup};
use crate::{Caller, Error, ErrorKind, Result, Tenant, text};

impl Setup {
    /// The organization whose provider this instance is.
    pub fn confining_organization(&self, instance: &InstanceId) -> Option<&OrganizationId> {
        if !self.has_organization_providers() {
            return None;
        }
        self.organization_provider(instance)?.organization.as_ref()
    }

    /// Whether someone who has signed in through `instance` may act in an organization of theirs.
    pub fn reaches_organization(&self, instance: &InstanceId, organization: &OrganizationId) -> bool {
        self.confining_organization(instance).is_none_or(|own| own == organization)
    }

    /// What a user has after signing in through `instance`.
    pub fn rights_through(&self, account: &Account, instance: &InstanceId) -> Rights {
        self.confine(self.rights_of(account), instance)
    }

    /// The default role stays, since the provider could have it by making a new user.
    pub(crate) fn confine(&self, rights: Rights, instance: &InstanceId) -> Rights {
        if self.confining_organization(instance).is_none() {
            return rights;
        }
        let default_role = &self.record.settings.registration.default_role;
        self.rights_of_roles(rights.roles.get(default_role))
    }
}

fn needs_another_sign_in() -> Error {
    ErrorKind::Forbidden.because(text!("You cannot do this while signed in through your organization's provider."))
}

/// Refuses to let someone who came through `used` add a way in that would reach further.
pub(crate) fn require_may_add(setup: &Setup, used: &InstanceId, added: &ActiveInstance) -> Result<()> {
    let Some(own) = setup.confining_organization(used) else { return Ok(()) };
    if added.switches().login && added.organization.as_ref() != Some(own) {
        return Err(needs_another_sign_in());
    }
    Ok(())
}

/// For what would open the account to someone else, as a new address does by a password reset.
pub(crate) fn require_unconfined(tenant: &Tenant, caller: &Caller) -> Result<()> {
    let (_, session) = caller.person()?;
    if tenant.setup.confining_organization(&session.instance).is_some() {
        return Err(needs_another_sign_in());
    }
    Ok(())
}

/// For what shows, weakens or ends the whole account. It is refused if the account has more than the session reaches.
pub(crate) async fn require_whole_account(tenant: &Tenant, caller: &Caller) -> Result<()> {
    let (account, session) = caller.person()?;
    let setup = &tenant.setup;
    let Some(own) = setup.confining_organization(&session.instance) else { return Ok(()) };

    let reached = setup.rights_through(account, &session.instance);
    let joined = organizations::of_user(tenant, &account.user.id).await?;
    if reached.first_lacking(&setup.dormant_rights_of(account)).is_some() || joined.iter().any(|one| one.id != *own) {
        return Err(needs_another_sign_in());
    }
    Ok(())
}

/// Whether the caller's sign-in counts in an organization. It says nothing of their membership.
pub fn reaches(tenant: &Tenant, caller: &Caller, organization: &OrganizationId) -> bool {
    let Some((_, session)) = &caller.person else { return true };
    tenant.setup.reaches_organization(&session.instance, organization)
}

/// The caller's organizations, as far as their sign-in reaches.
pub async fn own_organizations(tenant: &Tenant, caller: &Caller) -> Result<Vec<JoinedOrganization>> {
    let mut joined = organizations::of_user(tenant, caller.user_id()?).await?;
    joined.retain(|organization| reaches(tenant, caller, &organization.id));
    Ok(joined)
}
