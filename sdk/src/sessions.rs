//! Ending sessions. Needs [`Capability::Users`](crate::Capability) and the permission `users:write`.

use serde_json::json;

use crate::Result;
use crate::management::perform;

/// Signs a user out everywhere. It is refused for a user who has a permission that the plugin was not granted.
pub fn end_all(user: &str) -> Result<()> {
    perform("end-sessions", &json!({ "user": user }))
}
