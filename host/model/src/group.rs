//! Groups, and what makes someone a member.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{GroupId, HookId, InstanceId, Invalid, RoleId, Timestamp, check_name, check_text};

/// A named set of users. Its members, and those of its subgroups, have its roles and its name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Group {
    /// Made up if it is left out.
    #[schema(value_type = String)]
    pub id: GroupId,
    /// As in the `groups` claim. No two are alike, whatever their letter case.
    pub name: String,
    pub description: Option<String>,
    #[schema(value_type = BTreeSet<String>)]
    pub roles: BTreeSet<RoleId>,
    /// The id of the group that it is part of. Its name is accepted too.
    #[schema(value_type = Option<String>)]
    pub parent: Option<GroupId>,
    /// By instance, the provider's groups whose members are members of this one.
    #[schema(value_type = BTreeMap<String, Vec<String>>)]
    pub provider_groups: BTreeMap<InstanceId, BTreeSet<String>>,
}

impl Group {
    pub const MAX_NAME_CHARS: usize = 1024;

    pub fn check(&self) -> Result<(), Invalid> {
        check_text("name", &self.name, Self::MAX_NAME_CHARS)?;
        Invalid::unless(self.name.trim() == self.name, "name", "must not begin or end with a space")?;
        check_name("id", self.id.as_str())?;
        if let Some(description) = &self.description {
            check_text("description", description, 500)?;
        }
        for name in self.provider_groups.values().flatten() {
            check_text("provider_groups", name, Self::MAX_NAME_CHARS)?;
        }
        Ok(())
    }
}

/// One reason for a user to be in a group. Each source can give its own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Membership {
    pub group: GroupId,
    pub source: MembershipSource,
    pub expires_at: Option<Timestamp>,
}

impl Membership {
    pub fn is_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= now)
    }
}

/// Who gave a membership. Nobody else ends it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub enum MembershipSource {
    Admin,
    File,
    Import,
    Scim,
    Instance(InstanceId),
    Hook(HookId),
}

impl fmt::Display for MembershipSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Admin => f.write_str("admin"),
            Self::File => f.write_str("file"),
            Self::Import => f.write_str("import"),
            Self::Scim => f.write_str("scim"),
            Self::Instance(id) => write!(f, "instance:{id}"),
            Self::Hook(id) => write!(f, "hook:{id}"),
        }
    }
}

impl From<MembershipSource> for String {
    fn from(source: MembershipSource) -> Self {
        source.to_string()
    }
}

impl TryFrom<String> for MembershipSource {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        if let Some(id) = text.strip_prefix("instance:") {
            return Ok(Self::Instance(id.into()));
        }
        if let Some(id) = text.strip_prefix("hook:") {
            return Ok(Self::Hook(id.into()));
        }
        match text.as_str() {
            "admin" => Ok(Self::Admin),
            "file" => Ok(Self::File),
            "import" => Ok(Self::Import),
            "scim" => Ok(Self::Scim),
            _ => Err(Invalid::new("source", "must be `admin`, `file`, `import`, `scim`, `instance:ID` or `hook:ID`")),
        }
    }
}
