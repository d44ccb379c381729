use serde::{Deserialize, Serialize};

use crate::{GrantId, SessionId, UserId};

/// An entry of the change log: something in one tenant that caches must invalidate.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    /// The tenant's record, which holds its settings.
    Tenant,
    /// The signing keys.
    Keys,
    /// One definition, such as a client or a role.
    Definition {
        kind: String,
        id: String,
    },
    /// The whole set-up: the record, the keys and every definition.
    Setup,
    /// A user, their roles or their groups.
    User(UserId),
    Session(SessionId),
    Grant(GrantId),
    /// One access token, by its `jti`.
    Token(String),
    /// Too many users, sessions, grants or tokens to list.
    Users,
    /// Both `Setup` and `Users`.
    Everything,
}

impl Change {
    /// The change that stands for any number of changes like this one.
    #[must_use]
    pub fn summary(&self) -> Self {
        match self {
            Self::Tenant | Self::Keys | Self::Definition { .. } | Self::Setup => Self::Setup,
            Self::User(_) | Self::Session(_) | Self::Grant(_) | Self::Token(_) | Self::Users => Self::Users,
            Self::Everything => Self::Everything,
        }
    }

    /// Whether it invalidates all that `other` does.
    pub fn covers(&self, other: &Self) -> bool {
        self == other || *self == other.summary() || *self == Self::Everything
    }
}
