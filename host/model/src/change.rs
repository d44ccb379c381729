use serde::{Deserialize, Serialize};

use crate::{GrantId, SessionId, UserId};

/// An entry of the change log: something in one tenant that caches must forget.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    /// The tenant's settings, clients, instances, hooks, roles or keys.
    Setup,
    /// A user, their roles or their groups.
    User(UserId),
    Session(SessionId),
    Grant(GrantId),
    /// One access token, by its `jti`.
    Token(String),
    /// Too much to list.
    Everything,
}
