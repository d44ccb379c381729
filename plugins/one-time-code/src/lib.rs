//! A code that is sent to someone and typed back: its checks, its form and its texts.

use mortise_sdk::prelude::*;
use mortise_sdk::{clock, random, throttle};

/// The action that asks for a new code.
pub const RESEND: &str = "resend";

const GUESSES_PER_CODE: u32 = 5;

/// A code that has been sent. It belongs in the flow's state, so that a new one invalidates it.
#[derive(Serialize, Deserialize)]
pub struct OneTimeCode {
    code: String,
    expires_at: u64,
    /// The key under which guesses are counted. Their number cannot be kept here, because the host does not update
    /// the flow's state after a refusal.
    #[serde(rename = "counter")]
    guess_counter_key: String,
}

impl OneTimeCode {
    pub fn new(digits: usize, lifetime_seconds: u32) -> Result<Self> {
        let expires_at = clock::now() + u64::from(lifetime_seconds);
        Ok(Self { code: random::digits(digits)?, expires_at, guess_counter_key: random::token()? })
    }

    pub fn digits(&self) -> &str {
        &self.code
    }

    /// Answers a guess, with `proof` if it is right. Without a proof, even the right code counts as a wrong guess at
    /// `account`. Needs the capability `throttle`.
    pub fn verify(
        &self,
        typed: &str,
        account: &str,
        proof: impl FnOnce() -> Result<Option<Authenticated>>,
    ) -> Result<Reply> {
        let seconds_left = self.expires_at.saturating_sub(clock::now());
        if seconds_left == 0 {
            return Ok(Reply::wrong_credentials("The code has expired. Ask for a new one."));
        }

        // Count the guess before checking it, so that parallel guesses cannot get past the limit. The count outlasts
        // the code, even on a node whose clock is behind.
        let window = u32::try_from(seconds_left + 60).unwrap_or(u32::MAX);
        match throttle::hit(&self.guess_counter_key, GUESSES_PER_CODE, window) {
            Ok(()) => {}
            Err(Error::RetryAfter(_)) => {
                return Ok(Reply::wrong_credentials("There were too many wrong codes. Ask for a new one."));
            }
            Err(error) => return Err(error),
        }

        let typed: String = typed.split_whitespace().collect();
        let is_right = Secret::from(self.code.as_str()).matches(&typed);
        if is_right && let Some(proof) = proof()? {
            return Ok(proof.into());
        }
        Ok(Reply::wrong_credentials("The code is wrong.").wrong_guess(account))
    }
}

/// Checks the keys `name` and `lifetime_minutes`.
pub fn check_config(name: Option<&str>, lifetime_minutes: u32) -> Result<(), Problem> {
    if name.is_some_and(|name| name.trim().is_empty() || name.contains(char::is_control)) {
        return Err(Problem::new("name", "must be one line of text"));
    }
    if !(1..=60).contains(&lifetime_minutes) {
        return Err(Problem::new("lifetime_minutes", "must be 1 to 60"));
    }
    Ok(())
}

/// Asks for the code.
pub fn form(message: String) -> Form {
    Form::new([Field::one_time_code("code", "Code")]).message(message).action(RESEND, "Send a new code")
}

pub fn code_sent(address: &str) -> String {
    format!("A code is on its way to {address}.")
}

pub fn too_many_codes(wait_seconds: u32) -> String {
    let minutes = wait_seconds.div_ceil(60);
    format!("Too many codes were sent. Use the latest, or wait {minutes} min.")
}
