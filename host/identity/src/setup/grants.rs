//! What the operator grants to a plugin's record in `permissions`.

use mortise_model::permission::{HELPDESK, OPERATOR, PASSWORDS_SCREEN};
use mortise_model::{Invalid, Role, RoleId, check_text};

use super::rights::permissions_of;
use super::{HelpdeskScope, Rights, Setup};

/// Only who has a group or a role may give it, so a plugin is granted these like permissions.
const GROUP_PREFIX: &str = "mortise:group:";
const ROLE_PREFIX: &str = "mortise:role:";
const MAX_GRANTS: usize = 200;
const MAX_GRANT_CHARS: usize = 1100;

impl Setup {
    pub fn check_grants(&self, grants: &[String]) -> Result<(), Invalid> {
        if grants.is_empty() {
            return Ok(());
        }
        Invalid::unless(grants.len() <= MAX_GRANTS, "permissions", "may have at most 200 entries")?;

        let known = permissions_of(&self.record);
        for grant in grants {
            check_text("permissions", grant, MAX_GRANT_CHARS)?;
            let role = grant.strip_prefix(ROLE_PREFIX);
            if grant == OPERATOR || role == Some(Role::ADMIN) {
                return Err(Invalid::new("permissions", format!("has {grant:?}, which no plugin can be granted")));
            }
            if role.is_some_and(|id| self.roles.get(id).is_none()) {
                return Err(Invalid::new("permissions", format!("has {grant:?}, but there is no such role")));
            }
            let group = grant.strip_prefix(GROUP_PREFIX);
            // Rights are compared by the exact name.
            if group.is_some_and(|name| self.group_named(name).is_none_or(|found| found.name != name)) {
                return Err(Invalid::new("permissions", format!("has {grant:?}, but no group has exactly that name")));
            }
            let is_for_plugins = grant == PASSWORDS_SCREEN || role.is_some() || group.is_some();
            if !is_for_plugins && !known.contains(grant) {
                return Err(Invalid::new("permissions", format!("has {grant:?}, which no resource gives")));
            }
        }
        Ok(())
    }

    /// What a plugin with these grants holds. A role brings none of its permissions, so that the list shows them all.
    pub fn rights_of_grants(&self, grants: &[String]) -> Rights {
        let known = permissions_of(&self.record);
        let mut rights = Rights::default();
        for grant in grants {
            if let Some(group) = grant.strip_prefix(GROUP_PREFIX) {
                rights.groups.insert(group.to_owned());
            } else if let Some(role) = grant.strip_prefix(ROLE_PREFIX) {
                if role != Role::ADMIN {
                    rights.roles.insert(RoleId::from(role));
                }
            } else if grant != OPERATOR && known.contains(grant) {
                rights.permissions.insert(grant.clone());
            }
        }
        if rights.permissions.contains(HELPDESK) {
            rights.helpdesk = HelpdeskScope::Everyone;
        }
        rights
    }
}
