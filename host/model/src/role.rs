use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Invalid, RoleId, check_name, check_text};

/// The permissions that guard Mortise's own routes.
pub mod permission {
    pub const USERS_READ: &str = "users:read";
    pub const USERS_WRITE: &str = "users:write";
    pub const CLIENTS_READ: &str = "clients:read";
    pub const CLIENTS_WRITE: &str = "clients:write";
    pub const ROLES_READ: &str = "roles:read";
    pub const ROLES_WRITE: &str = "roles:write";
    pub const KEYS_READ: &str = "keys:read";
    pub const KEYS_WRITE: &str = "keys:write";
    pub const STRATEGIES_READ: &str = "strategies:read";
    pub const EVENTS_READ: &str = "events:read";
    /// Running the server: tenants, plugins and private addresses. Only the default tenant has it.
    pub const OPERATOR: &str = "operator";

    /// Those that every tenant has.
    pub const BUILT_IN: [&str; 10] = [
        USERS_READ,
        USERS_WRITE,
        CLIENTS_READ,
        CLIENTS_WRITE,
        ROLES_READ,
        ROLES_WRITE,
        KEYS_READ,
        KEYS_WRITE,
        STRATEGIES_READ,
        EVENTS_READ,
    ];
}

/// A named bundle of permissions.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Role {
    #[serde(alias = "name")]
    #[schema(value_type = String)]
    pub id: RoleId,
    pub description: Option<String>,
    pub permissions: BTreeSet<String>,
    /// Whether those who have it need a second factor.
    pub require_second_factor: bool,
}

impl Role {
    /// Has every permission of its tenant.
    pub const ADMIN: &str = "admin";
    /// The default role of new users.
    pub const USER: &str = "user";

    pub fn check(&self) -> Result<(), Invalid> {
        check_name("id", self.id.as_str())?;
        if let Some(description) = &self.description {
            check_text("description", description, 500)?;
        }
        Ok(())
    }
}
