//! Using a passkey (WebAuthn §7.2).

use mortise_sdk::prelude::*;
use mortise_sdk::{accounts, serde_json};
use webauthn_rs_core::proto::{AuthenticationState, PublicKeyCredential};

use crate::{
    Ceremony, Config, FIELD, PublicKey, credential_id, failed, options_json, proof, public_keys, rejected,
    with_lateness,
};

/// WebAuthn §5.4.3.
const USER_HANDLE_BYTES: usize = 64;

pub fn step(config: &Config, step: &Step) -> Result<Reply> {
    match (step.recall::<Ceremony<AuthenticationState>>(), step.field(FIELD)) {
        (Some(ceremony), Some(answer)) if !ceremony.is_over() => finish(config, step, &ceremony.state, answer),
        _ => begin(config, step),
    }
}

fn begin(config: &Config, step: &Step) -> Result<Reply> {
    // With nobody known the list is empty, so the browser offers what it has, and nothing is said about any account.
    let allowed = step.expected_subject.as_deref().map(public_keys).transpose()?.unwrap_or_default();
    if allowed.is_empty() && step.purpose == Purpose::Confirm {
        return Ok(Reply::not_allowed("This account has no passkey."));
    }
    let party = config.party(step)?;
    let request = party.new_challenge_authenticate_builder(allowed, Some(config.policy())).map_err(failed)?;
    // A passkey becomes eligible for backup when its owner turns on syncing.
    let request = request.allow_backup_eligible_upgrade(true);
    let (options, state) = party.generate_challenge_authenticate(request).map_err(failed)?;

    let field = Field::webauthn_get(FIELD, "Use a passkey", &options_json(&options.public_key)?);
    Reply::from(with_lateness(Form::new([field]).submit_label("Use a passkey"), step)).remember(&Ceremony::new(state))
}

fn finish(config: &Config, step: &Step, state: &AuthenticationState, answer: &str) -> Result<Reply> {
    let Ok(answer) = serde_json::from_str::<PublicKeyCredential>(answer) else {
        return Ok(rejected("it is not an AuthenticationResponseJSON"));
    };
    let Some(subject) = owner(step.expected_subject.as_deref(), &answer) else {
        return Ok(rejected("its user handle is missing, or is another user's"));
    };
    // The handle is not signed. It is believed only because the key that signed is filed under it.
    let id = credential_id(&answer.raw_id);
    let Some(credential) = accounts::credentials(subject).into_iter().find(|credential| credential.id == id) else {
        return Ok(rejected("it is unknown, or was removed"));
    };
    let mut key: PublicKey = credential.read()?;
    let result = match config.party(step)?.authenticate_single_credential(&answer, state, &key) {
        Ok(result) => result,
        Err(cause) => return Ok(rejected(cause)),
    };

    let used = proof(subject, result.user_verified());
    if !result.needs_update() {
        return Ok(used.into());
    }
    key.counter = result.counter();
    key.backup_eligible = result.backup_eligible();
    key.backup_state = result.backup_state();
    Ok(used.change(credential.put(&key)?).into())
}

/// Step 6: an authenticator need not name a user who is known already, but it must not name another.
fn owner<'a>(expected: Option<&'a str>, answer: &'a PublicKeyCredential) -> Option<&'a str> {
    let Some(handle) = answer.get_user_unique_id().filter(|handle| !handle.is_empty()) else { return expected };
    let named = str::from_utf8(handle).ok()?;
    let is_subject = named.len() <= USER_HANDLE_BYTES && !named.contains(char::is_control);
    (is_subject && expected.is_none_or(|expected| expected == named)).then_some(named)
}
