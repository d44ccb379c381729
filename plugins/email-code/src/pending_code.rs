//! Mailing a code, and checking what the person sends back.

use mortise_sdk::log::{self, Level};
use mortise_sdk::mail::{self, Message};
use mortise_sdk::prelude::*;
use mortise_sdk::{clock, http, random, storage, throttle};

use crate::recipient::Recipient;
use crate::{Config, texts};

/// With the limits below, a day of guessing at one address has about one chance in 40,000, before any lockout.
const DIGITS: usize = 8;
const GUESSES_PER_CODE: i64 = 5;
const CODES_PER_WINDOW: u32 = 5;
const WINDOW_SECONDS: u32 = 15 * 60;

/// The flow's state. Sending a new code replaces it, which invalidates the earlier code.
#[derive(Serialize, Deserialize)]
pub struct PendingCode {
    pub recipient: Recipient,
    /// The code in the link that was last opened, not yet checked. The "Continue" button submits it.
    pub code_in_link: Option<String>,
    code: String,
    expires_at: u64,
    /// The storage key of the number of guesses. That number cannot be kept here, because the host does not update
    /// the flow's state after a refusal.
    #[serde(rename = "counter")]
    guess_counter_key: String,
}

impl PendingCode {
    pub fn send(config: &Config, step: &Step, recipient: Recipient) -> Result<Self> {
        throttle_sending(step, &recipient)?;

        let code = random::digits(DIGITS)?;
        if let Some(to) = recipient.mailbox() {
            send_mail(step, &message(config, step, to, &code))?;
        }

        let expires_at = clock::now() + u64::from(config.lifetime_seconds());
        Ok(Self { recipient, code_in_link: None, code, expires_at, guess_counter_key: random::token()? })
    }

    pub fn verify(&self, config: &Config, typed: &str) -> Result<Reply> {
        if clock::now() >= self.expires_at {
            return Ok(Reply::wrong_credentials("The code has expired. Ask for a new one."));
        }

        // Count the guess before checking it, so that parallel guesses cannot get past the limit.
        let guesses = storage::increment(&self.guess_counter_key, 1, config.lifetime_seconds());
        if guesses > GUESSES_PER_CODE {
            return Ok(Reply::wrong_credentials("There were too many wrong codes. Ask for a new one."));
        }

        let typed: String = typed.split_whitespace().collect();
        let is_right = Secret::from(self.code.as_str()).matches(&typed);
        if is_right && let Some(proof) = self.recipient.proof()? {
            return Ok(proof.into());
        }

        let account = self.recipient.subject.as_ref().unwrap_or(&self.recipient.address);
        Ok(Reply::wrong_credentials("The code is wrong.").wrong_guess(account))
    }
}

/// Limits the codes sent to one address. Known users have a limit of their own, so that a stranger who types their
/// address cannot use up the codes for their second factor.
fn throttle_sending(step: &Step, recipient: &Recipient) -> Result<()> {
    let requester = if step.user.is_some() { "user" } else { "anyone" };
    let key = format!("{requester}:{}", recipient.address.to_lowercase());
    throttle::hit(&key, CODES_PER_WINDOW, WINDOW_SECONDS)
}

fn send_mail(step: &Step, message: &Message) -> Result<()> {
    match mail::send(message) {
        // A sign-in mails only an address that has an account, so showing the failure would reveal the account.
        Err(error) if step.purpose == Purpose::SignIn => {
            log::write(Level::Error, &format!("a code could not be mailed: {error:?}"));
            Ok(())
        }
        result => result,
    }
}

fn message(config: &Config, step: &Step, to: String, code: &str) -> Message {
    let service = config.name.as_deref().unwrap_or(step.host_name());
    // Whoever began the flow may know its handle, so the link needs the code as well.
    let link = http::with_query(&step.callback_url, [("state", step.flow_handle.as_str()), ("code", code)]);
    let text = texts::mail_body(service, code, &link, config.lifetime_minutes);
    Message { to, subject: texts::mail_subject(service), text, extensions: Vec::new() }
}
