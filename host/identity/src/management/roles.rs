use std::collections::BTreeSet;

use mortise_model::permission::{ROLES_READ, ROLES_WRITE};
use mortise_model::{JsonObject, Role};
use mortise_store::Tx;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Listing, Page, Provenance, exists, find, patched, require_same_id};
use crate::setup::{Defined, Definition, Rights, Setup, check_role};
use crate::{Caller, ErrorKind, Result, Tenant};

#[derive(Serialize, ToSchema)]
pub struct RoleView {
    #[serde(flatten)]
    pub role: Role,
    #[serde(flatten)]
    pub provenance: Provenance,
}

fn view(setup: &Setup, role: &Defined<Role>) -> RoleView {
    let permissions = setup.rights_of_roles([&role.id]).permissions;
    RoleView { role: Role { permissions, ..role.value.clone() }, provenance: role.into() }
}

fn is_named(setup: &Setup, role: &str) -> bool {
    let of_clients = setup.clients.values().flat_map(|client| client.roles.iter().chain(&client.require_roles));
    of_clients
        .chain(setup.instances.values().flat_map(|instance| instance.group_roles.values().flatten()))
        .any(|named| named == role)
}

impl Tenant {
    pub fn list_roles(&self, caller: &Caller, listing: &Listing) -> Result<Page<RoleView>> {
        caller.require(ROLES_READ)?;
        Ok(listing.page_of(&self.setup.roles, |role| role.description.as_ref())?.map(|role| view(&self.setup, role)))
    }

    pub fn get_role(&self, caller: &Caller, id: &str) -> Result<RoleView> {
        caller.require(ROLES_READ)?;
        Ok(view(&self.setup, find(&self.setup.roles, id, "role")?))
    }

    pub fn list_permissions(&self, caller: &Caller) -> Result<BTreeSet<String>> {
        caller.require(ROLES_READ).map(|()| self.setup.permissions())
    }

    pub async fn create_role(&self, caller: &Caller, role: Role) -> Result<RoleView> {
        caller.require(ROLES_WRITE)?;
        let (tx, setup) = self.begin_management().await?;
        if setup.roles.contains_key(&role.id) {
            return Err(exists("role"));
        }
        self.save_role(tx, caller, role, "role.created").await
    }

    pub async fn change_role(&self, caller: &Caller, id: &str, patch: JsonObject) -> Result<RoleView> {
        let (tx, setup) = self.begin_role_change(caller, id).await?;
        let role: Role = patched(find(&setup.roles, id, "role")?.editable()?, patch)?;
        require_same_id(id, &role.id)?;
        self.save_role(tx, caller, role, "role.updated").await
    }

    pub async fn delete_role(&self, caller: &Caller, id: &str) -> Result<()> {
        let (mut tx, setup) = self.begin_role_change(caller, id).await?;
        find(&setup.roles, id, "role")?.editable()?;
        let is_needed = [Role::ADMIN, Role::USER, &setup.record.settings.registration.default_role].contains(&id);
        ErrorKind::Conflict.unless(!is_needed, "A built-in role or the default role cannot be deleted.")?;
        // A new role of the same name would inherit these.
        ErrorKind::Conflict.unless(!is_named(&setup, id), "A client or an instance still names this role.")?;
        let opens_one = tx.trackables().await?.iter().any(|trackable| trackable.roles.contains_key(id));
        ErrorKind::Conflict.unless(!opens_one, "A trackable still names this role.")?;
        tx.delete_definition(Role::KIND, id).await?;
        tx.take_role_from_everyone(id).await?;
        tx.record(self.act("role.deleted", caller).with("role", id));
        Ok(tx.commit().await?)
    }

    async fn begin_role_change(&self, caller: &Caller, id: &str) -> Result<(Tx, Setup)> {
        caller.require(ROLES_WRITE)?;
        let (tx, setup) = self.begin_management().await?;
        caller.require_cover(&setup.rights_of_roles([&id.to_owned()]))?;
        Ok((tx, setup))
    }

    async fn save_role(&self, mut tx: Tx, caller: &Caller, role: Role, event: &str) -> Result<RoleView> {
        check_role(&role, &self.setup.record)?;
        caller.require_cover(&Rights { permissions: role.permissions.clone(), ..Rights::default() })?;
        self.core.define(&mut tx, self.id(), &role, false).await?;
        tx.record(
            self.act(event, caller)
                .with("role", &*role.id)
                .with("permissions", Vec::from_iter(role.permissions.clone())),
        );
        tx.commit().await?;
        let setup = self.reloaded().await?.setup;
        Ok(view(&setup, find(&setup.roles, &role.id, "role")?))
    }
}
