//! The tenant's groups and their members. Needs what [`users`](crate::users) needs.
//!
//! To change a group that has members, or who is in a group, the plugin must be granted `mortise:group:NAME`, and all
//! else that the group gives.
//!
//! ```
//! use mortise_sdk::testing::{Host, json};
//! use mortise_sdk::{Capability, groups};
//!
//! let host = Host::lending([Capability::Users]);
//! host.grant("users:write");
//! host.add_user("1", json!({ "username": "ada" }));
//!
//! let staff = host.call(|| groups::create("staff")).unwrap();
//! host.call(|| groups::add_member(&staff.id, "1")).unwrap();
//! assert_eq!(host.members(&staff.id), ["1"]);
//! ```

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::Result;
pub use crate::management::Page;
use crate::management::{self, perform, to_json};

/// A named set of users.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Group {
    /// It never changes.
    pub id: String,
    /// As in the `groups` claim.
    pub name: String,
    /// What it is for.
    pub description: Option<String>,
    /// The roles that it gives.
    pub roles: Vec<String>,
    /// The id of the group that it is part of.
    pub parent: Option<String>,
}

/// Someone in a group.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Member {
    /// The user's id.
    pub id: String,
    /// The name with which they sign in.
    pub username: Option<String>,
    /// Their address, confirmed or not.
    pub email: Option<String>,
    /// What to call them.
    pub display_name: Option<String>,
}

/// The group with this id.
pub fn get(id: &str) -> Result<Option<Group>> {
    management::find("get-group", &json!({ "group": id }))
}

/// The group with exactly this name.
pub fn find(name: &str) -> Result<Option<Group>> {
    let mut cursor = String::new();
    loop {
        let page: Page<Group> = perform("list-groups", &json!({ "q": name, "cursor": cursor, "limit": 500 }))?;
        if let Some(group) = page.items.into_iter().find(|group| group.name == name) {
            return Ok(Some(group));
        }
        let Some(next) = page.next_cursor else { return Ok(None) };
        cursor = next;
    }
}

/// A page of all groups. The first has no cursor.
pub fn list(cursor: Option<&str>) -> Result<Page<Group>> {
    perform("list-groups", &json!({ "cursor": cursor.unwrap_or_default() }))
}

/// A page of a group's own members, without those of its subgroups.
pub fn members(id: &str, cursor: Option<&str>) -> Result<Page<Member>> {
    perform("list-members", &json!({ "group": id, "cursor": cursor }))
}

/// Creates a group that gives no role.
pub fn create(name: &str) -> Result<Group> {
    perform("create-group", &json!({ "name": name }))
}

/// Applies a JSON merge patch, as `PATCH /v1/admin/groups/{id}` does.
pub fn change(id: &str, patch: &impl Serialize) -> Result<()> {
    perform("change-group", &json!({ "group": id, "patch": to_json(patch)? }))
}

/// Deletes a group, with its memberships.
pub fn delete(id: &str) -> Result<()> {
    perform("delete-group", &json!({ "group": id }))
}

/// Puts a user into a group, if they are not in it yet.
pub fn add_member(id: &str, user: &str) -> Result<()> {
    perform("add-member", &json!({ "group": id, "user": user }))
}

/// Takes a user out of a group. A membership that comes from a provider or from the file is refused.
pub fn remove_member(id: &str, user: &str) -> Result<()> {
    perform("remove-member", &json!({ "group": id, "user": user }))
}
