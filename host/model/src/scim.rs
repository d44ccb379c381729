//! SCIM tokens, and the users and groups that each of them holds.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::{InstanceId, JsonObject, OrganizationId, Timestamp, login_key};

/// The access of one outside system to the SCIM server.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct ScimToken {
    pub id: String,
    pub name: String,
    /// The organization whose members it makes.
    #[schema(value_type = Option<String>)]
    pub organization: Option<OrganizationId>,
    /// The instance through which its people sign in.
    #[schema(value_type = Option<String>)]
    pub instance: Option<InstanceId>,
    pub match_by: ScimMatch,
    /// A revoked token is kept while it holds users or groups. Rotating it puts it back in use.
    pub revoked: bool,
    pub created_at: Timestamp,
    /// When it was created or last rotated.
    pub issued_at: Timestamp,
    /// To the minute.
    pub last_used_at: Option<Timestamp>,
}

/// What a provider must say of someone, at their first sign-in, to be taken for a provisioned user.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ScimMatch {
    /// Their subject is the `externalId` or the `userName`.
    #[default]
    Subject,
    /// Their username is the `userName`.
    Username,
    /// Their verified address is the `userName` or one of the `emails`.
    Email,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ScimKind {
    User,
    Group,
}

impl ScimKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::User => "User",
            Self::Group => "Group",
        }
    }
}

/// What a resource is found by, without a scan.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ScimKey(String);

impl ScimKey {
    /// How many resources one search by keys may find.
    pub const MAX_MATCHES: u16 = 1000;

    pub fn id(id: &str) -> Self {
        Self(format!("id:{id}"))
    }

    pub fn external_id(id: &str) -> Self {
        Self(format!("external:{id}"))
    }

    pub fn user_name(name: &str) -> Self {
        Self(format!("user:{}", login_key(name)))
    }

    pub fn display_name(name: &str) -> Self {
        Self(format!("display:{}", login_key(name)))
    }

    pub fn email(address: &str) -> Self {
        Self(format!("email:{}", login_key(address)))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// A user or a group, as its token has sent it.
#[derive(Clone, Debug, PartialEq)]
pub struct ScimResource {
    pub kind: ScimKind,
    /// That of the user or the group.
    pub id: String,
    /// Its attributes, by the names in RFC 7643. Without members, and without what is read-only.
    pub document: JsonObject,
    /// Whether it was there before, and an admin has handed it to the token.
    pub is_handed: bool,
    /// Whether the token itself has disabled this user. It may enable no other.
    pub is_suspended: bool,
    /// Whether this user is disabled, by anyone. It is read from the account, and not stored.
    pub is_disabled: bool,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl ScimResource {
    pub fn new(kind: ScimKind, id: &str, document: JsonObject, now: Timestamp) -> Self {
        Self {
            kind,
            id: id.to_owned(),
            document,
            is_handed: false,
            is_suspended: false,
            is_disabled: false,
            created_at: now,
            updated_at: now,
        }
    }

    pub fn text(&self, attribute: &str) -> Option<&str> {
        self.document.get(attribute)?.as_str()
    }

    /// The name that is unique among a token's resources of this kind.
    pub fn name(&self) -> &str {
        let attribute = match self.kind {
            ScimKind::User => "userName",
            ScimKind::Group => "displayName",
        };
        self.text(attribute).unwrap_or_default()
    }

    pub fn active(&self) -> Option<bool> {
        self.document.get("active")?.as_bool()
    }

    /// The values of a list such as `emails`: the primary one first, and then the one for work.
    pub fn values(&self, attribute: &str) -> Vec<&str> {
        let mut items: Vec<&Value> =
            self.document.get(attribute).and_then(Value::as_array).into_iter().flatten().collect();
        items.sort_by_key(|item| (item["primary"] != true, item["type"] != "work"));
        items.into_iter().filter_map(|item| item["value"].as_str()).collect()
    }

    pub fn keys(&self) -> Vec<ScimKey> {
        let mut keys = vec![ScimKey::id(&self.id)];
        keys.extend(self.text("externalId").map(ScimKey::external_id));
        keys.extend(self.text("userName").map(ScimKey::user_name));
        keys.extend(self.text("displayName").map(ScimKey::display_name));
        keys.extend(self.values("emails").into_iter().map(ScimKey::email));
        keys.sort();
        keys.dedup();
        keys
    }
}
