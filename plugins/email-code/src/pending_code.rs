//! Mailing a code, and checking what the person sends back.

use mortise_sdk::log::{self, Level};
use mortise_sdk::mail::{self, Message};
use mortise_sdk::prelude::*;
use mortise_sdk::{http, throttle};
use one_time_code::OneTimeCode;

use crate::recipient::Recipient;
use crate::{Config, texts};

/// With five guesses a code and the limit below, a day of guessing at one address has about one chance in 40,000, before any lockout.
const DIGITS: usize = 8;
const CODES_PER_WINDOW: u32 = 5;
const WINDOW_SECONDS: u32 = 15 * 60;

/// The flow's state. Sending a new code replaces it, which invalidates the earlier code.
#[derive(Serialize, Deserialize)]
pub struct PendingCode {
    pub recipient: Recipient,
    /// The code in the link that was last opened, not yet checked. The "Continue" button submits it.
    pub code_in_link: Option<String>,
    #[serde(flatten)]
    code: OneTimeCode,
}

impl PendingCode {
    pub fn send(config: &Config, step: &Step, recipient: Recipient) -> Result<Self> {
        throttle_sending(step, &recipient)?;

        let code = OneTimeCode::new(DIGITS, config.lifetime_seconds())?;
        if let Some(to) = recipient.mailbox() {
            send_mail(step, &message(config, step, to, code.digits()))?;
        }
        Ok(Self { recipient, code_in_link: None, code })
    }

    pub fn verify(&self, typed: &str) -> Result<Reply> {
        let account = self.recipient.subject.as_ref().unwrap_or(&self.recipient.address);
        self.code.verify(typed, account, || self.recipient.proof())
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
