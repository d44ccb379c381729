//! Signing in, accounts, sessions, tokens, keys, roles and the vault. Nothing here knows HTTP server types.
//!
//! [`Core`] is what all tenants of a node share, and a [`Tenant`] is the context in which an operation runs.
//! Operations are functions of their modules, such as [`sessions::end`]. Every door reaches the one state machine in
//! [`signin`].
//!
//! **Each module uses only those declared before it.** `tests/api/layers.rs` reads the order from this file.

#![recursion_limit = "256"]

// What people read, in their language.
pub mod messages;

// The one error type.
mod error;

// Randomness, digests and the master key.
pub mod crypto;

// Password hashes, and the password policy.
pub mod hashing;

// Rate limits.
pub mod throttle;

// The mail transport, and an operator's own wording.
pub mod mail;

// The format of Mortise's own tokens.
pub mod jwt;

// A tenant's settings, clients, plugin instances, roles and keys, as values.
pub mod setup;

// What a node remembers between requests.
mod cache;

// What requests note for the background jobs to store.
mod backlog;

// The context: a node's core, and one tenant's view of it.
mod tenant;

// Who is asking, and what they may do.
mod caller;

// Encrypted values that wait for whoever holds their token.
mod tickets;

// Queueing mail and logout tokens.
mod queue;

// Recording refused sign-ins and requests, and counting their repeats.
mod refusals;

// Rotating signing keys.
pub mod keys;

// The keys that sign SAML messages.
pub mod saml_keys;

// What a client may ask for.
mod clients;

// Browsers that may skip the second factor.
pub mod remembered_devices;

// Finding and ending sessions.
pub mod sessions;

// What a listener is told of an event.
pub mod event_payload;

// The events for gaining and losing a role.
pub mod role_events;

// Users, their passwords and their lockouts.
pub mod directory;

// How far a sign-in through an organization's provider reaches.
pub mod confinement;

// The conditions of being signed in as someone else.
pub mod impersonation;

// Mail to users about changes to their account.
pub mod notices;

// Calling plugins, and what they are lent.
pub mod plugins;

// Which version of each plugin serves.
pub mod plugin_versions;

// Providers' tokens.
pub mod vault;

// Users' links to providers.
pub mod identities;

// Keeping users in step with a directory that can be listed.
pub mod directory_sync;

// The rule that an admin remains who can sign in.
pub mod last_admin;

// The same rule for a hook that is being saved.
pub mod hook_lockout;

// Making and checking tokens.
pub mod tokens;

// The cookies of forward-auth.
pub mod proxy_cookies;

// From a token or a cookie to a caller.
pub mod callers;

// The sign-in state machine.
pub mod signin;

// What a SAML app is told at the end of a sign-in.
pub mod assertions;

// What users do with their own account.
pub mod account;

// Telling the repeat of a page's form from its first sending.
pub mod repeats;

// Forms that wait for a sign-in.
pub mod drafts;

// Uploaded plugins that wait for the operator to confirm them.
pub mod plugin_uploads;

// OAuth 2.0 and OpenID Connect.
pub mod oauth;

// Telling listeners of events.
pub mod listeners;

// Sending what has been queued.
mod delivery;

// Handing the outbox to senders, each tenant by itself.
mod sender_turns;

// The nodes that share a database.
pub mod nodes;

// Background work.
pub mod jobs;

pub use caller::Caller;
pub use error::{Error, ErrorKind, Result};
pub use refusals::record_refused_access;
pub use tenant::{Core, CoreOptions, OpenError, Tenant, Visitor};
