//! The tree of groups, who is in them, and what that gives.

use std::collections::BTreeSet;

use mortise_model::{
    Account, Group, GroupId, Identity, IdentityState, InstanceId, Invalid, Membership, MembershipSource, RoleId,
    Timestamp, login_key,
};
use rpds::HashTrieMapSync;

use super::{Defined, Definition, Rights, Setup};
use crate::{ErrorKind, Result};

impl Definition for Group {
    const KIND: &'static str = "group";
    const NOUN: &'static str = "group";

    fn id(&self) -> &str {
        self.id.as_str()
    }
}

/// Finds groups without a scan. A name leads to two only while a change is being loaded or checked.
#[derive(Clone, Default)]
pub(super) struct GroupIndex {
    by_name: GroupsByKey,
    by_provider_group: GroupsByKey,
}

#[derive(Clone, Default)]
struct GroupsByKey(HashTrieMapSync<String, Vec<GroupId>>);

impl GroupsByKey {
    fn get(&self, key: &str) -> &[GroupId] {
        self.0.get(key).map(Vec::as_slice).unwrap_or_default()
    }

    fn add(&mut self, key: String, id: &GroupId) {
        let mut ids = self.get(&key).to_vec();
        ids.push(id.clone());
        self.0.insert_mut(key, ids);
    }

    fn remove(&mut self, key: String, id: &GroupId) {
        let mut ids = self.get(&key).to_vec();
        ids.retain(|other| other != id);
        if ids.is_empty() {
            self.0.remove_mut(&key);
        } else {
            self.0.insert_mut(key, ids);
        }
    }
}

/// An instance's id has no slash.
fn provider_key(instance: &InstanceId, name: &str) -> String {
    format!("{instance}/{name}")
}

fn provider_keys(group: &Group) -> Vec<String> {
    let mut keys = Vec::new();
    for (instance, names) in &group.provider_groups {
        keys.extend(names.iter().map(|name| provider_key(instance, name)));
    }
    keys
}

impl Setup {
    pub(super) fn set_group(&mut self, id: &str, group: Option<Defined<Group>>) {
        let index = &mut self.group_index;
        if let Some(old) = self.groups.get(id) {
            index.by_name.remove(login_key(&old.name), &old.id);
            for key in provider_keys(old) {
                index.by_provider_group.remove(key, &old.id);
            }
        }
        if let Some(new) = &group {
            index.by_name.add(login_key(&new.name), &new.id);
            for key in provider_keys(new) {
                index.by_provider_group.add(key, &new.id);
            }
        }
        self.groups.set(id, group);
    }

    /// For a copy of the set-up, inside the transaction that has stored the group.
    pub fn add_uncommitted_group(&mut self, group: Group) {
        let id = group.id.clone();
        let defined = Defined::unstored(group, self.clock.now());
        self.set_group(id.as_str(), Some(defined));
    }

    pub fn group(&self, id: &GroupId) -> Option<&Group> {
        self.groups.get(id.as_str()).map(|group| &group.value)
    }

    pub fn group_named(&self, name: &str) -> Option<&Group> {
        self.group(self.group_index.by_name.get(&login_key(name)).first()?)
    }

    pub fn group_by_id_or_name(&self, text: &str) -> Option<&Group> {
        self.group(&text.into()).or_else(|| self.group_named(text))
    }

    /// The groups that are tied to one of a provider's.
    pub fn groups_tied_to(&self, instance: &InstanceId, name: &str) -> &[GroupId] {
        self.group_index.by_provider_group.get(&provider_key(instance, name))
    }

    pub fn subgroups_of(&self, id: &GroupId) -> Vec<&Group> {
        self.groups.values().map(|group| &group.value).filter(|group| group.parent.as_ref() == Some(id)).collect()
    }

    /// A group and then those above it. It ends even in a cycle, which a file may have until it is checked.
    pub fn lineage<'a>(&'a self, group: &'a Group) -> impl Iterator<Item = &'a Group> {
        std::iter::successors(Some(group), move |below| self.group(below.parent.as_ref()?)).take(self.groups.len() + 1)
    }

    /// What being in a group gives, beyond what every user has.
    pub fn rights_of_group(&self, group: &Group) -> Rights {
        let groups = self.lineage(group).map(|above| above.name.clone()).collect();
        let roles = self.lineage(group).flat_map(|above| &above.roles);
        Rights { groups, ..self.rights_beyond_default(roles) }
    }

    /// The time against which memberships expire.
    pub(crate) fn membership_time(&self) -> Timestamp {
        self.clock.now()
    }

    /// The memberships that count now.
    pub fn memberships_of(&self, account: &Account) -> Vec<Membership> {
        self.memberships_with(account, |identity| {
            let instance = self.instances.get(identity.instance.as_str());
            identity.state == IdentityState::Valid && instance.is_some_and(|instance| instance.enabled)
        })
    }

    /// Those that would count, were all the user's identities switched on again.
    pub fn dormant_memberships_of(&self, account: &Account) -> Vec<Membership> {
        self.memberships_with(account, |_| true)
    }

    /// An instance's memberships follow from what its provider last said. Their stored rows only serve the lists of
    /// members, so one that lags behind gives nothing.
    fn memberships_with(&self, account: &Account, counts: impl Fn(&Identity) -> bool) -> Vec<Membership> {
        let mut memberships = Vec::new();
        if self.groups.is_empty() {
            return memberships;
        }

        let now = self.clock.now();
        for stored in &account.memberships {
            if let MembershipSource::Hook(id) = &stored.source
                && !self.hooks.get(id.as_str()).is_some_and(|record| record.hook.enabled)
            {
                continue;
            }
            if !matches!(stored.source, MembershipSource::Instance(_)) && !stored.is_expired(now) {
                memberships.push(stored.clone());
            }
        }
        if self.group_index.by_provider_group.0.is_empty() {
            return memberships;
        }

        let mut tied = BTreeSet::new();
        for identity in account.identities.iter().filter(|identity| counts(identity)) {
            for name in &identity.profile.groups {
                let groups = self.groups_tied_to(&identity.instance, name);
                tied.extend(groups.iter().map(|group| (group, &identity.instance)));
            }
        }
        for (group, instance) in tied {
            let source = MembershipSource::Instance(instance.clone());
            memberships.push(Membership { group: group.clone(), source, expires_at: None });
        }
        memberships
    }

    /// The groups that some memberships put their holder in, with all above them, each once.
    pub fn groups_through(&self, memberships: &[Membership]) -> Vec<&Group> {
        let mut seen = BTreeSet::new();
        let mut groups = Vec::new();
        for own in memberships.iter().filter_map(|membership| self.group(&membership.group)) {
            groups.extend(self.lineage(own).take_while(|&group| seen.insert(&group.id)));
        }
        groups
    }

    pub(super) fn add_stored_groups<'a>(
        &'a self,
        memberships: &[Membership],
        names: &mut BTreeSet<String>,
        roles: &mut Vec<&'a RoleId>,
    ) {
        for group in self.groups_through(memberships) {
            names.insert(group.name.clone());
            roles.extend(&group.roles);
        }
    }

    /// Whether a membership makes the user an admin that no time, provider or hook can end.
    pub fn is_admin_by_lasting_membership(&self, account: &Account) -> bool {
        let mut lasting = self.memberships_of(account);
        lasting.retain(|one| {
            one.expires_at.is_none()
                && !matches!(
                    one.source,
                    MembershipSource::Instance(_) | MembershipSource::Hook(_) | MembershipSource::Scim
                )
        });
        self.groups_through(&lasting).iter().any(|group| self.rights_of_roles(&group.roles).is_admin())
    }

    /// The groups whose members are admins. This reads every group.
    pub fn admin_groups(&self) -> Vec<&Group> {
        self.groups.values().map(|group| &group.value).filter(|group| self.rights_of_group(group).is_admin()).collect()
    }

    /// Checks a group, stored or about to be, against the rest of the set-up.
    pub fn check_group(&self, group: &Group) -> Result<()> {
        group.check()?;
        self.check_roles_exist("roles", &group.roles)?;
        if self.group_index.by_name.get(&login_key(&group.name)).iter().any(|other| *other != group.id) {
            let text = format!("The name {:?} is taken by another group.", group.name);
            return Err(ErrorKind::Conflict.because(text).in_field("name"));
        }
        if let Some(unknown) = group.provider_groups.keys().find(|id| !self.instances.contains(id.as_str())) {
            let problem = format!("names the instance {:?}, which does not exist", unknown.as_str());
            return Err(Invalid::new("provider_groups", problem).into());
        }

        let Some(parent_id) = &group.parent else { return Ok(()) };
        let Some(parent) = self.group(parent_id) else {
            let problem = format!("names the group {:?}, which does not exist", parent_id.as_str());
            return Err(Invalid::new("parent", problem).into());
        };
        if self.lineage(parent).any(|above| above.id == group.id) {
            let problem = format!("would make a cycle: {:?} would be inside itself", group.name);
            return Err(Invalid::new("parent", problem).into());
        }
        Ok(())
    }
}
