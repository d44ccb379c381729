//! Mortise's plain types and their rules. Nothing here does I/O.

mod access_rule;
mod account;
pub mod attribute;
mod audit;
mod binding;
pub mod brand;
mod change;
mod clash;
mod client;
mod directory_sync;
pub mod domain;
mod event;
mod field_changes;
mod flag;
mod group;
mod health;
mod hook_point;
mod host_pattern;
pub mod html;
mod ids;
mod instance;
mod invalid;
pub mod json;
mod key;
mod listener;
mod locale;
mod organization;
pub mod origin;
pub mod paging;
mod plugin_log;
mod redirect_uri;
mod requested_claims;
mod role;
mod scim;
pub mod scope;
mod secret;
mod sender;
mod session;
pub mod settings;
pub mod sync;
mod tenant;
mod time;
mod user;
mod user_filter;
pub mod words;

pub use access_rule::{AccessRule, Admitted, ProxiedRequest};
pub use account::Account;
pub use audit::{AuditEntry, AuditRecord, NewEvent, Origin};
pub use binding::{BindsPlugin, PluginBinding};
pub use change::Change;
pub use clash::{Clash, ClashProblem, LoginField};
pub use client::{AccessTokenType, AcsIndex, Client, GrantType, NameIdFormat, SamlApp, SamlSigning, TokenAlgorithm};
pub use directory_sync::{DirectoryEntry, DirectoryOutcome, DirectoryReport, DirectoryTally};
pub use event::{Event, Refusal, RefusedRequest, SignInFailure, UserField, WriteAction};
pub use field_changes::FieldChanges;
pub use flag::parse_flag;
pub use group::{Group, Membership, MembershipSource};
pub use health::PluginFault;
pub use hook_point::HookPoint;
pub use host_pattern::{HostPattern, urls_in};
pub use ids::{
    ClientId, GrantId, GroupId, HookId, IdentityId, InstanceId, ListenerId, OrganizationId, RoleId, SenderId,
    SessionId, Subject, TenantId, UserId,
};
pub use instance::{Factor, Hook, Instance};
pub use invalid::{Invalid, check_name, check_text};
pub use json::{from_json, patched, refuse_clearing};
pub use key::{KeyAlgorithm, StoredKey};
pub use listener::Listener;
pub use locale::Locale;
pub use organization::{MemberSource, Organization, OrganizationInvitation, OrganizationMember};
pub use paging::{Listing, Page, page_size};
pub use plugin_log::{PluginFailure, PluginLog, PluginLogLevel, PluginLogLine};
pub use requested_claims::RequestedClaims;
pub use role::{Role, permission};
pub use scim::{ScimKey, ScimKind, ScimMatch, ScimResource, ScimToken};
pub use scope::Scopes;
pub use secret::{Digest, Sealed, Secret};
pub use sender::{Channel, Sender};
pub use session::{Device, Grant, GrantHolder, Impersonator, RightsSnapshot, Session};
pub use settings::Settings;
pub use tenant::{TenantKind, TenantRecord};
pub use time::{Clock, ManualClock, Span, SystemClock, Timestamp};
pub use user::{Identity, IdentityState, Profile, Provisioned, User, check_email, check_username, login_key};
pub use user_filter::{Candidates, UserQuery, UserState};

/// A JSON object.
pub type JsonObject = serde_json::Map<String, serde_json::Value>;

/// Parses a bare string with serde, such as the name of an enum's variant.
pub fn parse_word<T: serde::de::DeserializeOwned>(word: &str) -> Result<T, serde::de::value::Error> {
    T::deserialize(serde::de::IntoDeserializer::into_deserializer(word))
}

/// The serde default of a flag that is on unless it is turned off.
const fn yes() -> bool {
    true
}
