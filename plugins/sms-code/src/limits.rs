//! What keeps anyone from running up the bill.

use mortise_sdk::log::{self, Level};
use mortise_sdk::prelude::*;
use mortise_sdk::throttle;

use crate::config::Config;

const DAY_SECONDS: u32 = 24 * 60 * 60;
const CODES_PER_BURST: u32 = 3;
const BURST_SECONDS: u32 = 5 * 60;
/// The server limits the messages to a number in an hour too, and enrolments must leave some of those.
const ENROLMENT_BURST_SECONDS: u32 = 60 * 60;

/// Counts one message, or answers `RetryAfter`. The narrowest limit comes first, so that what it refuses takes nothing
/// from the budgets that everyone shares.
pub fn count_message(config: &Config, step: &Step, number: &str, country: &str) -> Result<()> {
    // Anyone with an account can type any number. That must not use up the codes of those who have proved theirs.
    let is_enrolment = step.purpose == Purpose::Enrol;
    let purpose = if is_enrolment { "enrol" } else { "confirm" };
    let burst_seconds = if is_enrolment { ENROLMENT_BURST_SECONDS } else { BURST_SECONDS };

    throttle::hit(&format!("burst:{purpose}:{number}"), CODES_PER_BURST, burst_seconds)?;
    throttle::hit(&user_key(step), config.daily_per_user, DAY_SECONDS)?;
    throttle::hit(&format!("number:{purpose}:{number}"), config.daily_per_number, DAY_SECONDS)?;
    if is_enrolment {
        spend(&format!("enrolments in {country}"), config.daily_per_country.div_ceil(2))?;
        spend("enrolments in all countries", config.daily_total.div_ceil(2))?;
    }
    spend(country, config.daily_per_country)?;
    spend("all countries", config.daily_total)
}

/// A user can change their names, and gets a new subject by enrolling anew. Only their id stays.
fn user_key(step: &Step) -> String {
    if let Some(id) = step.user_id() {
        return format!("user:{id}");
    }
    if let Some(subject) = &step.expected_subject {
        return format!("subject:{subject}");
    }
    let login = step.user.as_ref().and_then(|user| user.username.as_deref().or(user.email.as_deref()));
    format!("login:{}", login.unwrap_or_default().to_lowercase())
}

fn spend(budget: &str, limit: u32) -> Result<()> {
    let outcome = throttle::hit(&format!("budget:{budget}"), limit, DAY_SECONDS);
    if matches!(outcome, Err(Error::RetryAfter(_))) {
        log::write(Level::Error, &format!("the day's budget of {limit} text messages for {budget} is spent"));
    }
    outcome
}
