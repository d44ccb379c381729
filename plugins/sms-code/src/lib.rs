//! A second factor: a code in a text message, to a number that the user has enrolled.

mod config;
mod limits;
mod number;
#[cfg(test)]
mod tests;

use config::Config;
use mortise_sdk::prelude::*;
use mortise_sdk::sms::{self, TextMessage};
use mortise_sdk::{Credential, Input, accounts};
use one_time_code::{OneTimeCode, RESEND};

/// The id of the credential that holds the number.
const CREDENTIAL_ID: &str = "phone";
const CHANGE_NUMBER: &str = "change";
/// With five guesses a code and ten codes a day, someone who has the password has one chance in 20,000 a day.
const DIGITS: usize = 6;
const NOT_SERVED: &str = "Codes cannot be sent to this number.";

/// The flow's state.
#[derive(Serialize, Deserialize)]
struct PendingCode {
    subject: String,
    number: String,
    code: OneTimeCode,
}

/// The plugin.
pub struct SmsCode;

impl Strategy for SmsCode {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("sms-code", env!("CARGO_PKG_VERSION"))
            .description(env!("CARGO_PKG_DESCRIPTION"))
            .can([Ability::SecondFactor, Ability::PostCredentials])
            .needs([Capability::Accounts, Capability::Sms, Capability::Throttle, Capability::Log])
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        if !matches!(step.purpose, Purpose::Enrol | Purpose::Confirm) {
            return Ok(Reply::not_allowed("A text message can only confirm a sign-in."));
        }
        match (&step.input, step.recall::<PendingCode>()) {
            (Input::Form(_), Some(pending)) => submit(config, step, &pending),
            _ if step.purpose == Purpose::Enrol => enrol(config, step),
            _ => confirm(config, step),
        }
    }

    fn check(config: &Config) -> Result<(), Problem> {
        config.check()
    }
}

mortise_sdk::export!(SmsCode: Strategy);

fn enrol(config: &Config, step: &Step) -> Result<Reply> {
    let Some(typed) = step.field("phone") else { return Ok(step.ask(number_form(""))) };
    let Some(number) = number::parse(typed) else {
        return Ok(number_form(typed).error("phone", "This is not a phone number with a country code.").into());
    };
    if config.country_of(&number).is_none() {
        return Ok(number_form(typed).error("phone", NOT_SERVED).into());
    }
    send_code(config, step, step.subject_or_new()?, number)
}

fn confirm(config: &Config, step: &Step) -> Result<Reply> {
    if let Some(subject) = &step.expected_subject
        && let Some(credential) = credential_of(subject)
    {
        return send_code(config, step, subject.clone(), credential.read()?);
    }
    Ok(Reply::not_allowed("No phone number is set up for this account."))
}

/// Handles a form that is submitted after a code was sent.
fn submit(config: &Config, step: &Step, pending: &PendingCode) -> Result<Reply> {
    let is_enrolment = step.purpose == Purpose::Enrol;
    if step.action() == Some(RESEND) {
        return resend(config, step, pending);
    }
    if is_enrolment && step.action() == Some(CHANGE_NUMBER) {
        return Reply::from(number_form(&pending.number)).remember(&());
    }
    if let Some(code) = step.field("code") {
        return pending.code.verify(code, &pending.subject, || proof(step, pending));
    }
    if is_enrolment && step.field("phone").is_some() {
        // The person has gone back to correct the number.
        return enrol(config, step);
    }
    step.ask(code_form(step, pending)).remember(pending)
}

fn resend(config: &Config, step: &Step, earlier: &PendingCode) -> Result<Reply> {
    let outcome = match step.purpose {
        Purpose::Enrol => send_code(config, step, earlier.subject.clone(), earlier.number.clone()),
        _ => confirm(config, step),
    };
    match outcome {
        Err(Error::RetryAfter(seconds)) => {
            let form = code_form(step, earlier).error("", one_time_code::too_many_codes(seconds));
            Reply::from(form).remember(earlier)
        }
        outcome => outcome,
    }
}

fn send_code(config: &Config, step: &Step, subject: String, number: String) -> Result<Reply> {
    // The operator may have dropped the country since the number was enrolled.
    let Some(country) = config.country_of(&number) else { return Ok(Reply::not_allowed(NOT_SERVED)) };
    limits::count_message(config, step, &number, country)?;

    let code = OneTimeCode::new(DIGITS, config.lifetime_seconds())?;
    sms::send(&TextMessage {
        to: number.clone(),
        text: message_text(config, step, code.digits()),
        lifetime_seconds: config.lifetime_seconds(),
        extensions: Vec::new(),
    })?;

    let pending = PendingCode { subject, number, code };
    Reply::from(code_form(step, &pending)).remember(&pending)
}

/// The last line has a phone offer the code on this site alone (origin-bound one-time codes).
fn message_text(config: &Config, step: &Step, code: &str) -> String {
    let host = step.host_name();
    let service = config.name.as_deref().unwrap_or(host);
    let sentence = format!("Use the code {code} at {service}. Give it to nobody.");
    format!("{sentence}\n\n@{host} #{code}")
}

/// The outcome for the right code, or none if the account has since moved to another number.
fn proof(step: &Step, pending: &PendingCode) -> Result<Option<Authenticated>> {
    let proof = Authenticated::new(&pending.subject).amr("sms");
    let stored = credential_of(&pending.subject);

    if step.purpose == Purpose::Enrol {
        let mut credential = stored.unwrap_or_else(|| Credential::new(CREDENTIAL_ID, ""));
        credential.label = number::masked(&pending.number);
        return Ok(Some(proof.change(credential.put(&pending.number)?)));
    }

    let Some(credential) = stored else { return Ok(None) };
    if credential.read::<String>()? != pending.number {
        return Ok(None);
    }
    Ok(Some(proof))
}

fn credential_of(subject: &str) -> Option<Credential> {
    accounts::credentials(subject).into_iter().find(|credential| credential.id == CREDENTIAL_ID)
}

fn number_form(typed: &str) -> Form {
    let field = Field::phone("phone", "Phone number").hint("Begin with a plus and the country code.");
    Form::new([field.value(typed)]).submit_label("Send a code")
}

fn code_form(step: &Step, pending: &PendingCode) -> Form {
    if step.purpose == Purpose::Enrol {
        let form = one_time_code::form(one_time_code::code_sent(&pending.number));
        return form.action(CHANGE_NUMBER, "Use another number");
    }
    one_time_code::form(one_time_code::code_sent(&number::masked(&pending.number)))
}
