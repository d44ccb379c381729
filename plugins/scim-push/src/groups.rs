//! Bringing one group into line, apart from its members.

use mortise_sdk::groups::Group;
use mortise_sdk::serde_json::{Value, json};
use mortise_sdk::{Error, Result};

use crate::app::{GROUPS, id_of};
use crate::ledger::GroupLink;
use crate::push::{Depth, Push};
use crate::tally::GROUPS_DELETED;

const NAME_TAKEN: &str = "the app has another group of this name; see `match_by_name`";
const ANOTHERS_GROUP: &str = "the app's group of this name was pushed for another group, such as a deleted one; \
    approve its removal if that is held, or rename one of them";

impl Push<'_> {
    /// Follows an event about a group. One that is merely no longer chosen is left to the reconciliation's brake.
    pub fn sync_group(&mut self, id: &str) -> Result<()> {
        if self.config.users_only {
            return Ok(());
        }
        if let Some(group) = self.read_group(id)? {
            return self.provision_group(&group, Depth::TrustLedger);
        }
        let Some(link) = self.ledger.group(id) else { return Ok(()) };
        self.remove_or_hold(None, |push| push.delete_group(&link))
    }

    pub fn provision_group(&mut self, group: &Group, depth: Depth) -> Result<()> {
        let result = self.push_group(group, depth);
        self.set_aside(result, &format!("Group {} not pushed", group.name), None)
    }

    fn push_group(&mut self, group: &Group, depth: Depth) -> Result<()> {
        let stored = self.ledger.group(&group.id);
        let mut at_app = None;
        if let Some(link) = &stored {
            if link.name == group.name && depth == Depth::TrustLedger {
                return Ok(());
            }
            at_app = self.app.get(GROUPS, &link.remote)?;
        }
        let resource = match at_app {
            Some(resource) => resource,
            None if self.admits_group(group) => self.match_or_create_group(group)?,
            None => return Ok(()),
        };

        // Memberships follow the name in the ledger, so it changes even if the app refuses it.
        let link = GroupLink { id: group.id.clone(), name: group.name.clone(), remote: id_of(&resource)? };
        let remote = link.remote.clone();
        let renamed = self.rename_group(&remote, &resource, &group.name);
        if stored.as_ref() != Some(&link) && matches!(renamed, Ok(()) | Err(Error::Refused(_))) {
            self.ledger.save_group(link)?;
        }
        renamed
    }

    fn rename_group(&mut self, remote: &str, resource: &Value, name: &str) -> Result<()> {
        if resource["displayName"] == name {
            return Ok(());
        }
        self.app.patch(GROUPS, remote, &[json!({ "op": "replace", "path": "displayName", "value": name })])?;
        self.note("Groups renamed", &format!("Rename a group to {name}"), None);
        Ok(())
    }

    fn match_or_create_group(&mut self, group: &Group) -> Result<Value> {
        self.ledger.require_room_for_group()?;
        if let Some(found) = self.app.find(GROUPS, "displayName", &group.name)?.pop() {
            let remote = id_of(&found)?;
            if self.ledger.groups().any(|link| link.remote == remote && link.id != group.id) {
                return Err(Error::refused(ANOTHERS_GROUP));
            }
            // Otherwise whoever may create a group here could fill the app's own `Admins`.
            let is_meant = self.config.match_by_name
                || self.config.groups.contains(&group.name)
                || found["externalId"] == group.id.as_str();
            if !is_meant {
                return Err(Error::refused(NAME_TAKEN));
            }
            self.note("Groups matched", &format!("Match the group {}", group.name), None);
            return Ok(found);
        }

        let schemas = ["urn:ietf:params:scim:schemas:core:2.0:Group"];
        let mut resource = json!({ "schemas": schemas, "displayName": group.name, "externalId": group.id });
        let remote = self.app.create(GROUPS, &resource)?;
        resource["id"] = Value::String(remote);
        self.note("Groups created", &format!("Create the group {}", group.name), None);
        Ok(resource)
    }

    pub fn delete_group(&mut self, link: &GroupLink) -> Result<()> {
        let result = self.app.delete(GROUPS, &link.remote);
        if result.is_ok() {
            self.ledger.forget_group(&link.id)?;
            self.note(GROUPS_DELETED, &format!("Delete the group {}", link.name), None);
        }
        self.set_aside(result, &format!("Group {} not deleted", link.name), None)
    }
}
