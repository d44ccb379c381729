//! Signing in, accounts, sessions, tokens, keys, roles and the vault. Nothing here knows HTTP server types.
//!
//! [`Core`] is what a node shares, and a [`Tenant`] is one tenant's view of it, through which nearly everything is
//! done. Every door reaches the one state machine in [`signin`].

pub mod accounts;
mod cache;
mod caller;
mod core;
pub mod crypto;
mod error;
mod hooks;
mod jobs;
pub mod keys;
pub mod management;
pub mod messages;
pub mod moving;
pub mod nodes;
pub mod oauth;
pub mod outbox;
pub mod passwords;
mod services;
mod sessions;
pub mod setup;
pub mod signin;
mod tenant;
pub mod tenant_api;
pub mod throttle;
mod tickets;
pub mod tokens;
pub mod vault;

pub use caller::Caller;
pub use error::{Error, ErrorKind, Result};
pub use jobs::Job;
pub use tenant::{Tenant, Visitor};

pub use crate::core::{Core, CoreOptions, OpenError};
