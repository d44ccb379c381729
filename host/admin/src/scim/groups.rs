//! A token's groups. Those of an organization's token exist only for SCIM, since even a name in tokens opens apps.

use std::collections::BTreeSet;

use mortise_identity::crypto::new_id;
use mortise_identity::setup::{Definition, Setup};
use mortise_identity::{Error, ErrorKind, Result, directory, last_admin};
use mortise_model::{
    Event, Group, GroupId, Invalid, JsonObject, Membership, MembershipSource, ScimKind, ScimResource, UserId, login_key,
};
use mortise_store::Tx;
use serde_json::{Value, json};

use super::{ScimEdit, ScimSource};

const MEMBERS: &str = "members";

impl ScimSource {
    pub async fn create_group(&self, mut document: JsonObject) -> Result<ScimResource> {
        let members = take_members(&mut document)?;
        let id: GroupId = new_id(self.tenant.now())?;
        let resource = ScimResource::new(ScimKind::Group, id.as_str(), document, self.tenant.now());

        let (mut tx, setup) = self.tenant.begin_management().await?;
        self.store(&mut tx, &resource).await?;
        if self.token.organization.is_none() {
            let group = Group { id, name: resource.name().trim().to_owned(), ..Group::default() };
            setup.check_group(&group)?;
            require_opens_nothing(&setup, &group.name)?;
            self.tenant.define(&mut tx, &group).await?;
            tx.record(Event::group_created(&group).by(&self.caller));
        }
        self.change_members(&mut tx, &resource.id, &BTreeSet::new(), &members).await?;
        tx.commit().await?;
        Ok(resource)
    }

    /// `edit` gets the group with its `members`.
    pub async fn change_group(&self, id: &str, edit: &ScimEdit<'_>) -> Result<ScimResource> {
        let (mut tx, setup) = last_admin::begin_setup_change(&self.tenant, &self.caller).await?;
        let old = self.held(&mut tx, ScimKind::Group, id).await?;
        let old_members: BTreeSet<UserId> = tx.scim_members(id).await?.into_iter().collect();

        let mut document = old.document.clone();
        document.insert(MEMBERS.to_owned(), old_members.iter().map(|user| json!({ "value": user })).collect());
        let mut document = edit(document)?;
        let members = take_members(&mut document)?;
        if document == old.document && members == old_members {
            return Ok(old);
        }

        let new = ScimResource { document, updated_at: self.tenant.now(), ..old.clone() };
        self.store(&mut tx, &new).await?;
        if new.name() != old.name() && self.token.organization.is_none() {
            self.rename_group(&mut tx, &setup, &new).await?;
        }
        self.change_members(&mut tx, id, &old_members, &members).await?;
        tx.commit().await?;
        Ok(new)
    }

    /// A group that was handed to the token, or that the set-up relies on, stays and only loses the token's members.
    pub async fn delete_group(&self, id: &str) -> Result<()> {
        let (mut tx, setup) = last_admin::begin_setup_change(&self.tenant, &self.caller).await?;
        let resource = self.held(&mut tx, ScimKind::Group, id).await?;

        if let Some(group) = setup.group(&id.into()) {
            if resource.is_handed || is_relied_on(&setup, group) {
                let members: BTreeSet<UserId> = tx.scim_members(id).await?.into_iter().collect();
                self.change_members(&mut tx, id, &members, &BTreeSet::new()).await?;
            } else {
                tx.delete_definition(Group::KIND, id).await?;
                tx.delete_memberships_of_group(&group.id).await?;
                tx.record(Event::GroupDeleted { group: group.id.clone(), name: group.name.clone() }.by(&self.caller));
            }
        }
        tx.delete_scim_resource(ScimKind::Group, id).await?;
        tx.commit().await
    }

    async fn rename_group(&self, tx: &mut Tx, setup: &Setup, resource: &ScimResource) -> Result<()> {
        let old: &Group = setup.groups.find(&resource.id)?.editable()?;
        let group = Group { name: resource.name().trim().to_owned(), ..old.clone() };
        setup.check_group(&group)?;
        if group.name != old.name {
            require_opens_nothing(setup, &group.name)?;
        }
        self.tenant.define(tx, &group).await?;
        let changes = crate::changes::of_plain(old, &group);
        tx.record(Event::group_updated(&group).by(&self.caller).with_changes(changes));
        Ok(())
    }

    async fn change_members(
        &self,
        tx: &mut Tx,
        group: &str,
        old: &BTreeSet<UserId>,
        new: &BTreeSet<UserId>,
    ) -> Result<()> {
        let changed: Vec<UserId> = old.symmetric_difference(new).cloned().collect();
        for user in &changed {
            let joins = new.contains(user);
            if !joins {
                tx.delete_scim_member(group, user).await?;
            } else if tx.scim_resource(&self.token.id, ScimKind::User, user.as_str()).await?.is_some() {
                tx.insert_scim_member(group, user).await?;
            } else {
                return Err(
                    Invalid::new(MEMBERS, format!("names {:?}, who is no user of this token", user.as_str())).into()
                );
            }
            if self.token.organization.is_none() {
                Box::pin(self.set_membership(tx, group, user, joins)).await?;
            }
        }
        Ok(())
    }

    async fn set_membership(&self, tx: &mut Tx, group: &str, user: &UserId, is_member: bool) -> Result<()> {
        let before = tx.lock_and_read_account(user).await?.ok_or_else(|| Error::not_found("user"))?;
        let membership = Membership { group: group.into(), source: MembershipSource::Scim, expires_at: None };
        let mut after = before.clone();
        after.memberships.retain(|held| *held != membership);
        if is_member {
            after.memberships.push(membership);
        }
        directory::update_user(&self.tenant, tx, &before, &after, &self.origin()).await
    }
}

/// Clients and rules admit people by a group's name, also by one that only a provider reports.
fn require_opens_nothing(setup: &Setup, name: &str) -> Result<()> {
    let of_clients = setup.clients.values().flat_map(|client| &client.require_groups);
    let of_rules = setup.record.settings.forward_auth.rules.iter().flat_map(|rule| rule.groups.iter().flatten());
    let key = login_key(name);
    if of_clients.chain(of_rules).any(|named| login_key(named) == key) {
        let text = "That name gives access to an app. An admin must create the group, and hand it to this token.";
        return Err(ErrorKind::Conflict.because(text).in_field("displayName"));
    }
    Ok(())
}

fn is_relied_on(setup: &Setup, group: &Group) -> bool {
    setup.groups.get(group.id.as_str()).is_some_and(|defined| defined.declared)
        || !setup.subgroups_of(&group.id).is_empty()
        || setup.roles.values().any(|role| role.helpdesk_groups.contains(&group.id))
}

fn take_members(document: &mut JsonObject) -> Result<BTreeSet<UserId>, Invalid> {
    let Some(Value::Array(members)) = document.remove(MEMBERS) else { return Ok(BTreeSet::new()) };
    let ids: Option<BTreeSet<UserId>> =
        members.iter().map(|member| member["value"].as_str().map(UserId::from)).collect();
    ids.ok_or_else(|| Invalid::new(MEMBERS, "must each have a `value`"))
}
