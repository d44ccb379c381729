//! Mortise's plain types and their rules. Nothing here does I/O.

pub mod brand;
mod change;
mod client;
mod event;
mod flag;
mod host_pattern;
mod ids;
mod instance;
mod invalid;
mod key;
mod redirect_uri;
mod role;
pub mod scope;
mod secret;
mod session;
pub mod settings;
pub mod sync;
mod tenant;
mod time;
mod user;

pub use change::Change;
pub use client::{Client, GrantType, TokenAlgorithm};
pub use event::{Event, NewEvent};
pub use flag::parse_flag;
pub use host_pattern::{HostPattern, urls_in};
pub use ids::{GrantId, IdentityId, SessionId, TenantId, UserId};
pub use instance::{Factor, Hook, Instance};
pub use invalid::{Invalid, check_name, check_text};
pub use key::{KeyAlgorithm, StoredKey};
pub use role::{Role, permission};
pub use scope::Scopes;
pub use secret::{Digest, Sealed, Secret};
pub use session::{Device, Grant, GrantHolder, Session};
pub use settings::Settings;
pub use tenant::{TenantKind, TenantRecord};
pub use time::{Clock, ManualClock, Span, SystemClock, Timestamp};
pub use user::{Identity, IdentityState, Profile, User, check_email, check_username, login_key};

/// A JSON object.
pub type JsonObject = serde_json::Map<String, serde_json::Value>;

/// Reads a word as serde would read that string.
pub fn parse_word<T: serde::de::DeserializeOwned>(word: &str) -> Result<T, serde::de::value::Error> {
    T::deserialize(serde::de::IntoDeserializer::into_deserializer(word))
}

const fn yes() -> bool {
    true
}
