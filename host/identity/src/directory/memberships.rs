//! Changes which groups a user is in.

use std::collections::BTreeSet;

use mortise_model::{Account, Event, Group, GroupId, Membership, MembershipSource, Origin};
use mortise_store::Tx;

use crate::crypto::new_id;
use crate::setup::Setup;
use crate::{Result, Tenant};

/// Makes `names` the groups that one source gives `account`, and creates those that do not exist. Other sources'
/// memberships stay. The caller then stores the account with [`update_user`](super::update_user).
///
/// `tx` and `setup` come from [`Tenant::begin_management`]. `setup` gains the new groups, so that one transaction can
/// serve many users.
///
/// For an instance, `names` are the groups of the identity's profile. They lead only to the groups that are tied to
/// them, and a new group is tied. Other sources join any group by its name, so the caller must be allowed to give it.
///
/// Returns the names that were left out: they are not valid, or belong to a group that is not tied to them.
pub async fn set_memberships(
    tenant: &Tenant,
    tx: &mut Tx,
    setup: &mut Setup,
    account: &mut Account,
    source: &MembershipSource,
    names: &[String],
    origin: &Origin,
) -> Result<Vec<String>> {
    let mut groups = BTreeSet::new();
    let mut left_out = Vec::new();
    for name in names {
        let known = known_groups(setup, source, name);
        if !known.is_empty() {
            groups.extend(known);
            continue;
        }

        let group = new_group(setup, source, name, new_id(tenant.now())?);
        if setup.check_group(&group).is_err() {
            left_out.push(name.clone());
            continue;
        }
        tenant.define(tx, &group).await?;
        tx.record(Event::group_created(&group).by(origin));
        groups.insert(group.id.clone());
        setup.add_uncommitted_group(group);
    }

    account.set_groups_from(source, groups);
    Ok(left_out)
}

fn known_groups(setup: &Setup, source: &MembershipSource, name: &str) -> Vec<GroupId> {
    match source {
        MembershipSource::Instance(instance) => setup.groups_tied_to(instance, name).to_vec(),
        MembershipSource::Admin
        | MembershipSource::File
        | MembershipSource::Import
        | MembershipSource::Scim
        | MembershipSource::Hook(_) => setup.group_named(name).map(|group| group.id.clone()).into_iter().collect(),
    }
}

fn new_group(setup: &Setup, source: &MembershipSource, name: &str, id: GroupId) -> Group {
    let mut group = Group { id, name: name.to_owned(), ..Group::default() };
    if let MembershipSource::Instance(instance) = source {
        // The name is the one that tokens have for the provider's group anyway.
        if let Some(record) = setup.instances.get(instance.as_str()) {
            group.name.insert_str(0, &record.instance.group_prefix);
        }
        group.provider_groups.insert(instance.clone(), BTreeSet::from([name.to_owned()]));
    }
    group
}

pub(crate) fn differ(before: &Account, after: &Account) -> bool {
    before.memberships.len() != after.memberships.len()
        || after.memberships.iter().any(|membership| !before.memberships.contains(membership))
}

/// A group that a sync or an import has just created is not in the tenant's set-up yet.
async fn name_of(tenant: &Tenant, tx: &mut Tx, id: &GroupId) -> Result<Option<String>> {
    if let Some(group) = tenant.setup.group(id) {
        return Ok(Some(group.name.clone()));
    }
    let stored = tenant.core.definition::<Group>(tx, tenant.id(), id.as_str()).await?;
    Ok(stored.map(|group| group.name))
}

/// Writes each membership that has begun, ended or got another expiry.
pub(super) async fn store_differences(
    tenant: &Tenant,
    tx: &mut Tx,
    before: &Account,
    after: &Account,
    origin: &Origin,
) -> Result<()> {
    let user = &before.user.id;
    for old in &before.memberships {
        if !after.memberships.iter().any(|new| new.group == old.group && new.source == old.source) {
            tx.delete_membership(user, old).await?;
            let event = Event::GroupMemberRemoved {
                group: old.group.clone(),
                name: name_of(tenant, tx, &old.group).await?,
                source: old.source.clone(),
            };
            tx.record(event.by(origin).about(user));
        }
    }
    for new in &after.memberships {
        if !before.memberships.contains(new) {
            tx.put_membership(user, new).await?;
            let Membership { group, source, expires_at } = new.clone();
            let name = name_of(tenant, tx, &group).await?;
            tx.record(Event::GroupMemberAdded { group, name, source, expires_at }.by(origin).about(user));
        }
    }
    Ok(())
}
