//! Write a Mortise plugin in Rust: implement one trait and call one macro.
//!
//! ```
//! use mortise_sdk::prelude::*;
//!
//! #[derive(Deserialize, JsonSchema)]
//! struct Config {
//!     /// The phrase that lets a guest in.
//!     phrase: Secret,
//! }
//!
//! struct Guests;
//!
//! impl Strategy for Guests {
//!     type Config = Config;
//!
//!     fn manifest() -> Manifest {
//!         Manifest::form_strategy("guests", "1.0.0")
//!     }
//!
//!     fn step(config: &Config, step: &Step) -> Result<Reply> {
//!         Ok(match step.field("phrase") {
//!             None => Form::new([Field::secret("phrase", "Phrase")]).into(),
//!             Some(phrase) if config.phrase.matches(phrase) => Authenticated::new("guest").into(),
//!             Some(_) => Reply::wrong_credentials("That is not the phrase.").wrong_guess("guest"),
//!         })
//!     }
//! }
//!
//! mortise_sdk::export!(Guests: Strategy);
//! ```
//!
//! Build the crate as a `cdylib` for `wasm32-wasip2`, and copy the `.wasm` file into the server's `plugin_dir`.
//! On any other target, `mortise_sdk::testing` stands in for the server, so that `cargo test` runs the plugin.

// Not `deny`, since a newer compiler must still build a project's copy of the SDK. The lint run denies warnings.
#![warn(missing_docs)]

#[doc(hidden)]
pub mod bindings;
mod check;
pub mod claims;
pub mod clock;
mod config;
mod credential;
mod error;
mod export;
mod form;
#[doc(hidden)]
pub mod glue;
pub mod groups;
mod hook;
mod hook_forms;
mod host;
pub mod http;
pub mod ims;
pub mod job;
pub mod jwt;
mod listener;
mod listing;
mod management;
mod manifest;
mod moving_in;
mod new_user;
pub mod oauth;
mod organization;
pub mod own_key;
mod plugin;
mod private_key;
mod profile;
pub mod random;
mod reply;
pub mod routes;
mod schedule;
mod screening;
mod sender;
pub mod sessions;
mod step;
pub mod storage;
mod sync_credentials;
#[cfg(not(target_arch = "wasm32"))]
pub mod testing;
pub mod users;

pub use bindings::connection_test::mortise::diagnostics::types::{Check, CheckOutcome, TestRequest};
pub use bindings::directory_listing::mortise::directory::types::Person;
pub use bindings::listener::mortise::events::types::Event;
pub use bindings::mortise::plugin::types::{Error, Extension, Problem};
pub use bindings::mortise::signin::types::{
    Action, Authenticated, Callback, Credential, CredentialChange, Denial, Field, Form, HookEffects, HookEvent,
    ImsSite, Input, Outcome, Profile, ProviderTokens, Purpose, Redirect, Standing, StepReply as Reply,
    StepRequest as Step, Submission, Verdict,
};
pub use bindings::sender::mortise::messages::types::Outgoing;
pub use config::{BaseUrl, NoConfig, RoleName, Secret};
pub use error::Result;
pub use hook_forms::HookRequest;
pub use host::{accounts, log, mail, passwords, sms, tcp, throttle};
pub use listener::Listener;
pub use listing::{Listed, People};
pub use manifest::{Ability, Capability, Manifest};
pub use moving_in::PersonLookup;
pub use new_user::NewUser;
pub use organization::OrganizationFacts;
pub use plugin::{ConnectionTest, Connector, DirectoryListing, Hook, Revalidation, Strategy, SyncCredentials};
pub use private_key::PrivateKey;
pub use routes::Routes;
pub use schedule::Scheduled;
pub use screening::PasswordScreening;
pub use sender::Sender;
pub use {schemars, serde, serde_json};

/// What nearly every plugin needs.
pub mod prelude {
    pub use schemars::{self, JsonSchema};
    pub use serde::{Deserialize, Serialize};

    pub use crate::{
        Ability, Authenticated, BaseUrl, Capability, Error, Field, Form, Manifest, NoConfig, Problem, Profile, Purpose,
        Redirect, Reply, Result, Secret, Step, Strategy,
    };
}
