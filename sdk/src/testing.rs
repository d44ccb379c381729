//! Runs a plugin natively under `cargo test`, against a scripted stand-in for the server.
//!
//! ```
//! # use mortise_sdk::prelude::*;
//! # struct Guests;
//! # impl Strategy for Guests {
//! #     type Config = NoConfig;
//! #     fn manifest() -> Manifest {
//! #         Manifest::form_strategy("guests", "1.0.0")
//! #     }
//! #     fn step(_: &NoConfig, step: &Step) -> Result<Reply> {
//! #         Ok(Authenticated::new(step.field("name").unwrap_or("guest")).into())
//! #     }
//! # }
//! use mortise_sdk::testing::{Instance, json};
//!
//! let guests = Instance::<Guests>::new(json!({}));
//! let answer = guests.sign_in().submit(&[("name", "ada")]);
//! assert_eq!(answer.authenticated().subject, "ada");
//! ```
//!
//! An [`Instance`] is a strategy with a configuration, and a [`HookInstance`], [`ListenerInstance`], [`SenderInstance`]
//! or [`ConnectorInstance`] the same for its kind. Each has `new` and `problems`, and dereferences to its [`Host`],
//! which scripts the outside world and shows what the plugin did to it. What several kinds may add is called there
//! too: [`Host::serve`] and [`Host::run_job`]. A [`Flow`] takes a strategy through its steps, each of which ends in an
//! [`Answer`].
//!
//! The server's rules hold here too. Using a capability that the manifest does not ask for panics, as it would
//! trap. A host that neither the manifest nor the configuration names is refused. A credential changes only if its
//! version is still the one that was read. The caps on memory and time are not enforced, and nothing touches a
//! real network.

mod accounts;
mod answer;
mod connector;
pub(crate) mod directory;
mod egress;
mod flow;
mod hook_forms;
mod host;
mod http;
pub(crate) mod imports;
mod instance;
mod jwt;
#[cfg(test)]
mod kinds_tests;
mod listener;
pub(crate) mod own_key;
pub(crate) mod routes;
mod schedule;
mod sender;
mod state;
mod store;
mod tcp;
#[cfg(test)]
mod tests;

pub use accounts::person;
pub use answer::Answer;
pub use connector::{ConnectorInstance, MARKER, webhook_signature};
pub use flow::{CALLBACK_URL, Flow, ORIGIN};
pub use host::Host;
pub use instance::{HookInstance, Instance};
pub use listener::ListenerInstance;
pub use routes::ROUTES_URL;
pub use sender::SenderInstance;
pub use serde_json::{Value, json};
pub use tcp::Peer;
