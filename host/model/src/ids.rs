use std::fmt;
use std::ops::Deref;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

macro_rules! opaque_id {
    ($(#[$doc:meta] $name:ident),* $(,)?) => {$(
        #[$doc]
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema)]
        pub struct $name(String);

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

        impl Deref for $name {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.0)
            }
        }
    )*};
}

opaque_id! {
    /// A tenant's slug.
    TenantId,
    /// A user's id, which is the `sub` of their tokens.
    UserId,
    /// An identity's id.
    IdentityId,
    /// A session's id, which is the `sid` of its tokens.
    SessionId,
    /// A grant's id.
    GrantId,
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
