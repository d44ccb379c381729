//! One code, from its mail to its use.

use mortise_sdk::log::{self, Level};
use mortise_sdk::mail::{self, Message};
use mortise_sdk::prelude::*;
use mortise_sdk::{clock, http, random, storage, throttle};

use crate::recipient::Recipient;
use crate::{Config, words};

/// With the limits below, a day of guessing at one address has about one chance in 40,000, before any lockout.
const DIGITS: usize = 8;
const GUESSES_PER_CODE: i64 = 5;
const CODES_PER_WINDOW: u32 = 5;
const WINDOW_SECONDS: u32 = 15 * 60;

/// The flow's state. A new code replaces it, and so ends the one before.
#[derive(Serialize, Deserialize)]
pub struct Attempt {
    pub recipient: Recipient,
    /// What the link that was last opened holds, right or wrong. The button submits it.
    pub code_in_link: Option<String>,
    code: String,
    expires_at: u64,
    /// Guesses are counted in storage, since a refusal leaves the state as it was.
    counter: String,
}

impl Attempt {
    pub fn send(config: &Config, step: &Step, recipient: Recipient) -> Result<Self> {
        // A stranger who types someone's address must not use up the codes for their second factor.
        let asker = if step.user.is_some() { "user" } else { "anyone" };
        let key = format!("{asker}:{}", recipient.address.to_lowercase());
        throttle::hit(&key, CODES_PER_WINDOW, WINDOW_SECONDS)?;

        let code = random::digits(DIGITS)?;
        let sent = recipient.mailbox().map_or(Ok(()), |to| mail::send(&message(config, step, to, &code)));
        match sent {
            // Here only an address with an account is mailed, so a failure would give it away.
            Err(error) if step.purpose == Purpose::SignIn => {
                log::write(Level::Error, &format!("a code could not be mailed: {error:?}"));
            }
            other => other?,
        }
        let expires_at = clock::now() + u64::from(config.lifetime_minutes) * 60;
        Ok(Self { recipient, code_in_link: None, code, expires_at, counter: random::token()? })
    }

    pub fn finish(&self, config: &Config, typed: &str) -> Result<Reply> {
        if clock::now() >= self.expires_at {
            return Ok(Reply::wrong_credentials("The code has expired. Ask for a new one."));
        }
        // Counting comes first, so that guesses sent at once cannot pass the limit.
        if storage::increment(&self.counter, 1, config.lifetime_minutes * 60) > GUESSES_PER_CODE {
            return Ok(Reply::wrong_credentials("There were too many wrong codes. Ask for a new one."));
        }
        let typed: String = typed.split_whitespace().collect();
        let proof = if Secret::from(self.code.as_str()).matches(&typed) { self.recipient.proof()? } else { None };
        let account = self.recipient.subject.as_ref().unwrap_or(&self.recipient.address);
        Ok(proof.map_or_else(|| Reply::wrong_credentials("The code is wrong.").wrong_guess(account), Reply::from))
    }
}

fn message(config: &Config, step: &Step, to: String, code: &str) -> Message {
    let service = config.name.as_deref().unwrap_or(step.host_name());
    // Whoever began the flow may know its handle, so the link needs the code as well.
    let link = http::with_query(&step.callback_url, [("state", step.flow_handle.as_str()), ("code", code)]);
    let text = words::mail(step, service, code, &link, config.lifetime_minutes);
    Message { to, subject: words::subject(step, service), text, extensions: Vec::new() }
}
