//! Ending sessions. Needs [`Capability::Users`](crate::Capability) and the permission `users:write`.
//!
//! ```
//! use mortise_sdk::testing::{Host, json};
//! use mortise_sdk::{Capability, sessions};
//!
//! let host = Host::lending([Capability::Users]);
//! host.grant("users:write");
//! host.add_user("1", json!({ "username": "ada" }));
//!
//! host.call(|| sessions::end_all("1")).unwrap();
//! assert_eq!(host.signed_out(), ["1"]);
//! ```

use serde_json::json;

use crate::Result;
use crate::management::perform;

/// Signs a user out everywhere. It is refused for a user who has a permission that the plugin was not granted.
pub fn end_all(user: &str) -> Result<()> {
    perform("end-sessions", &json!({ "user": user }))
}
