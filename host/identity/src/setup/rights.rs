//! What someone is and may do.

use std::collections::BTreeSet;

use mortise_model::{
    Account, Identity, IdentityState, Instance, InstanceId, Invalid, RightsSnapshot, Role, RoleId, TenantRecord,
    Timestamp, User, permission,
};
use serde::Serialize;

use super::{ClientRecord, ClientRoles, Factors, HelpdeskScope, Setup, inclusion};
use crate::{ErrorKind, text};

/// What someone is and may do, worked out afresh from the set-up whenever it is needed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Rights {
    pub groups: BTreeSet<String>,
    /// Those given directly, those that come with a group, and all that these include.
    #[schema(value_type = BTreeSet<String>)]
    pub roles: BTreeSet<RoleId>,
    pub permissions: BTreeSet<String>,
    /// For whom the permission `mortise:helpdesk` holds.
    #[serde(skip)]
    pub helpdesk: HelpdeskScope,
    /// Which of the tenant's roles belong to a client, held or not.
    #[serde(skip)]
    pub client_roles: ClientRoles,
}

impl Rights {
    pub(crate) fn into_snapshot(self) -> RightsSnapshot {
        RightsSnapshot { groups: self.groups, roles: self.roles, permissions: self.permissions }
    }

    pub(crate) fn of_snapshot(snapshot: &RightsSnapshot, helpdesk: HelpdeskScope) -> Self {
        let RightsSnapshot { groups, roles, permissions } = snapshot.clone();
        Self { groups, roles, permissions, helpdesk, ..Self::default() }
    }

    pub fn is_admin(&self) -> bool {
        self.roles.contains(Role::ADMIN)
    }

    pub fn is_operator(&self) -> bool {
        self.permissions.contains(permission::OPERATOR)
    }

    /// Names a permission of `other` that these lack. The role `admin` counts by itself, since it opens more than
    /// its permissions.
    pub fn first_lacking_permission(&self, other: &Self) -> Option<String> {
        if other.is_admin() && !self.is_admin() {
            return Some(format!("the role `{}`", Role::ADMIN));
        }
        if let Some(name) = other.permissions.difference(&self.permissions).next() {
            return Some(format!("the permission `{name}`"));
        }
        if !self.helpdesk.includes(&other.helpdesk) {
            return Some(format!("the permission `{}` for further users", permission::HELPDESK));
        }
        None
    }

    /// Names a permission, a role or a group of `other` that these lack.
    pub fn first_lacking(&self, other: &Self) -> Option<String> {
        if let Some(permission) = self.first_lacking_permission(other) {
            return Some(permission);
        }
        if let Some(role) = other.roles.difference(&self.roles).next() {
            return Some(format!("the role `{role}`"));
        }
        other.groups.difference(&self.groups).next().map(|group| format!("the group `{group}`"))
    }

    pub fn add(&mut self, other: Self) {
        self.groups.extend(other.groups);
        self.roles.extend(other.roles);
        self.permissions.extend(other.permissions);
        self.helpdesk.add(other.helpdesk);
    }
}

/// Every permission that exists in a tenant.
pub(super) fn permissions_of(tenant: &TenantRecord) -> BTreeSet<String> {
    let mut all = tenant.settings.resource_permissions();
    all.extend(permission::BUILT_IN.map(str::to_owned));
    if tenant.id.is_default() {
        all.insert(permission::OPERATOR.to_owned());
    }
    all
}

pub fn check_role(role: &Role, tenant: &TenantRecord) -> Result<(), Invalid> {
    role.check()?;
    Invalid::unless(role.id != Role::ADMIN || role.permissions.is_empty(), "permissions", "of `admin` are always all")?;
    match role.permissions.difference(&permissions_of(tenant)).next() {
        Some(unknown) => Err(Invalid::new("permissions", format!("has {unknown:?}, which no resource gives"))),
        None => Ok(()),
    }
}

/// A mapping belongs to one instance, so that a group of the same name at another provider gives no role.
fn add_provider_groups<'a>(
    instance: &'a Instance,
    identity: &Identity,
    groups: &mut BTreeSet<String>,
    roles: &mut Vec<&'a RoleId>,
) {
    for group in &identity.profile.groups {
        groups.insert(format!("{}{group}", instance.group_prefix));
        if let Some(given) = instance.group_roles.get(group) {
            roles.extend(given);
        }
    }
}

impl Setup {
    pub fn permissions(&self) -> BTreeSet<String> {
        permissions_of(&self.record)
    }

    pub fn rights_of(&self, account: &Account) -> Rights {
        let mut groups: BTreeSet<String> = account.user.groups().map(str::to_owned).collect();
        let mut roles: Vec<&RoleId> = account.roles.iter().chain(&account.hook_roles).collect();
        for identity in &account.identities {
            if let Some(instance) = self.instances.get(identity.instance.as_str())
                && instance.enabled
                && identity.state == IdentityState::Valid
            {
                add_provider_groups(instance, identity, &mut groups, &mut roles);
            }
        }
        self.add_stored_groups(&self.memberships_of(account), &mut groups, &mut roles);
        Rights { groups, ..self.rights_of_roles(roles) }
    }

    pub fn requires_second_factor(&self, client: Option<&ClientRecord>, rights: &Rights) -> bool {
        self.record.settings.require_second_factor || self.requires_second_factor_at_once(client, rights)
    }

    /// What a client or a role demands. The grace period is only for the tenant's own rule.
    pub fn requires_second_factor_at_once(&self, client: Option<&ClientRecord>, rights: &Rights) -> bool {
        client.is_some_and(|client| client.require_second_factor)
            || rights.roles.iter().filter_map(|id| self.roles.get(id.as_str())).any(|role| role.require_second_factor)
    }

    /// A user's rights, if their session still meets all that is demanded now. Rights are read afresh at each use, so
    /// the demands that come with them must be too.
    pub fn rights_in_session(
        &self,
        account: &Account,
        instance: &InstanceId,
        factors: Factors,
        client: Option<&ClientRecord>,
        now: Timestamp,
    ) -> crate::Result<Rights> {
        if !account.user.is_active(now) {
            return Err(ErrorKind::AccountDisabled.because(text!("This account can no longer sign in.")));
        }
        let rights = self.rights_of(account);
        let lacks_factor = match factors {
            Factors::One => self.requires_second_factor(client, &rights),
            Factors::OneInGrace => self.requires_second_factor_at_once(client, &rights),
            Factors::Two => false,
        };
        let rights = self.confine(rights, instance);
        if let Some(client) = client {
            client.admits(&rights)?;
        }
        if lacks_factor {
            return Err(ErrorKind::RecentSignInRequired.because(text!("Sign in again to do this.")));
        }
        Ok(rights)
    }

    /// The most that a user could have, beyond what every user has, were all their identities switched on again.
    pub fn dormant_rights_of(&self, account: &Account) -> Rights {
        let mut groups: BTreeSet<String> = account.user.groups().map(str::to_owned).collect();
        let mut roles: Vec<&RoleId> = account.roles.iter().chain(&account.hook_roles).collect();
        for identity in &account.identities {
            if let Some(instance) = self.instances.get(identity.instance.as_str()) {
                add_provider_groups(instance, identity, &mut groups, &mut roles);
            }
        }
        self.add_stored_groups(&self.dormant_memberships_of(account), &mut groups, &mut roles);
        Rights { groups, ..self.rights_beyond_default(roles) }
    }

    /// Names the attributes by which a rule of forward-auth admits `user` and not `other`.
    pub fn attribute_opening_rule(&self, user: &User, other: Option<&User>) -> Option<String> {
        self.attribute_opening_rule_beyond(user, &[other])
    }

    /// The same for a rule that admits none of `others`.
    pub fn attribute_opening_rule_beyond(&self, user: &User, others: &[Option<&User>]) -> Option<String> {
        let rules = &self.record.settings.forward_auth.rules;
        let rule = rules.iter().find(|rule| {
            let admits_other = others.iter().any(|other| rule.accepts_attributes(other.map(|other| &other.attributes)));
            rule.accepts_attributes(Some(&user.attributes)) && !admits_other
        })?;
        let names: Vec<&str> = rule.attributes.as_ref()?.keys().map(String::as_str).collect();
        Some(format!("access through the attribute `{}`", names.join("` and `")))
    }

    /// Every new user gets the default role, so giving it, or reaching an account that has it, is no gain.
    pub fn rights_beyond_default<'a>(&self, roles: impl IntoIterator<Item = &'a RoleId>) -> Rights {
        let default_role = &self.record.settings.registration.default_role;
        self.expand_roles(roles, Some(default_role))
    }

    /// The rights of these roles and of all that they include. A role or a permission that no longer exists gives nothing.
    pub fn rights_of_roles<'a>(&self, roles: impl IntoIterator<Item = &'a RoleId>) -> Rights {
        self.expand_roles(roles, None)
    }

    /// The one place where role ids become rights. [`Self::role_paths`] says how each role was reached.
    fn expand_roles<'a>(&self, roles: impl IntoIterator<Item = &'a RoleId>, left_out: Option<&RoleId>) -> Rights {
        let mut rights = Rights { client_roles: self.client_roles.clone(), ..Rights::default() };
        inclusion::walk(
            |id| self.role(id),
            roles,
            |role, _| {
                if left_out == Some(&role.id) || !rights.roles.insert(role.id.clone()) {
                    return false;
                }
                rights.permissions.extend(role.permissions.iter().cloned());
                rights.helpdesk.add(HelpdeskScope::of_role(role));
                true
            },
        );
        if rights.is_admin() {
            rights.permissions = self.permissions();
            rights.helpdesk = HelpdeskScope::Everyone;
        } else if !rights.permissions.is_empty() {
            rights.permissions = &rights.permissions & &self.permissions();
        }
        rights
    }

    pub fn check_roles_exist<'a>(
        &self,
        field: &str,
        roles: impl IntoIterator<Item = &'a RoleId>,
    ) -> Result<(), Invalid> {
        match roles.into_iter().find(|role| !self.roles.contains(role.as_str())) {
            Some(unknown) => {
                Err(Invalid::new(field, format!("names the role {:?}, which does not exist", unknown.as_str())))
            }
            None => Ok(()),
        }
    }
}
