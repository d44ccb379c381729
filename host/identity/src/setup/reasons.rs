//! Why a user has each of their roles and groups. It follows the same sources as [`Setup::rights_of`].

use mortise_model::{Account, Identity, IdentityState, Instance, Membership, MembershipSource, RoleId, Timestamp};
use serde::Serialize;
use utoipa::ToSchema;

use super::Setup;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AccessKind {
    Role,
    Group,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AccessSource {
    Direct,
    Default,
    Hook,
    Attribute,
    Provider,
    Membership,
}

/// One reason for which a user has a role or is in a group. There may be several for the same one.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct AccessReason {
    pub kind: AccessKind,
    /// The role's id, or the group's name as in tokens.
    pub name: String,
    pub source: AccessSource,
    /// The group that the user is in, and then those above it, up to the one that counts.
    pub groups: Vec<String>,
    /// The role that was given, and then those that lead from it to this one.
    pub included_in: Vec<String>,
    /// When this reason ends by itself.
    pub expires_at: Option<Timestamp>,
    /// The reason in English, with the provider or the source of the membership.
    pub text: String,
}

/// The part of a reason that is shared by all which one source gives.
struct Cause {
    source: AccessSource,
    groups: Vec<String>,
    expires_at: Option<Timestamp>,
    text: String,
}

impl Cause {
    fn new(source: AccessSource, text: &str) -> Self {
        Self { source, groups: Vec::new(), expires_at: None, text: text.to_owned() }
    }

    fn of_membership(membership: &Membership, groups: &[String]) -> Self {
        let source = match &membership.source {
            MembershipSource::Admin => "added by an admin".to_owned(),
            MembershipSource::File => "from the configuration file".to_owned(),
            MembershipSource::Import => "imported".to_owned(),
            MembershipSource::Scim => "from SCIM".to_owned(),
            MembershipSource::Hook(hook) => format!("from the hook {hook}"),
            MembershipSource::Instance(instance) => format!("from the provider {instance}"),
        };
        let mut text = format!("Member of {} ({source})", groups.join(", which is part of "));
        if let Some(expiry) = membership.expires_at {
            text = format!("{text} until {expiry}");
        }
        Self { source: AccessSource::Membership, groups: groups.to_vec(), expires_at: membership.expires_at, text }
    }

    fn gives(&self, kind: AccessKind, name: &str) -> AccessReason {
        AccessReason {
            kind,
            name: name.to_owned(),
            source: self.source,
            groups: self.groups.clone(),
            included_in: Vec::new(),
            expires_at: self.expires_at,
            text: self.text.clone(),
        }
    }
}

impl Setup {
    /// Roles first and then groups, each by name.
    pub fn reasons_of(&self, account: &Account) -> Vec<AccessReason> {
        let mut reasons = Vec::new();
        for role in &account.roles {
            let cause = if *role == self.record.settings.registration.default_role {
                Cause::new(AccessSource::Default, "The default role")
            } else {
                Cause::new(AccessSource::Direct, "Given directly")
            };
            self.explain_role(role, &cause, &mut reasons);
        }
        for role in &account.hook_roles {
            let cause = Cause::new(AccessSource::Hook, "Given by a hook at the last sign-in");
            self.explain_role(role, &cause, &mut reasons);
        }
        for name in account.user.groups() {
            let cause = Cause::new(AccessSource::Attribute, "Listed in the user's attributes");
            reasons.push(cause.gives(AccessKind::Group, name));
        }
        for identity in &account.identities {
            if let Some(instance) = self.instances.get(identity.instance.as_str())
                && instance.enabled
                && identity.state == IdentityState::Valid
            {
                self.explain_provider_groups(instance, identity, &mut reasons);
            }
        }
        for membership in self.memberships_of(account) {
            self.explain_membership(&membership, &mut reasons);
        }
        reasons.sort_by_cached_key(|reason| (reason.kind, reason.name.clone()));
        reasons
    }

    fn explain_provider_groups(&self, instance: &Instance, identity: &Identity, reasons: &mut Vec<AccessReason>) {
        for group in &identity.profile.groups {
            let name = format!("{}{group}", instance.group_prefix);
            let mut cause = Cause::new(AccessSource::Provider, &format!("In {group} at the provider {}", instance.id));
            cause.groups.push(name.clone());
            reasons.push(cause.gives(AccessKind::Group, &name));
            for role in instance.group_roles.get(group).into_iter().flatten() {
                self.explain_role(role, &cause, reasons);
            }
        }
    }

    fn explain_membership(&self, membership: &Membership, reasons: &mut Vec<AccessReason>) {
        let Some(own) = self.group(&membership.group) else { return };
        let mut names = Vec::new();
        for group in self.lineage(own) {
            names.push(group.name.clone());
            let cause = Cause::of_membership(membership, &names);
            reasons.push(cause.gives(AccessKind::Group, &group.name));
            for role in &group.roles {
                self.explain_role(role, &cause, reasons);
            }
        }
    }

    /// Adds a reason for a role that was given, and one for each that it includes.
    fn explain_role(&self, given: &RoleId, cause: &Cause, reasons: &mut Vec<AccessReason>) {
        for (role, mut path) in self.role_paths([given]) {
            path.pop();
            let mut reason = cause.gives(AccessKind::Role, role.as_str());
            reason.included_in = path.into_iter().map(String::from).collect();
            if !reason.included_in.is_empty() {
                reason.text = format!("{}; through the role {}", reason.text, reason.included_in.join(", then "));
            }
            reasons.push(reason);
        }
    }
}
