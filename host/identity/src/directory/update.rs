//! The one operation that changes a stored user, so that every change has the same checks and consequences.

use std::collections::{BTreeMap, BTreeSet};

use mortise_model::{Account, Event, FieldChanges, Identity, NewEvent, Origin, Profile, RoleId, User, UserField};
use mortise_store::{RoleSource, SessionsOf, Tx};
use serde_json::{Value, json};

use super::{check_address_claim, check_names_free, memberships, same_address};
use crate::{Result, Tenant, role_events, sessions};

/// Stores what differs between two states of an account: the user's fields, their direct roles, their hook roles, their
/// memberships and the profiles of their identities. It does not add or remove identities.
///
/// `before` comes from `Tx::lock_and_read_account`, or from `last_admin::begin_user_change` if the change could lock
/// an admin out.
pub async fn update_user(
    tenant: &Tenant,
    tx: &mut Tx,
    before: &Account,
    after: &Account,
    origin: &Origin,
) -> Result<()> {
    if !super::scim::is_by_scim(origin) {
        super::managed::check_update(tenant, before, after, origin)?;
        super::scim::check_update(tx, before, after, origin).await?;
    }
    let id = &before.user.id;
    let diff = AccountDiff::between(before, after);

    for (identity, profile) in &diff.profiles {
        tx.set_identity_profile(identity, profile).await?;
    }
    let changed = diff.changed_fields();
    if changed.is_empty() {
        return Ok(());
    }

    role_events::note_state_before(tenant, tx, before).await?;
    if let Some(roles) = diff.hook_roles {
        tx.set_roles(id, RoleSource::Hook, roles).await?;
    }
    if diff.changes_memberships {
        memberships::store_differences(tenant, tx, before, after, origin).await?;
    }
    if let Some(roles) = diff.roles {
        tx.set_roles(id, RoleSource::Direct, roles).await?;
    }
    if !diff.user_fields.is_empty() || diff.roles.is_some() {
        after.user.check()?;
        tenant.settings().check_attribute_changes(&before.user.attributes, &after.user.attributes)?;
        check_names_free(tx, &after.user).await?;
        if !same_address(before.user.email.as_ref(), after.user.email.as_ref()) {
            check_address_claim(tx, &after.user).await?;
        }
        tx.update_user(&User { updated_at: tenant.now(), ..after.user.clone() }).await?;
    }

    // Putting off an end that has come must not bring back the sessions that the job has not ended yet.
    if !after.user.is_active(tenant.now()) || before.user.has_ended(tenant.now()) {
        sessions::end(tenant, tx, SessionsOf::User(id)).await?;
        tx.delete_tickets_of(id).await?;
    }

    let removed_roles = before.roles.iter().filter(|role| !after.roles.contains(role)).cloned().collect();
    let event = Event::UserUpdated { changed, enabled: after.user.enabled, roles: after.roles.clone(), removed_roles };
    let replaced_address = replaced_address(&before.user, &after.user);
    let old_values = audited_values(tenant, before, &before.hook_roles);
    let new_values = audited_values(tenant, after, diff.hook_roles.unwrap_or(&before.hook_roles));
    let changes = FieldChanges::between(&old_values, &new_values, &[]);
    tx.record(NewEvent { replaced_address, changes, ..event.by(origin).about(id) });
    Ok(())
}

/// An account as the audit log compares it. Lists are sorted, since their order means nothing.
fn audited_values(tenant: &Tenant, account: &Account, hook_roles: &[RoleId]) -> Value {
    let mut provider_groups: BTreeMap<&str, BTreeSet<&String>> = BTreeMap::new();
    for identity in &account.identities {
        provider_groups.entry(identity.instance.as_str()).or_default().extend(&identity.profile.groups);
    }

    let mut values = json!(account.user);
    values["updated_at"] = Value::Null;
    values["roles"] = json!(account.roles.iter().collect::<BTreeSet<_>>());
    values["hook_roles"] = json!(hook_roles.iter().collect::<BTreeSet<_>>());
    values["provider_groups"] = json!(provider_groups);
    values["memberships"] = json!(audited_memberships(tenant, account));
    values
}

/// The sources by the group's name. A group that this very transaction has created goes by its id.
fn audited_memberships(tenant: &Tenant, account: &Account) -> BTreeMap<String, BTreeSet<String>> {
    let mut by_group: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for membership in &account.memberships {
        let id = membership.group.as_str();
        let name = tenant.setup.groups.get(id).map_or(id, |group| group.name.as_str());
        let source = match membership.expires_at {
            Some(expiry) => format!("{} until {expiry}", membership.source),
            None => membership.source.to_string(),
        };
        by_group.entry(name.to_owned()).or_default().insert(source);
    }
    by_group
}

/// What an update has to write.
struct AccountDiff<'a> {
    user_fields: Vec<UserField>,
    /// The new direct roles, if they differ.
    roles: Option<&'a [RoleId]>,
    /// The new hook roles, if they differ.
    hook_roles: Option<&'a [RoleId]>,
    changes_memberships: bool,
    /// Each identity whose profile differs, as it is stored, with its new profile.
    profiles: Vec<(&'a Identity, &'a Profile)>,
}

impl<'a> AccountDiff<'a> {
    fn between(before: &'a Account, after: &'a Account) -> Self {
        let mut profiles = Vec::new();
        for old in &before.identities {
            if let Some(new) = after.identity(&old.id)
                && new.profile != old.profile
            {
                profiles.push((old, &new.profile));
            }
        }

        // The store takes the hook roles away with a lost group, because a hook may have given them for that group.
        let loses_group = profiles.iter().any(|(old, new)| !is_subset(&old.profile.groups, &new.groups));
        let hook_roles: &[RoleId] = if loses_group { &[] } else { &after.hook_roles };

        Self {
            user_fields: changed_user_fields(&before.user, &after.user),
            roles: roles_if_changed(&before.roles, &after.roles),
            hook_roles: roles_if_changed(&before.hook_roles, hook_roles),
            changes_memberships: memberships::differ(before, after),
            profiles,
        }
    }

    /// What the audit log lists. Of an identity's profile, only the groups affect what the user may do.
    fn changed_fields(&self) -> Vec<UserField> {
        let mut fields = self.user_fields.clone();
        if self.roles.is_some() {
            fields.push(UserField::Roles);
        }
        if self.hook_roles.is_some() {
            fields.push(UserField::HookRoles);
        }
        if self.changes_memberships {
            fields.push(UserField::Memberships);
        }
        if self.profiles.iter().any(|(old, new)| !is_same_set(&old.profile.groups, &new.groups)) {
            fields.push(UserField::Groups);
        }
        fields
    }
}

fn changed_user_fields(old: &User, new: &User) -> Vec<UserField> {
    // The pattern names every field, so that a new one does not compile until it is compared here.
    let User {
        id: _,
        username,
        email,
        email_verified,
        display_name,
        picture,
        locale,
        enabled,
        ends_at,
        attributes,
        terms_accepted_at,
        created_at: _,
        updated_at: _,
    } = old;
    let comparisons = [
        (UserField::Username, *username != new.username),
        (UserField::Email, *email != new.email),
        (UserField::EmailVerified, *email_verified != new.email_verified),
        (UserField::DisplayName, *display_name != new.display_name),
        (UserField::Picture, *picture != new.picture),
        (UserField::Locale, *locale != new.locale),
        (UserField::Enabled, *enabled != new.enabled),
        (UserField::EndsAt, *ends_at != new.ends_at),
        (UserField::Attributes, *attributes != new.attributes),
        (UserField::TermsAcceptedAt, *terms_accepted_at != new.terms_accepted_at),
    ];
    comparisons.into_iter().filter(|(_, differs)| *differs).map(|(field, _)| field).collect()
}

fn roles_if_changed<'a>(old: &[RoleId], new: &'a [RoleId]) -> Option<&'a [RoleId]> {
    if is_same_set(old, new) { None } else { Some(new) }
}

/// Ignores order and repetition.
fn is_same_set<T: PartialEq>(a: &[T], b: &[T]) -> bool {
    is_subset(a, b) && is_subset(b, a)
}

fn is_subset<T: PartialEq>(part: &[T], whole: &[T]) -> bool {
    part.iter().all(|item| whole.contains(item))
}

/// The confirmed address that a user has had and has no longer.
fn replaced_address(old: &User, new: &User) -> Option<String> {
    if !old.email_verified || same_address(old.email.as_ref(), new.email.as_ref()) {
        return None;
    }
    old.email.clone()
}

#[cfg(test)]
mod tests {
    use mortise_model::{IdentityState, Timestamp};

    use super::*;

    fn account_in(groups: &[&str]) -> Account {
        let now = Timestamp::from_secs(1_800_000_000);
        let identity = Identity {
            id: "identity".into(),
            user_id: "sam".into(),
            instance: "ldap".into(),
            subject: "sam".into(),
            authority: "ldap.example.org".into(),
            state: IdentityState::Valid,
            confirms: false,
            revalidated: true,
            profile: Profile { groups: groups.iter().map(|group| group.to_string()).collect(), ..Profile::default() },
            provisioned: None,
            created_at: now,
            last_used_at: None,
        };
        Account {
            user: User::new("sam".into(), now),
            roles: vec!["editor".into(), "user".into()],
            hook_roles: vec!["on-call".into()],
            memberships: Vec::new(),
            identities: vec![identity],
        }
    }

    fn changed_fields(before: &Account, after: &Account) -> Vec<UserField> {
        AccountDiff::between(before, after).changed_fields()
    }

    #[test]
    fn the_order_of_roles_and_groups_is_no_change() {
        let before = account_in(&["ops", "staff"]);
        let mut after = account_in(&["staff", "ops"]);
        after.roles = vec!["user".into(), "editor".into(), "user".into()];
        assert_eq!(changed_fields(&before, &after), []);
    }

    #[test]
    fn a_lost_group_takes_the_hook_roles_and_a_new_one_does_not() {
        let few = account_in(&["staff"]);
        let many = account_in(&["ops", "staff"]);
        assert_eq!(changed_fields(&many, &few), [UserField::HookRoles, UserField::Groups]);
        assert_eq!(changed_fields(&few, &many), [UserField::Groups]);
    }

    #[test]
    fn each_changed_field_is_listed() {
        let before = account_in(&[]);
        let mut after = before.clone();
        after.user.email = Some("sam@example.org".to_owned());
        after.user.enabled = false;
        after.roles.clear();
        assert_eq!(changed_fields(&before, &after), [UserField::Email, UserField::Enabled, UserField::Roles]);
    }
}
