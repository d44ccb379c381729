//! Following events.

use mortise_sdk::{Error, Event, Result, users};
use serde::Deserialize;

use crate::app::App;
use crate::budget::Budget;
use crate::push::{Depth, Push, read_directory};
use crate::{Config, lock, schedule};

/// These can change many users, and no event names them.
const SWEEPING: [&str; 5] =
    ["group.created", "group.updated", "group.deleted", "user.bulk_imported", "configuration.applied"];
/// About as long as a run of the job takes.
const BUSY_SECONDS: u32 = 4;

#[derive(Deserialize)]
struct Subjects {
    user_id: Option<String>,
    group: Option<String>,
}

pub fn handle(config: &Config, event: &Event) -> Result<()> {
    if event.kind == "listener.tested" {
        return test(config, &Budget::start(), event);
    }
    if config.dry_run {
        return Ok(());
    }
    if SWEEPING.contains(&event.kind.as_str()) {
        schedule::ask_for_reconciliation(config);
    }

    let subjects: Subjects = event.data_as()?;
    if subjects.user_id.is_none() && subjects.group.is_none() {
        return Ok(());
    }
    let work = |budget: &Budget| -> Result<()> {
        let mut push = Push::new(config, budget, false);
        if let Some(group) = &subjects.group {
            push.sync_group(group)?;
        }
        match &subjects.user_id {
            Some(user) => push.sync_user(user, Depth::TrustLedger),
            None => Ok(()),
        }
    };
    lock::for_event(work).unwrap_or(Err(Error::RetryAfter(BUSY_SECONDS)))
}

fn test(config: &Config, budget: &Budget, event: &Event) -> Result<()> {
    // The audit log has entries of this type too, about any listener. Only the test's own event has such an id.
    if !event.id.starts_with("test_") {
        return Ok(());
    }
    read_directory(budget, || users::list(None))?;
    App { config, budget, is_dry_run: true }.probe()
}
