//! Sign in with a code that is mailed, and then typed or brought back by a link.

mod attempt;
mod recipient;
#[cfg(test)]
mod tests;
mod words;

use attempt::Attempt;
use mortise_sdk::Input;
use mortise_sdk::prelude::*;
use recipient::Recipient;

const RESEND: &str = "resend";

/// An instance's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct Config {
    /// What the mail calls this service. By default the server's host name.
    name: Option<String>,
    /// How long a code works.
    #[serde(default = "default_lifetime_minutes")]
    lifetime_minutes: u32,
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
            .needs([Capability::Accounts, Capability::Mail, Capability::Storage, Capability::Throttle, Capability::Log])
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        match (&step.input, step.recall::<Attempt>()) {
            // Mail scanners open links, so this only shows a button (RFC 9110 §9.2.1).
            (Input::Callback(callback), Some(mut attempt)) => {
                attempt.code_in_link = callback.param("code");
                let form = Form::new([]).message(words::continue_as(step, &attempt.recipient.address));
                Reply::from(form.submit_label("Continue").action(RESEND, "Send a new code")).remember(&attempt)
            }
            (Input::Callback(_), None) => Ok(Reply::not_allowed("This link has expired. Start again.")),
            (Input::Form(_), Some(attempt)) => go_on(config, step, attempt),
            _ => begin(config, step),
        }
    }

    fn check(config: &Config) -> Result<(), Problem> {
        if config.name.as_ref().is_some_and(|name| name.trim().is_empty() || name.contains(char::is_control)) {
            return Err(Problem::new("name", "must be one line of text"));
        }
        if !(1..=60).contains(&config.lifetime_minutes) {
            return Err(Problem::new("lifetime_minutes", "must be 1 to 60"));
        }
        Ok(())
    }
}

mortise_sdk::export!(EmailCode: Strategy);

fn begin(config: &Config, step: &Step) -> Result<Reply> {
    let recipient = match step.purpose {
        Purpose::SignIn | Purpose::Register => {
            let form = Form::new([Field::email("email", "Email")]).submit_label("Send a code");
            match step.field("email").map(str::trim) {
                None => return Ok(step.ask(form)),
                Some(address) if !recipient::is_address(address) => {
                    return Ok(form.error("email", "This is not an email address.").into());
                }
                Some(address) => Some(Recipient::typed(address, step.purpose)?),
            }
        }
        Purpose::Enrol => Recipient::enrolling(step)?,
        Purpose::Confirm => step.expected_subject.as_deref().and_then(Recipient::enrolled),
        Purpose::SetCredential => return Ok(Reply::not_allowed("A mailed code has nothing to reset.")),
    };
    let Some(recipient) = recipient else {
        return Ok(Reply::not_allowed("Your account has no email address that a code can go to."));
    };
    let attempt = Attempt::send(config, step, recipient)?;
    Reply::from(code_form(step, &attempt)).remember(&attempt)
}

fn go_on(config: &Config, step: &Step, attempt: Attempt) -> Result<Reply> {
    if step.action() == Some(RESEND) {
        return resend(config, step, &attempt);
    }
    // The person has gone back to correct the address.
    if step.field("code").is_none() && step.field("email").is_some() {
        return begin(config, step);
    }
    match step.field("code").or(attempt.code_in_link.as_deref()) {
        Some(code) => attempt.finish(config, code),
        None => step.ask(code_form(step, &attempt)).remember(&attempt),
    }
}

fn resend(config: &Config, step: &Step, earlier: &Attempt) -> Result<Reply> {
    match Attempt::send(config, step, earlier.recipient.clone()) {
        Ok(attempt) => Reply::from(code_form(step, &attempt)).remember(&attempt),
        Err(Error::RetryAfter(seconds)) => {
            let wait = words::too_many(step, seconds.div_ceil(60));
            Reply::from(code_form(step, earlier).error("", wait)).remember(earlier)
        }
        Err(error) => Err(error),
    }
}

fn code_form(step: &Step, attempt: &Attempt) -> Form {
    let address = &attempt.recipient.address;
    let message = match step.purpose {
        Purpose::SignIn => words::perhaps_sent(step, address),
        _ => words::sent(step, address),
    };
    Form::new([Field::one_time_code("code", "Code")]).message(message).action(RESEND, "Send a new code")
}
