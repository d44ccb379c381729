//! One user's memberships, sent as single differences. A group's list of members is never replaced.

use mortise_sdk::serde_json::json;
use mortise_sdk::{Error, Result};

use crate::app::{GROUPS, equals};
use crate::ledger::{GroupLink, UserLink};
use crate::push::{Depth, Push};

impl Push<'_> {
    /// Puts a user into the pushed groups that have these names, and takes them out of the others.
    pub fn push_memberships(&mut self, id: &str, names: &[String], link: &mut UserLink, depth: Depth) -> Result<()> {
        let Some(member) = link.remote.clone() else { return Ok(()) };
        if self.config.users_only {
            link.groups.clear();
            return Ok(());
        }
        link.groups.retain(|remote| self.ledger.groups().any(|group| group.remote == *remote));
        if depth == Depth::CompareWithApp && self.ledger.groups().next().is_some() {
            self.correct_link(&member, names, link)?;
        }

        let differs = |group: &&GroupLink| names.contains(&group.name) != link.groups.contains(&group.remote);
        let mut changed: Vec<GroupLink> = self.ledger.groups().filter(differs).cloned().collect();
        changed.retain(|group| !link.refused.contains(&group.remote));
        // Removals first, since they take access away.
        changed.sort_by_key(|group| names.contains(&group.name));

        link.is_unfinished = true;
        for (done, group) in changed.iter().enumerate() {
            // A dry run uses nothing up here, and stores no link from which it could go on.
            if done > 0 && !self.app.is_dry_run {
                self.budget.require_room()?;
            }
            let result = self.push_membership(id, &member, names, group, link);
            if matches!(result, Err(Error::Refused(_) | Error::NotFound(_))) {
                link.refused.insert(group.remote.clone());
            }
            self.set_aside(result, &format!("Membership of {} not changed", group.name), Some(id))?;
        }
        link.is_unfinished = false;
        link.refused.clear();
        Ok(())
    }

    /// Takes in what someone has changed at the app. No addition is spared, in case the app has ignored the filter.
    fn correct_link(&self, member: &str, names: &[String], link: &mut UserLink) -> Result<()> {
        let Some(actual) = self.app.groups_of(member)? else { return Ok(()) };
        for group in self.ledger.groups() {
            let is_wanted = names.contains(&group.name);
            let is_member = actual.contains(&group.remote);
            if is_wanted && !is_member {
                link.groups.remove(&group.remote);
            }
            if is_member && !is_wanted {
                link.groups.insert(group.remote.clone());
            }
        }
        Ok(())
    }

    fn push_membership(
        &mut self,
        id: &str,
        member: &str,
        names: &[String],
        group: &GroupLink,
        link: &mut UserLink,
    ) -> Result<()> {
        let is_wanted = if self.app.is_dry_run {
            names.contains(&group.name)
        } else {
            // The ledger has the old name until a rename's own event has its turn.
            self.read_group(&group.id)?.is_some_and(|current| names.contains(&current.name))
        };
        if is_wanted == link.groups.contains(&group.remote) {
            return Ok(());
        }

        if is_wanted {
            let add = json!({ "op": "add", "path": "members", "value": [{ "value": member }] });
            self.app.patch(GROUPS, &group.remote, &[add])?;
            link.groups.insert(group.remote.clone());
            self.note("Members added", &format!("Add to {}", group.name), Some(id));
            return Ok(());
        }

        let remove = if self.config.remove_members_by_value {
            json!({ "op": "remove", "path": "members", "value": [{ "value": member }] })
        } else {
            json!({ "op": "remove", "path": format!("members[{}]", equals("value", member)) })
        };
        match self.app.patch(GROUPS, &group.remote, &[remove]) {
            Ok(()) | Err(Error::NotFound(_)) => {}
            // They are out already (RFC 7644, section 3.12).
            Err(Error::Refused(cause)) if cause.contains("noTarget") => {}
            Err(error) => return Err(error),
        }
        link.groups.remove(&group.remote);
        self.note("Members removed", &format!("Remove from {}", group.name), Some(id));
        Ok(())
    }
}
