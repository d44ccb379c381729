use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{ClientId, GroupId, Invalid, RoleId, check_text};

/// The permissions that guard Mortise's own routes.
pub mod permission {
    pub const USERS_READ: &str = "users:read";
    pub const USERS_WRITE: &str = "users:write";
    /// Finding users and helping them to sign in again, and no other change.
    pub const HELPDESK: &str = "mortise:helpdesk";
    pub const CLIENTS_READ: &str = "clients:read";
    pub const CLIENTS_WRITE: &str = "clients:write";
    pub const ROLES_READ: &str = "roles:read";
    pub const ROLES_WRITE: &str = "roles:write";
    pub const KEYS_READ: &str = "keys:read";
    pub const KEYS_WRITE: &str = "keys:write";
    pub const STRATEGIES_READ: &str = "strategies:read";
    pub const EVENTS_READ: &str = "events:read";
    pub const IMPERSONATE: &str = "mortise:impersonate";
    pub const ORGANIZATIONS_READ: &str = "mortise:organizations:read";
    /// Managing every organization, and making anyone a member of it.
    pub const ORGANIZATIONS_WRITE: &str = "mortise:organizations:write";
    /// Seeing new passwords, in order to refuse them. Only a plugin's record is granted it, and no role has it.
    pub const PASSWORDS_SCREEN: &str = "mortise:passwords:screen";
    /// Running the server: tenants, plugins and private addresses. Only the default tenant has it.
    pub const OPERATOR: &str = "operator";

    /// Those that every tenant has.
    pub const BUILT_IN: [&str; 14] = [
        USERS_READ,
        USERS_WRITE,
        HELPDESK,
        CLIENTS_READ,
        CLIENTS_WRITE,
        ROLES_READ,
        ROLES_WRITE,
        KEYS_READ,
        KEYS_WRITE,
        STRATEGIES_READ,
        EVENTS_READ,
        IMPERSONATE,
        ORGANIZATIONS_READ,
        ORGANIZATIONS_WRITE,
    ];
}

/// A name in tokens, with permissions or none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Role {
    /// Its name. A client's role is stored as `CLIENT:NAME`.
    #[serde(alias = "name")]
    #[schema(value_type = String)]
    pub id: RoleId,
    /// The client to which it belongs. Only that client's tokens show it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub client: Option<ClientId>,
    pub description: Option<String>,
    pub permissions: BTreeSet<String>,
    /// Those who have it have these roles too.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    #[schema(value_type = BTreeSet<String>)]
    pub includes: BTreeSet<RoleId>,
    /// The ids of the groups to whose members its `mortise:helpdesk` is limited. Without any, it covers everyone.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    #[schema(value_type = BTreeSet<String>)]
    pub helpdesk_groups: BTreeSet<GroupId>,
    /// Whether those who have it need a second factor.
    pub require_second_factor: bool,
}

impl Role {
    /// Has every permission of its tenant.
    pub const ADMIN: &str = "admin";
    /// The default role of new users.
    pub const USER: &str = "user";

    const MAX_NAME_CHARS: usize = 64;

    /// What tokens call it: its id, without the client.
    pub fn name(&self) -> &str {
        self.name_after_client().unwrap_or(self.id.as_str())
    }

    fn name_after_client(&self) -> Option<&str> {
        self.id.as_str().strip_prefix(self.client.as_ref()?.as_str())?.strip_prefix(':')
    }

    /// Puts the client before the id of a client's role, unless it is there.
    pub fn complete(&mut self) {
        if let Some(client) = &self.client
            && self.name_after_client().is_none()
        {
            self.id = format!("{client}:{}", self.id).into();
        }
    }

    pub fn check(&self) -> Result<(), Invalid> {
        Self::check_name("id", self.name())?;
        if let Some(description) = &self.description {
            check_text("description", description, 500)?;
        }
        let has_effect = self.helpdesk_groups.is_empty() || self.permissions.contains(permission::HELPDESK);
        Invalid::unless(has_effect, "helpdesk_groups", "needs the permission `mortise:helpdesk` in the same role")
    }

    /// Commas separate roles in lists, and a browser drops the path segments `.` and `..`.
    pub(crate) fn check_name(field: &str, name: &str) -> Result<(), Invalid> {
        let is_valid = (1..=Self::MAX_NAME_CHARS).contains(&name.chars().count())
            && name.trim() == name
            && ![".", ".."].contains(&name)
            && !name.contains(|c: char| c == ',' || is_invisible(c));
        let rule = "must be 1 to 64 visible characters or inner spaces, without commas, and not `.` or `..`";
        Invalid::unless(is_valid, field, rule)
    }

    /// Checks text that names a role: a name, or the id of a client's role.
    pub(crate) fn check_reference(field: &str, reference: &str) -> Result<(), Invalid> {
        match reference.split_once(':') {
            Some((client, name))
                if Self::check_name(field, name).is_ok() && crate::check_name(field, client).is_ok() =>
            {
                Ok(())
            }
            _ => Self::check_name(field, reference),
        }
    }
}

/// With these, one role's name could look like another's.
fn is_invisible(c: char) -> bool {
    let is_format = matches!(c, '\u{200b}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}');
    is_format || c.is_control() || (c.is_whitespace() && c != ' ')
}
