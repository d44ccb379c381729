mod authenticator;
pub mod gropius_backend;
mod name_server;
pub mod receiver;
mod roster;
mod server;
#[path = "../../support/mod.rs"]
mod shared;
mod shipping;
mod sieve;
mod token_endpoint;

pub use authenticator::Authenticator;
pub use mortise_identity::jobs::Job;
pub use mortise_model::Span;
pub use name_server::NameServer;
pub use roster::{WRONG_HASH, roster};
pub use server::{Server, sandbox};
pub use shared::*;
pub use shipping::{ALLOW_INSTALL, PluginAuthor, respelt, sha256_of};
pub use token_endpoint::{PROVIDER_SECRET, token_endpoint};
