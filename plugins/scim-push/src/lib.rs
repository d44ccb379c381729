//! Keeps an app's users and groups in step with the tenant's, by SCIM 2.0 (RFC 7643 and RFC 7644).
//!
//! An event only says whom to look at. What is sent always comes from the directory as it is now, so an event that
//! comes twice or late does no harm.

mod app;
mod brake;
mod budget;
mod config;
mod events;
mod groups;
mod ledger;
mod lock;
mod memberships;
mod profile;
mod push;
mod reconcile;
mod schedule;
mod tally;
#[cfg(test)]
mod tests;
mod users;

use std::time::Duration;

pub use config::Config;
use mortise_sdk::job::{Order, Outcome};
use mortise_sdk::prelude::*;
use mortise_sdk::{Event, Listener, Scheduled};
use sha2::{Digest, Sha256};

/// The plugin.
pub struct ScimPush;

impl Listener for ScimPush {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::listener("scim-push", env!("CARGO_PKG_VERSION"))
            .description(env!("CARGO_PKG_DESCRIPTION"))
            .needs([Capability::Http, Capability::Storage, Capability::Log, Capability::Users])
            .wants(["users:read"])
    }

    fn check(config: &Config) -> Result<(), Problem> {
        config.check()
    }

    fn handle(config: &Config, event: &Event) -> Result<()> {
        events::handle(config, event)
    }
}

impl Scheduled for ScimPush {
    type Config = Config;

    fn run_job(config: &Config) -> Result<Duration> {
        Ok(schedule::run(config, None)?.pause)
    }

    fn run_and_report(config: &Config, order: Option<Order>) -> Result<Outcome> {
        schedule::run(config, order)
    }
}

mortise_sdk::export!(ScimPush: Listener + Scheduled);

/// Stands for a value in the storage, which erasing a user does not reach.
fn fingerprint(value: impl AsRef<[u8]>) -> String {
    let digest = Sha256::digest(value);
    let number = digest.iter().take(16).fold(0_u128, |number, byte| (number << 8) | u128::from(*byte));
    format!("{number:032x}")
}
