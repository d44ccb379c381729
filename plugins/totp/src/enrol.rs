//! Setting up an app: scan the key, prove it by a code, save the recovery codes.

use mortise_sdk::prelude::*;
use mortise_sdk::{Credential, Input, clock};

use crate::key::Key;
use crate::{CREDENTIAL_ID, Config, Factor, credential_of, recovery};

#[derive(Serialize, Deserialize)]
enum Stage {
    Scanning(Key),
    SavingCodes(Factor),
}

pub fn step(config: &Config, step: &Step) -> Result<Reply> {
    // Only a submitted form continues an enrolment. Any other input starts again with a new key.
    if !matches!(step.input, Input::Form(_)) {
        return begin(config, step);
    }

    match step.recall::<Stage>() {
        None => begin(config, step),
        Some(Stage::Scanning(key)) => verify_first_code(config, step, key),
        // The first form came again, as after a double click, so the person may never have seen the codes.
        Some(Stage::SavingCodes(factor)) if step.field("code").is_some() => {
            show_recovery_codes(factor.key, factor.last_step)
        }
        Some(Stage::SavingCodes(factor)) => finish(step, &factor),
    }
}

fn begin(config: &Config, step: &Step) -> Result<Reply> {
    let key = Key::random()?;
    Reply::from(key_form(config, step, &key)).remember(&Stage::Scanning(key))
}

fn verify_first_code(config: &Config, step: &Step, key: Key) -> Result<Reply> {
    let Some(code) = step.field("code") else {
        return step.ask(key_form(config, step, &key)).remember(&Stage::Scanning(key));
    };
    let Some(time_step) = key.time_step_of(code, clock::now())? else {
        // No guess is counted, since the person has the key in front of them.
        return Ok(Reply::wrong_credentials("The code is wrong. Check that your device's clock is right."));
    };
    show_recovery_codes(key, time_step)
}

fn finish(step: &Step, factor: &Factor) -> Result<Reply> {
    let subject = step.subject_or_new()?;
    let credential = credential_of(&subject).unwrap_or_else(|| Credential::new(CREDENTIAL_ID, "Authenticator app"));
    Ok(Authenticated::new(subject).amr("otp").change(credential.put(factor)?).into())
}

fn key_form(config: &Config, step: &Step, key: &Key) -> Form {
    let service = config.name.as_deref().unwrap_or(step.host_name());
    let account = step.user.as_ref().and_then(|user| user.username.as_deref().or(user.email.as_deref()));
    let uri = key.uri(service, account.unwrap_or("account"));

    let form = Form::new([
        Field::qr("uri", "Scan this with your authenticator app", uri),
        Field::new("note", "secret", "Or type in this key").optional().value(key.base32()),
        Field::one_time_code("code", "The code that the app shows"),
    ])
    .title("Set up an authenticator app");
    if step.expected_subject.is_some() {
        form.message("This replaces your present app and recovery codes.")
    } else {
        form
    }
}

fn show_recovery_codes(key: Key, last_step: u64) -> Result<Reply> {
    let (codes, recovery) = recovery::Hashes::generate()?;
    let form = Form::new([Field::code_list("recovery_codes", "Recovery codes", &codes)])
        .title("Save your recovery codes")
        .message("Your app is set up. Each code works once in its place. Save them now: after 30 seconds, a reload loses them.")
        .submit_label("Finish")
        .closing();
    Reply::from(form).remember(&Stage::SavingCodes(Factor::new(key, last_step, recovery)))
}
