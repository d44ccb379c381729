//! Making a passkey (WebAuthn §7.1).

use mortise_sdk::prelude::*;
use mortise_sdk::{Credential, serde_json};
use webauthn_rs_core::proto::{RegisterPublicKeyCredential, RegistrationState};

use crate::{
    Ceremony, Config, FIELD, credential_id, failed, options_json, proof, public_keys, rejected, with_lateness,
};

/// All of them are listed in each later ceremony, and browsers refuse a long list.
const MAX_PASSKEYS: usize = 32;
const LABEL_CHARS: usize = 64;

#[derive(Serialize, Deserialize)]
struct Pending {
    subject: String,
    /// The username or the email address that the authenticator shows.
    account: String,
    registration: RegistrationState,
}

pub fn step(config: &Config, step: &Step) -> Result<Reply> {
    match (step.recall::<Ceremony<Pending>>(), step.field(FIELD)) {
        (Some(ceremony), Some(answer)) if !ceremony.is_over() => finish(config, step, &ceremony.state, answer),
        (earlier, _) => match account(step).or(earlier.map(|ceremony| ceremony.state.account)) {
            Some(account) => begin(config, step, account),
            None => Ok(step.ask(Form::new([Field::username("username", "Username or email")]))),
        },
    }
}

fn account(step: &Step) -> Option<String> {
    let Some(user) = &step.user else {
        let typed = step.field("username").or(step.field("email")).map(str::trim);
        return typed.filter(|name| !name.is_empty()).map(str::to_owned);
    };
    let name = [&user.username, &user.email, &user.display_name].into_iter().flatten().find(|name| !name.is_empty());
    Some(name.map_or_else(|| "account".to_owned(), String::clone))
}

fn begin(config: &Config, step: &Step, account: String) -> Result<Reply> {
    let subject = step.subject_or_new()?;
    let existing: Vec<Vec<u8>> = public_keys(&subject)?.into_iter().map(|key| key.cred_id).collect();
    if existing.len() >= MAX_PASSKEYS {
        return Ok(Reply::not_allowed("You have too many passkeys. Remove one first."));
    }
    let display_name = step.user.as_ref().and_then(|user| user.display_name.as_deref()).filter(|name| !name.is_empty());

    let party = config.party(step)?;
    let request = party
        .new_challenge_register_builder(subject.as_bytes(), &account, display_name.unwrap_or(&account))
        .map_err(failed)?
        .require_resident_key(true)
        .user_verification_policy(config.policy())
        // An authenticator would otherwise overwrite the passkey that it already has for this user.
        .exclude_credentials(Some(existing));
    let (options, registration) = party.generate_challenge_register(request).map_err(failed)?;

    let form = Form::new([
        Field::text("label", "A name for this passkey").optional(),
        Field::webauthn_create(FIELD, "Create a passkey", &options_json(&options.public_key)?),
    ]);
    let pending = Pending { subject, account, registration };
    Reply::from(with_lateness(form.submit_label("Create a passkey"), step)).remember(&Ceremony::new(pending))
}

fn finish(config: &Config, step: &Step, pending: &Pending, answer: &str) -> Result<Reply> {
    let Ok(answer) = serde_json::from_str::<RegisterPublicKeyCredential>(answer) else {
        return Ok(rejected("it is not a RegistrationResponseJSON"));
    };
    let mut key = match config.party(step)?.register_credential(&answer, &pending.registration, None) {
        Ok(key) => key,
        Err(cause) => return Ok(rejected(cause)),
    };
    // The crate keeps these only if they are attested, but they are mere hints that spare the person a choice.
    key.transports = answer.response.transports;

    let credential = Credential::new(credential_id(&key.cred_id), label(step));
    let made = proof(&pending.subject, key.user_verified).change(credential.put(&key)?);
    Ok(if step.user.is_some() { made } else { made.profile(new_user(&pending.account)) }.into())
}

fn label(step: &Step) -> String {
    let typed = step.field("label").unwrap_or_default().chars().filter(|c| !c.is_control());
    let label: String = typed.take(LABEL_CHARS).collect();
    if label.trim().is_empty() { "Passkey".to_owned() } else { label.trim().to_owned() }
}

fn new_user(account: &str) -> Profile {
    let name = Some(account.to_owned());
    if account.contains('@') {
        Profile { email: name, ..Profile::default() }
    } else {
        Profile { username: name, ..Profile::default() }
    }
}
