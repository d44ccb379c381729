//! The tenant's users. Needs [`Capability::Users`](crate::Capability), and the permission `users:read` or, for a
//! change, `users:write`. Ask for those with [`Manifest::wants`](crate::Manifest::wants).
//!
//! ```
//! use mortise_sdk::testing::{Host, json};
//! use mortise_sdk::{Capability, users};
//!
//! let host = Host::lending([Capability::Users]);
//! host.grant("users:read");
//! host.add_user("1", json!({ "username": "ada" }));
//! let ada = host.call(|| users::find("ada")).unwrap().unwrap();
//!
//! let disable = || users::change(&ada.id, &json!({ "enabled": false }));
//! assert!(host.call(disable).is_err());
//! host.grant("users:write");
//! host.call(disable).unwrap();
//! assert_eq!(host.user("1")["enabled"], false);
//! ```

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::Result;
pub use crate::management::Page;
use crate::management::{self, perform, to_json};

/// A user, as the management API shows them.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct User {
    /// The `sub` of their tokens.
    pub id: String,
    /// The name with which they sign in.
    pub username: Option<String>,
    /// Their address. Anyone can claim one, so look at `email_verified` too.
    pub email: Option<String>,
    /// Whether they have confirmed their address.
    pub email_verified: bool,
    /// What to call them.
    pub display_name: Option<String>,
    /// False once they are disabled.
    pub enabled: bool,
    /// `active`, `disabled`, `ended`, `gone` or `locked`.
    pub state: String,
    /// Standard claims such as `given_name`, and the tenant's own attributes.
    pub attributes: Map<String, Value>,
    /// The roles that they were given directly.
    pub roles: Vec<String>,
    /// All their roles, by whichever way.
    pub effective_roles: Vec<String>,
    /// The names of all their groups.
    pub groups: Vec<String>,
}

/// A user's identity at an instance. It never holds a token or a credential.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Link {
    /// The instance's id.
    pub instance: String,
    /// The plugin, and the issuer or host that vouched for the subject.
    pub authority: String,
    /// The provider's id for the person.
    pub subject: String,
    /// False if it is blocked, or the provider has dropped the person.
    pub usable: bool,
    /// Whether its instance is enabled, and has the switch `sync` on.
    pub sync: bool,
    /// What the provider last reported: `username`, `email`, `groups`, `attributes` and so on.
    pub profile: Map<String, Value>,
}

/// The user with this id.
pub fn get(id: &str) -> Result<Option<User>> {
    management::find("get-user", &json!({ "user": id }))
}

/// The user with this id, confirmed address or username.
pub fn find(login: &str) -> Result<Option<User>> {
    management::find("find-user", &json!({ "login": login }))
}

/// The user who is linked to a subject at an instance.
pub fn find_by_link(instance: &str, subject: &str) -> Result<Option<User>> {
    management::find("find-linked-user", &json!({ "instance": instance, "subject": subject }))
}

/// A page of all users. The first has no cursor.
pub fn list(cursor: Option<&str>) -> Result<Page<User>> {
    search(&json!({ "cursor": cursor.unwrap_or_default() }))
}

/// A page of the users who meet a query of `GET /v1/admin/users`, such as `{"group": "staff", "limit": 200}`.
pub fn search(query: &impl Serialize) -> Result<Page<User>> {
    perform("list-users", &to_json(query)?)
}

/// A user's links to providers.
pub fn links(id: &str) -> Result<Vec<Link>> {
    perform("list-links", &json!({ "user": id }))
}

/// Creates a user, as `POST /v1/admin/users` does, such as `{"username": "ada"}`, and returns their id. It is refused
/// if they would have a permission that the plugin was not granted.
pub fn create(fields: &impl Serialize) -> Result<String> {
    perform("create-user", &to_json(fields)?)
}

/// Applies a JSON merge patch, as `PATCH /v1/admin/users/{id}` does, such as `{"enabled": false}`. It is refused for a
/// user who has a permission that the plugin was not granted.
pub fn change(id: &str, patch: &impl Serialize) -> Result<()> {
    perform("change-user", &json!({ "user": id, "patch": to_json(patch)? }))
}
