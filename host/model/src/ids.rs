//! A type for each kind of id, so that one cannot be passed for another.

use std::borrow::Borrow;
use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Client, Instance, Role};

macro_rules! id_types {
    ($($(#[$attribute:meta])* $name:ident),* $(,)?) => {$(
        $(#[$attribute])*
        #[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(String);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }

            pub fn is_empty(&self) -> bool {
                self.0.is_empty()
            }
        }

        impl From<String> for $name {
            fn from(id: String) -> Self {
                Self(id)
            }
        }

        impl From<&str> for $name {
            fn from(id: &str) -> Self {
                Self(id.to_owned())
            }
        }

        impl From<$name> for String {
            fn from(id: $name) -> Self {
                id.0
            }
        }

        impl Borrow<str> for $name {
            fn borrow(&self) -> &str {
                &self.0
            }
        }

        impl AsRef<str> for $name {
            fn as_ref(&self) -> &str {
                &self.0
            }
        }

        impl PartialEq<str> for $name {
            fn eq(&self, other: &str) -> bool {
                self.0 == other
            }
        }

        impl PartialEq<&str> for $name {
            fn eq(&self, other: &&str) -> bool {
                self.0 == *other
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    )*};
}

id_types! {
    /// A tenant's slug.
    #[derive(ToSchema)]
    TenantId,
    /// A user's id, which is the `sub` of their tokens.
    #[derive(ToSchema)]
    UserId,
    /// An identity's id.
    #[derive(ToSchema)]
    IdentityId,
    /// A session's id, which is the `sid` of its tokens.
    #[derive(ToSchema)]
    SessionId,
    /// A grant's id.
    #[derive(ToSchema)]
    GrantId,
}

// The OpenAPI document has no named schema for these. A field that holds one says `#[schema(value_type = String)]`.
id_types! {
    /// An OAuth `client_id`.
    ClientId,
    /// A strategy instance's id.
    InstanceId,
    /// A role's name, or `CLIENT:NAME` for a client's role.
    RoleId,
    /// A group's id.
    GroupId,
    /// An organization's id, which is the `org_id` of tokens.
    OrganizationId,
    /// A hook's id.
    HookId,
    /// A listener's id.
    ListenerId,
    /// A sender's id.
    SenderId,
}

impl TenantId {
    const DEFAULT: &str = "default";

    /// The tenant that is served at the issuer's root.
    pub fn default_tenant() -> Self {
        Self::DEFAULT.into()
    }

    pub fn is_default(&self) -> bool {
        self.0 == Self::DEFAULT
    }
}

impl ClientId {
    /// See [`Client::APP`].
    pub fn app() -> Self {
        Client::APP.into()
    }

    /// See [`Client::CLI`].
    pub fn cli() -> Self {
        Client::CLI.into()
    }
}

impl InstanceId {
    /// See [`Instance::PASSWORD`].
    pub fn password() -> Self {
        Instance::PASSWORD.into()
    }
}

impl RoleId {
    /// See [`Role::ADMIN`].
    pub fn admin() -> Self {
        Role::ADMIN.into()
    }
}

/// The `sub` of a token: a user, or a client that acts for itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Subject {
    User(UserId),
    Client(ClientId),
    /// Made by [`Subject::plugin`].
    Plugin(String),
    /// A SCIM token, as `scim/ID`.
    Scim(String),
}

impl Subject {
    /// The plugin of the record with this scope.
    pub fn plugin(scope: &str) -> Self {
        Self::Plugin(format!("plugin/{scope}"))
    }

    pub fn as_str(&self) -> &str {
        match self {
            Self::User(id) => id.as_str(),
            Self::Client(id) => id.as_str(),
            Self::Plugin(name) | Self::Scim(name) => name,
        }
    }

    pub fn is_user(&self, user: &UserId) -> bool {
        matches!(self, Self::User(id) if id == user)
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}
