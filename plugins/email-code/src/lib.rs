//! Sign in with a code that is mailed, and then typed or brought back by a link.

mod pending_code;
mod recipient;
#[cfg(test)]
mod tests;
mod texts;

use mortise_sdk::prelude::*;
use mortise_sdk::{Callback, Input};
use one_time_code::RESEND;
use pending_code::PendingCode;
use recipient::Recipient;

/// An instance's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct Config {
    /// What the mail calls this service. By default the server's host name.
    name: Option<String>,
    /// How long a code works.
    #[serde(default = "default_lifetime_minutes")]
    lifetime_minutes: u32,
}

impl Config {
    fn lifetime_seconds(&self) -> u32 {
        self.lifetime_minutes * 60
    }
}

fn default_lifetime_minutes() -> u32 {
    10
}

/// The plugin.
pub struct EmailCode;

impl Strategy for EmailCode {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("email-code", env!("CARGO_PKG_VERSION"))
            .description(env!("CARGO_PKG_DESCRIPTION"))
            .can([Ability::SignIn, Ability::SecondFactor, Ability::PostCredentials])
            .needs([Capability::Accounts, Capability::Mail, Capability::Throttle, Capability::Log])
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        match (&step.input, step.recall::<PendingCode>()) {
            (Input::Callback(callback), Some(pending)) => open_link(callback, pending),
            (Input::Callback(_), None) => Ok(Reply::not_allowed("This link has expired. Start again.")),
            (Input::Form(_), Some(pending)) => submit(config, step, &pending),
            _ => begin(config, step),
        }
    }

    fn check(config: &Config) -> Result<(), Problem> {
        one_time_code::check_config(config.name.as_deref(), config.lifetime_minutes)
    }
}

mortise_sdk::export!(EmailCode: Strategy);

fn begin(config: &Config, step: &Step) -> Result<Reply> {
    let recipient = match step.purpose {
        Purpose::SignIn | Purpose::Register => {
            let form = Form::new([Field::email("email", "Email")]).submit_label("Send a code");
            let Some(address) = step.field("email").map(str::trim) else { return Ok(step.ask(form)) };
            if !recipient::is_address(address) {
                return Ok(form.error("email", "This is not an email address.").into());
            }
            Some(Recipient::typed(address, step.purpose)?)
        }
        Purpose::Enrol => Recipient::enrolling(step)?,
        Purpose::Confirm => step.expected_subject.as_deref().and_then(Recipient::enrolled),
        Purpose::SetCredential => return Ok(Reply::not_allowed("A mailed code has nothing to reset.")),
    };
    let Some(recipient) = recipient else {
        return Ok(Reply::not_allowed("Your account has no email address that a code can go to."));
    };

    let pending = PendingCode::send(config, step, recipient)?;
    Reply::from(code_form(step, &pending)).remember(&pending)
}

/// Mail scanners open links, so opening one only shows a button that submits its code (RFC 9110 §9.2.1).
fn open_link(callback: &Callback, mut pending: PendingCode) -> Result<Reply> {
    pending.code_in_link = callback.param("code");

    let form = Form::new([])
        .message(texts::continue_as(&pending.recipient.address))
        .submit_label("Continue")
        .action(RESEND, "Send a new code");
    Reply::from(form).remember(&pending)
}

/// Handles a form that is submitted after a code was sent.
fn submit(config: &Config, step: &Step, pending: &PendingCode) -> Result<Reply> {
    if step.action() == Some(RESEND) {
        return resend(config, step, pending);
    }
    if let Some(code) = step.field("code") {
        return pending.verify(code);
    }
    if step.field("email").is_some() {
        // The person has gone back to correct the address.
        return begin(config, step);
    }
    if let Some(code) = &pending.code_in_link {
        return pending.verify(code);
    }

    step.ask(code_form(step, pending)).remember(pending)
}

fn resend(config: &Config, step: &Step, earlier: &PendingCode) -> Result<Reply> {
    match PendingCode::send(config, step, earlier.recipient.clone()) {
        Ok(pending) => Reply::from(code_form(step, &pending)).remember(&pending),
        Err(Error::RetryAfter(seconds)) => {
            let message = one_time_code::too_many_codes(seconds);
            Reply::from(code_form(step, earlier).error("", message)).remember(earlier)
        }
        Err(error) => Err(error),
    }
}

fn code_form(step: &Step, pending: &PendingCode) -> Form {
    let address = &pending.recipient.address;
    let message = match step.purpose {
        Purpose::SignIn => texts::code_sent_if_account_exists(address),
        _ => one_time_code::code_sent(address),
    };
    one_time_code::form(message)
}
