//! Organizations: the customers inside a tenant, with their members and invitations.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{InstanceId, Invalid, OrganizationId, Role, Timestamp, UserId, check_name, check_text};

/// A customer inside a tenant.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Organization {
    /// The `org_id` of tokens. Made up if it is left out.
    #[schema(value_type = String)]
    pub id: OrganizationId,
    pub name: String,
}

impl Organization {
    /// The role with which a member manages the organization. It gives nothing in the tenant.
    pub const ADMIN: &str = "admin";
    pub const ID_CLAIM: &str = "org_id";
    pub const ROLES_CLAIM: &str = "org_roles";

    const MAX_NAME_CHARS: usize = 200;
    const MAX_ROLES: usize = 50;

    pub fn check(&self) -> Result<(), Invalid> {
        check_name("id", self.id.as_str())?;
        check_text("name", &self.name, Self::MAX_NAME_CHARS)?;
        Invalid::unless(self.name.trim() == self.name, "name", "must not begin or end with a space")
    }

    pub fn check_roles(roles: &BTreeSet<String>) -> Result<(), Invalid> {
        Invalid::unless(roles.len() <= Self::MAX_ROLES, "roles", "must be at most 50")?;
        roles.iter().try_for_each(|role| Role::check_name("roles", role))
    }
}

/// One user in one organization.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct OrganizationMember {
    pub organization: OrganizationId,
    pub user: UserId,
    /// Names of the organization's own. They are no roles of the tenant.
    pub roles: BTreeSet<String>,
    pub source: MemberSource,
    pub joined_at: Timestamp,
}

impl OrganizationMember {
    pub fn is_admin(&self) -> bool {
        self.roles.contains(Organization::ADMIN)
    }
}

/// How someone came into an organization.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub enum MemberSource {
    Admin,
    Invitation,
    Instance(InstanceId),
    /// With the id of the SCIM token.
    Scim(String),
}

impl fmt::Display for MemberSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Admin => f.write_str("admin"),
            Self::Invitation => f.write_str("invitation"),
            Self::Instance(id) => write!(f, "instance:{id}"),
            Self::Scim(id) => write!(f, "scim:{id}"),
        }
    }
}

impl From<MemberSource> for String {
    fn from(source: MemberSource) -> Self {
        source.to_string()
    }
}

impl TryFrom<String> for MemberSource {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        if let Some(id) = text.strip_prefix("instance:") {
            return Ok(Self::Instance(id.into()));
        }
        if let Some(id) = text.strip_prefix("scim:") {
            return Ok(Self::Scim(id.to_owned()));
        }
        match text.as_str() {
            "admin" => Ok(Self::Admin),
            "invitation" => Ok(Self::Invitation),
            _ => Err(Invalid::new("source", "must be `admin`, `invitation`, `instance:ID` or `scim:ID`")),
        }
    }
}

/// An offer to join an organization, to whoever has one address.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct OrganizationInvitation {
    pub id: String,
    #[schema(value_type = String)]
    pub organization: OrganizationId,
    pub email: String,
    pub roles: BTreeSet<String>,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

impl OrganizationId {
    /// The value of a request's parameter `organization`.
    pub fn of_parameter(given: Option<&str>) -> Result<Option<Self>, Invalid> {
        let Some(id) = given else { return Ok(None) };
        check_name("organization", id)?;
        Ok(Some(id.into()))
    }
}
