use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::{JsonObject, Timestamp, UserId};

/// Something that happened, on its way into the audit log.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct NewEvent {
    /// Such as `user.created` or `signin.failed`.
    #[serde(rename = "type")]
    pub kind: String,
    pub at: Timestamp,
    /// The user or client that did it; none for the server itself or a stranger.
    pub actor: Option<String>,
    /// The user whom it concerns.
    pub user_id: Option<UserId>,
    pub address: Option<String>,
    #[schema(value_type = Object)]
    pub details: JsonObject,
}

impl NewEvent {
    pub fn new(kind: &str, at: Timestamp) -> Self {
        Self { kind: kind.to_owned(), at, actor: None, user_id: None, address: None, details: JsonObject::new() }
    }

    #[must_use]
    pub fn about(self, user: &UserId) -> Self {
        Self { user_id: Some(user.clone()), ..self }
    }

    #[must_use]
    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.details.insert(name.to_owned(), value.into());
        self
    }
}

/// An entry of the audit log.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Event {
    /// Rises in the order of commits, so that a reader who resumes after one misses nothing.
    pub id: i64,
    #[serde(flatten)]
    pub what: NewEvent,
}
