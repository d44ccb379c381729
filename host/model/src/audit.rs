//! The audit log: an event with who caused it, and the entry that is stored for it.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Event, FieldChanges, JsonObject, Locale, Subject, Timestamp, UserId};

/// Where an entry's details have [`Origin::chain`].
const CHAIN: &str = "chain";

/// Who asked for something, and from where.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Origin {
    /// None for the server itself, and for someone who is not signed in.
    pub actor: Option<Subject>,
    pub address: Option<IpAddr>,
    /// The language of the request.
    pub locale: Locale,
    /// How many listeners in a row have led to it, each by a change in answer to an event. Zero if no listener asks.
    pub chain: u8,
}

impl Origin {
    /// The server, acting by itself.
    pub fn server() -> Self {
        Self::default()
    }
}

impl From<&Origin> for Origin {
    fn from(origin: &Origin) -> Self {
        origin.clone()
    }
}

/// An event that is ready to be recorded. [`Event::by`] makes one.
#[derive(Clone, Debug, PartialEq)]
pub struct NewEvent {
    pub event: Event,
    pub origin: Origin,
    /// The user whom it concerns.
    pub user_id: Option<UserId>,
    /// Old and new values. They are stored among the details.
    pub changes: FieldChanges,
    /// The confirmed address that the user has lost by it, to which a notice goes. It is not stored.
    pub replaced_address: Option<String>,
    /// What the user is called, for listeners. It is stored among the details, so it goes when they are erased.
    pub user_names: Option<Box<serde_json::Value>>,
}

/// An [`Event`] as it serializes.
#[derive(Deserialize)]
struct SerializedEvent {
    #[serde(rename = "type")]
    kind: String,
    #[serde(flatten)]
    details: JsonObject,
}

impl NewEvent {
    /// Names the user whom it concerns.
    #[must_use]
    pub fn about(self, user: &UserId) -> Self {
        Self { user_id: Some(user.clone()), ..self }
    }

    /// Says which fields have changed, from what to what.
    #[must_use]
    pub fn with_changes(self, changes: FieldChanges) -> Self {
        Self { changes, ..self }
    }

    /// The form in which it is stored.
    pub fn into_record(self, at: Timestamp) -> serde_json::Result<AuditRecord> {
        let SerializedEvent { kind, mut details } = serde_json::from_value(serde_json::to_value(&self.event)?)?;
        self.changes.write_to(&mut details);
        if let Some(names) = self.user_names {
            details.insert("user".to_owned(), *names);
        }
        if self.origin.chain > 0 {
            details.insert(CHAIN.to_owned(), self.origin.chain.into());
        }
        Ok(AuditRecord {
            kind,
            at,
            actor: self.origin.actor.map(|actor| actor.to_string()),
            user_id: self.user_id,
            address: self.origin.address.map(|address| address.to_string()),
            details,
        })
    }
}

// The type and the details are untyped here, because another release may have written them, and erasing a user
// empties the details.
/// Something that happened, as the audit log stores it.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[schema(as = NewEvent)]
pub struct AuditRecord {
    /// Such as `user.created` or `signin.failed`.
    #[serde(rename = "type")]
    pub kind: String,
    pub at: Timestamp,
    /// The user, client or plugin (`plugin/SCOPE`) that did it; none for the server itself or a stranger.
    pub actor: Option<String>,
    /// The user whom it concerns.
    pub user_id: Option<UserId>,
    pub address: Option<String>,
    #[schema(value_type = Object)]
    pub details: JsonObject,
}

/// An entry of the audit log.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[schema(as = Event)]
pub struct AuditEntry {
    /// Rises in the order of commits, so that a reader who resumes after one misses nothing.
    pub id: i64,
    #[serde(flatten)]
    pub what: AuditRecord,
}

impl AuditEntry {
    /// Its [`Origin::chain`].
    pub fn chain(&self) -> u8 {
        let stored = self.what.details.get(CHAIN).and_then(serde_json::Value::as_u64).unwrap_or(0);
        u8::try_from(stored).unwrap_or(u8::MAX)
    }

    /// Whether the plugin of the record with this scope did it.
    pub fn is_by_plugin(&self, scope: &str) -> bool {
        self.what.actor.as_deref() == Some(Subject::plugin(scope).as_str())
    }
}
