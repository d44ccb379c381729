//! Managing groups. Whoever is not an admin manages only a group that gives nothing which they lack.
//!
//! That includes names, and roles without permissions, since apps admit people by them. It holds for taking away too,
//! or one could strip a user, take the account over, and give it all back.

mod members;

use std::sync::Arc;

pub use members::{MemberView, MembershipTerms, MembershipView};
use mortise_identity::crypto::new_id;
use mortise_identity::last_admin::{self, GuardedTx};
use mortise_identity::setup::{Defined, Definition, Provenance, Rights, Setup, already_exists, require_same_id};
use mortise_identity::{ErrorKind, Result, role_events};
use mortise_model::permission::{USERS_READ, USERS_WRITE};
use mortise_model::{Event, Group, GroupId, JsonObject, Listing, NewEvent, Page, patched};
use serde::Serialize;
use utoipa::ToSchema;

use crate::Admin;

#[derive(Serialize, ToSchema)]
pub struct GroupView {
    #[serde(flatten)]
    pub group: Group,
    #[serde(flatten)]
    pub provenance: Provenance,
}

impl GroupView {
    fn new(group: &Defined<Group>) -> Self {
        Self { group: group.value.clone(), provenance: group.into() }
    }
}

impl Admin {
    pub fn list_groups(&self, listing: &Listing) -> Result<Page<GroupView>> {
        self.caller.require(USERS_READ)?;
        let page = self.tenant.setup.groups.page(listing, |group| Some(group.name.as_str()))?;
        Ok(page.map(|group| GroupView::new(group)))
    }

    pub fn get_group(&self, id: &GroupId) -> Result<GroupView> {
        self.caller.require(USERS_READ)?;
        Ok(GroupView::new(self.tenant.setup.groups.find(id.as_str())?))
    }

    pub async fn create_group(&self, mut group: Group) -> Result<GroupView> {
        let (tx, setup) = self.begin_group_change().await?;
        if group.id.is_empty() {
            group.id = new_id(self.tenant.now())?;
        } else if !self.caller.rights.is_admin() {
            // The file may declare that id later, and would give its roles to whoever is in the group by then.
            return Err(ErrorKind::Forbidden.because("Only an admin can choose a group's id.").in_field("id"));
        }
        if setup.groups.contains(group.id.as_str()) {
            return Err(already_exists(Group::NOUN));
        }

        normalize(&setup, &mut group);
        setup.check_group(&group)?;
        self.require_can_tie(&Group::default(), &group)?;
        self.require_holds_all_of(&rights_at_stake(&setup, &group, true))?;
        self.save_group(tx, &group, Event::group_created(&group).by(&self.caller)).await
    }

    pub async fn change_group(&self, id: &GroupId, patch: JsonObject) -> Result<GroupView> {
        let (mut tx, setup) = self.begin_group_change().await?;
        let old = setup.groups.find(id.as_str())?.editable()?;
        let mut group: Group = patched(old, patch)?;
        require_same_id(id.as_str(), group.id.as_str())?;

        normalize(&setup, &mut group);
        setup.check_group(&group)?;
        self.require_can_tie(old, &group)?;
        let is_empty = self.is_empty_group(&mut tx, &setup, old).await?;
        self.require_holds_all_of(&rights_at_stake(&setup, old, is_empty))?;
        self.require_holds_all_of(&rights_at_stake(&setup, &group, is_empty))?;
        self.require_no_gain_as_member(&setup, old, &group)?;
        if self.is_in_own_helpdesk(&setup, &group) && !self.is_in_own_helpdesk(&setup, old) {
            return Err(ErrorKind::Forbidden.because("You cannot move a group into one whose helpdesk you are."));
        }
        let changes = crate::changes::of_plain::<Group>(old, &group);
        self.save_group(tx, &group, Event::group_updated(&group).by(&self.caller).with_changes(changes)).await
    }

    pub async fn delete_group(&self, id: &GroupId) -> Result<()> {
        let (mut tx, setup) = self.begin_group_change().await?;
        let group = setup.groups.find(id.as_str())?.editable()?;
        self.require_can_tie(group, &Group::default())?;
        let is_empty = self.is_empty_group(&mut tx, &setup, group).await?;
        self.require_holds_all_of(&rights_at_stake(&setup, group, is_empty))?;
        if let Some(subgroup) = setup.subgroups_of(id).first() {
            let text = format!("The group {:?} is still inside this one. Move or delete it first.", subgroup.name);
            return Err(ErrorKind::Conflict.because(text));
        }
        if let Some(role) = setup.roles.values().find(|role| role.helpdesk_groups.contains(id)) {
            return Err(ErrorKind::Conflict.because(format!("The role `{}` still names this group.", role.id)));
        }

        let earlier_sweep = tx.role_sweep().await?;
        tx.delete_definition(Group::KIND, id.as_str()).await?;
        role_events::attribute_sweep(&mut tx, earlier_sweep, &self.origin()).await?;
        tx.delete_memberships_of_group(id).await?;
        tx.record(Event::GroupDeleted { group: id.clone(), name: group.name.clone() }.by(&self.caller));
        tx.commit().await
    }

    async fn begin_group_change(&self) -> Result<(GuardedTx, Arc<Setup>)> {
        self.caller.require(USERS_WRITE)?;
        last_admin::begin_setup_change(&self.tenant, &self.caller).await
    }

    async fn save_group(&self, mut tx: GuardedTx, group: &Group, event: NewEvent) -> Result<GroupView> {
        let earlier_sweep = tx.role_sweep().await?;
        self.tenant.define(&mut tx, group).await?;
        role_events::attribute_sweep(&mut tx, earlier_sweep, &self.origin()).await?;
        tx.record(event);
        tx.commit().await?;

        let setup = self.tenant.reloaded().await?.setup;
        Ok(GroupView::new(setup.groups.find(group.id.as_str())?))
    }

    async fn is_empty_group(&self, tx: &mut GuardedTx, setup: &Setup, group: &Group) -> Result<bool> {
        if !group.provider_groups.is_empty() || !setup.subgroups_of(&group.id).is_empty() {
            return Ok(false);
        }
        Ok(tx.members_of(&group.id, "", self.tenant.now(), 1).await?.is_empty())
    }

    fn require_holds_all_of(&self, rights: &Rights) -> Result<()> {
        if !self.caller.rights.is_admin()
            && let Some(lacking) = self.caller.rights.first_lacking(rights)
        {
            let text = format!("You cannot do this: it involves {lacking}, which you lack.");
            return Err(ErrorKind::Forbidden.because(text));
        }
        Ok(())
    }

    /// A tie lets a provider choose the members.
    fn require_can_tie(&self, old: &Group, new: &Group) -> Result<()> {
        if old.provider_groups != new.provider_groups && !self.caller.rights.is_admin() {
            return Err(ErrorKind::Forbidden.because("Only an admin can tie a group to a provider's, or untie it."));
        }
        Ok(())
    }

    /// Even what the caller has from elsewhere would then outlast its source.
    fn require_no_gain_as_member(&self, setup: &Setup, old: &Group, new: &Group) -> Result<()> {
        let Some((account, _)) = &self.caller.person else { return Ok(()) };
        let is_member = setup.groups_through(&setup.dormant_memberships_of(account)).iter().any(|own| own.id == old.id);
        if is_member
            && !self.caller.rights.is_admin()
            && let Some(gained) = setup.rights_of_group(old).first_lacking(&setup.rights_of_group(new))
        {
            return Err(ErrorKind::Forbidden.because(format!("You cannot give yourself {gained}.")));
        }
        Ok(())
    }
}

/// Turns a parent's name into its id, and drops the instances that list no group.
fn normalize(setup: &Setup, group: &mut Group) {
    if let Some(given) = &group.parent
        && let Some(parent) = setup.group_by_id_or_name(given.as_str())
    {
        group.parent = Some(parent.id.clone());
    }
    group.provider_groups.retain(|_, names| !names.is_empty());
}

/// The name of an empty group opens nothing. It is checked when someone joins.
fn rights_at_stake(setup: &Setup, group: &Group, is_empty: bool) -> Rights {
    let mut rights = setup.rights_of_group(group);
    if is_empty {
        rights.groups.remove(&group.name);
    }
    rights
}
