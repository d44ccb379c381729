//! When a reconciliation begins, and keeping it between the runs of the job.

use std::time::Duration;

use mortise_sdk::job::{Order, Outcome};
use mortise_sdk::{Result, clock, storage};
use serde::{Deserialize, Serialize};

use crate::ledger::KEEP_SECONDS;
use crate::reconcile::Reconciliation;
use crate::{Config, lock};

const STATE: &str = "reconciliation";
const WANTED: &str = "reconciliation-wanted";
const WHILE_EVENTS_RUN: Duration = Duration::from_secs(5);
/// An event cannot wake the job, so the job looks for its note this often.
const WHILE_IDLE: Duration = Duration::from_secs(60);

/// Only the job writes it.
#[derive(Default, Serialize, Deserialize)]
struct State {
    /// The fingerprint of the configuration that the rest belongs to.
    config: String,
    due_at: u64,
    /// How many removals the last report has put up for approval.
    held: u32,
    current: Option<Reconciliation>,
}

pub fn ask_for_reconciliation(config: &Config) {
    storage::set(&config.key(WANTED), b"1", KEEP_SECONDS);
}

pub fn run(config: &Config, order: Option<Order>) -> Result<Outcome> {
    let mut state: State = storage::get_json(STATE).unwrap_or_default();
    if state.config != config.fingerprint() {
        state = State { config: config.fingerprint(), ..State::default() };
    }
    if order.is_some() || (state.current.is_none() && is_due(config, &state)) {
        begin(config, &mut state, order);
        // The order comes only once, so it must outlast a crash.
        storage::set_json(STATE, &state, KEEP_SECONDS)?;
    }

    let Some(current) = &mut state.current else { return Ok(Outcome::pause(WHILE_IDLE)) };
    let step = lock::for_job(|| current.advance(config));
    let between_steps = if step.is_some() { Duration::ZERO } else { WHILE_EVENTS_RUN };
    let result = step.unwrap_or(Ok(()));
    let report = current.report();
    if result.is_ok() {
        state.held = if current.is_dry_run { 0 } else { current.held().unwrap_or_default() };
    }
    if current.is_done() {
        // A dry run on demand does not stand in for the real one.
        if current.is_dry_run == config.dry_run {
            state.due_at = clock::now() + u64::from(config.reconcile_hours) * 3600;
        }
        state.current = None;
    }
    storage::set_json(STATE, &state, KEEP_SECONDS)?;
    result?;

    let pause = if report.in_progress { between_steps } else { WHILE_IDLE };
    Ok(Outcome::pause(pause).with_report(report))
}

fn is_due(config: &Config, state: &State) -> bool {
    state.due_at <= clock::now() || storage::get(&config.key(WANTED)).is_some()
}

fn begin(config: &Config, state: &mut State, order: Option<Order>) {
    let is_dry_run = config.dry_run || order == Some(Order::DryRun);
    if is_dry_run == config.dry_run {
        storage::take(&config.key(WANTED));
        // If a dry run interrupts this one, it is due again afterwards.
        state.due_at = 0;
    }
    // An approval covers the number that the admin has seen, and no more.
    let approved = if order == Some(Order::Approve) { state.held } else { 0 };
    state.current = Some(Reconciliation::new(is_dry_run, approved));
}
