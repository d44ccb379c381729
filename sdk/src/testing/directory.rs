//! The stand-in for the tenant's users and groups. It checks the two permissions, but not the rules against escalation.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::Host;
use super::state::with_capability;
use crate::{Capability, Error, Result};

#[derive(Default)]
pub(super) struct Directory {
    granted: Vec<String>,
    users: BTreeMap<String, Value>,
    groups: BTreeMap<String, Value>,
    /// Each with its user's id.
    links: Vec<(String, Value)>,
    /// The ids of a group and of a user.
    members: BTreeSet<(String, String)>,
}

pub fn perform(operation: &str, arguments: &str) -> Result<String> {
    let arguments: Value = serde_json::from_str(arguments).expect("the arguments should be JSON");
    with_capability(Capability::Users, |state| {
        let directory = &mut state.directory;
        let is_read = ["get-", "find-", "list-"].iter().any(|start| operation.starts_with(start));
        let permission = if is_read { "users:read" } else { "users:write" };
        if directory.granted.iter().all(|granted| granted != permission) {
            return Err(Error::refused(format!("This needs the permission {permission}.")));
        }
        let result =
            if is_read { directory.read(operation, &arguments) } else { directory.change(operation, &arguments) };
        if operation == "end-sessions" && result.is_some() {
            state.signed_out.push(text(&arguments["user"]));
        }
        result.map(|value| value.to_string()).ok_or_else(|| Error::NotFound("There is no such record.".to_owned()))
    })
}

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_default().to_owned()
}

fn page<'a>(items: impl Iterator<Item = &'a Value>) -> Value {
    json!({ "items": items.collect::<Vec<_>>(), "next_cursor": null })
}

/// RFC 7396.
fn merge(target: &mut Value, patch: &Value) {
    let Value::Object(changes) = patch else {
        target.clone_from(patch);
        return;
    };
    let mut fields = target.as_object().cloned().unwrap_or_default();
    for (name, change) in changes {
        if change.is_null() {
            fields.remove(name);
        } else {
            merge(fields.entry(name.as_str()).or_insert(Value::Null), change);
        }
    }
    *target = Value::Object(fields);
}

impl Directory {
    /// A list has one page, and no filter applies.
    fn read(&self, operation: &str, arguments: &Value) -> Option<Value> {
        let user = text(&arguments["user"]);
        let group = text(&arguments["group"]);
        match operation {
            "get-user" => self.users.get(&user).cloned(),
            "find-user" => {
                let login = &arguments["login"];
                let has_login = |user: &&Value| {
                    let has_address = user["email"] == *login && user["email_verified"] == true;
                    user["id"] == *login || user["username"] == *login || has_address
                };
                self.users.values().find(has_login).cloned()
            }
            "find-linked-user" => {
                let (user, _) = self.links.iter().find(|(_, link)| {
                    link["instance"] == arguments["instance"] && link["subject"] == arguments["subject"]
                })?;
                self.users.get(user).cloned()
            }
            "list-users" => Some(page(self.users.values())),
            "list-links" => {
                self.users.get(&user)?;
                Some(self.links.iter().filter(|(owner, _)| *owner == user).map(|(_, link)| link.clone()).collect())
            }
            "get-group" => self.groups.get(&group).cloned(),
            "list-groups" => Some(page(self.groups.values())),
            "list-members" => {
                self.groups.get(&group)?;
                let members = self.members.iter().filter(|(id, _)| *id == group);
                Some(page(members.filter_map(|(_, member)| self.users.get(member))))
            }
            _ => panic!("there is no operation `{operation}`"),
        }
    }

    fn change(&mut self, operation: &str, arguments: &Value) -> Option<Value> {
        let user = text(&arguments["user"]);
        let group = text(&arguments["group"]);
        match operation {
            "create-user" => {
                let id =
                    arguments["id"].as_str().map_or_else(|| format!("user-{}", self.users.len() + 1), str::to_owned);
                let mut created = json!({ "id": id, "enabled": true, "state": "active" });
                merge(&mut created, arguments);
                self.users.insert(id.clone(), created);
                return Some(Value::String(id));
            }
            "change-user" => merge(self.users.get_mut(&user)?, &arguments["patch"]),
            "end-sessions" => {
                self.users.get(&user)?;
            }
            "create-group" => {
                let name = text(&arguments["name"]);
                let created = json!({ "id": name, "name": name });
                self.groups.insert(name, created.clone());
                return Some(created);
            }
            "change-group" => merge(self.groups.get_mut(&group)?, &arguments["patch"]),
            "delete-group" => {
                self.groups.remove(&group)?;
                self.members.retain(|(id, _)| *id != group);
            }
            "add-member" => {
                self.groups.get(&group)?;
                self.users.get(&user)?;
                self.members.insert((group, user));
            }
            "remove-member" => {
                self.members.take(&(group, user))?;
            }
            _ => panic!("there is no operation `{operation}`"),
        }
        Some(Value::Null)
    }
}

impl Host {
    /// Adds to the record's `permissions`. It starts with none, whatever the manifest wants.
    pub fn grant(&self, permission: &str) {
        self.state.borrow_mut().directory.granted.push(permission.to_owned());
    }

    /// Adds an enabled user for [`users`](crate::users), with fields such as `{"username": "ada"}`.
    pub fn add_user(&self, id: &str, fields: Value) {
        let mut user = json!({ "id": id, "enabled": true, "state": "active" });
        merge(&mut user, &fields);
        self.state.borrow_mut().directory.users.insert(id.to_owned(), user);
    }

    /// Erases a user, with their links and memberships.
    pub fn erase_user(&self, id: &str) {
        let directory = &mut self.state.borrow_mut().directory;
        directory.users.remove(id);
        directory.links.retain(|(user, _)| user != id);
        directory.members.retain(|(_, user)| user != id);
    }

    /// Links a user to a provider, with the fields of a [`Link`](crate::users::Link).
    pub fn add_link(&self, user: &str, fields: Value) {
        let mut link = json!({ "usable": true, "sync": true });
        merge(&mut link, &fields);
        self.state.borrow_mut().directory.links.push((user.to_owned(), link));
    }

    /// Adds a group, whose id is its name.
    pub fn add_group(&self, name: &str, members: &[&str]) {
        let directory = &mut self.state.borrow_mut().directory;
        directory.groups.insert(name.to_owned(), json!({ "id": name, "name": name }));
        directory.members.extend(members.iter().map(|member| (name.to_owned(), (*member).to_owned())));
    }

    /// A user as they are now; null if there is none.
    pub fn user(&self, id: &str) -> Value {
        self.state.borrow().directory.users.get(id).cloned().unwrap_or_default()
    }

    /// The ids of a group's members.
    pub fn members(&self, group: &str) -> Vec<String> {
        let state = self.state.borrow();
        state.directory.members.iter().filter(|(id, _)| id == group).map(|(_, user)| user.clone()).collect()
    }
}
