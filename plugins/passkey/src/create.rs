//! Making a passkey (WebAuthn §7.1).

use mortise_sdk::prelude::*;
use mortise_sdk::{Credential, serde_json};
use webauthn_rs_core::proto::{RegisterPublicKeyCredential, RegistrationState};

use crate::{
    CREDENTIAL_FIELD, Ceremony, Config, cannot_begin, credential_id, options_json, proof, public_keys, rejected,
    with_timeout_error,
};

/// A user's passkeys are all listed in each later ceremony, and browsers refuse a long list.
const MAX_PASSKEYS: usize = 32;
const MAX_LABEL_CHARS: usize = 64;

#[derive(Serialize, Deserialize)]
struct PendingRegistration {
    subject: String,
    /// The username or the email address that the authenticator shows.
    account: String,
    registration: RegistrationState,
}

pub fn step(config: &Config, step: &Step) -> Result<Reply> {
    let ceremony = step.recall::<Ceremony<PendingRegistration>>();
    if let Some(ceremony) = &ceremony
        && let Some(response) = step.field(CREDENTIAL_FIELD)
        && !ceremony.is_expired()
    {
        return finish(config, step, &ceremony.state, response);
    }

    // When a ceremony begins again, a new user need not type their name again.
    let earlier_account = ceremony.map(|ceremony| ceremony.state.account);
    let Some(account) = account_name(step).or(earlier_account) else {
        return Ok(step.ask(Form::new([Field::username("username", "Username or email")])));
    };
    begin(config, step, account)
}

/// The name that the authenticator shows: a known user's own, or else the one that was submitted.
fn account_name(step: &Step) -> Option<String> {
    if let Some(user) = &step.user {
        return Some(name_of(user).to_owned());
    }

    let typed = step.field("username").or_else(|| step.field("email"))?.trim();
    if typed.is_empty() { None } else { Some(typed.to_owned()) }
}

fn name_of(user: &Profile) -> &str {
    let names = [user.username.as_deref(), user.email.as_deref(), user.display_name.as_deref()];
    names.into_iter().flatten().find(|name| !name.is_empty()).unwrap_or("account")
}

fn begin(config: &Config, step: &Step, account: String) -> Result<Reply> {
    let subject = step.subject_or_new()?;
    let existing: Vec<Vec<u8>> = public_keys(&subject)?.into_iter().map(|key| key.cred_id).collect();
    if existing.len() >= MAX_PASSKEYS {
        return Ok(Reply::not_allowed("You have too many passkeys. Remove one first."));
    }

    let display_name = step.user.as_ref().and_then(|user| user.display_name.as_deref()).filter(|name| !name.is_empty());
    let relying_party = config.relying_party(step)?;
    let request = relying_party
        .new_challenge_register_builder(subject.as_bytes(), &account, display_name.unwrap_or(&account))
        .map_err(cannot_begin)?
        .require_resident_key(true)
        .user_verification_policy(config.user_verification_policy())
        // An authenticator would otherwise overwrite the passkey that it already has for this user.
        .exclude_credentials(Some(existing));
    let (options, registration) = relying_party.generate_challenge_register(request).map_err(cannot_begin)?;

    let form = Form::new([
        Field::text("label", "A name for this passkey").optional(),
        Field::webauthn_create(CREDENTIAL_FIELD, "Create a passkey", &options_json(&options.public_key)?),
    ])
    .submit_label("Create a passkey");
    let pending = PendingRegistration { subject, account, registration };
    Reply::from(with_timeout_error(form, step)).remember(&Ceremony::new(pending))
}

fn finish(config: &Config, step: &Step, pending: &PendingRegistration, response: &str) -> Result<Reply> {
    let Ok(created) = serde_json::from_str::<RegisterPublicKeyCredential>(response) else {
        return Ok(rejected("it is not a RegistrationResponseJSON"));
    };

    let trusted_attestation_cas = None;
    let relying_party = config.relying_party(step)?;
    let mut key = match relying_party.register_credential(&created, &pending.registration, trusted_attestation_cas) {
        Ok(key) => key,
        Err(cause) => return Ok(rejected(cause)),
    };

    // The crate keeps the transports only if they are attested. Unattested ones are safe to keep, because they are
    // only hints that spare the person a choice.
    key.transports = created.response.transports;

    let id = credential_id(&key.cred_id);
    let credential = Credential::new(id.clone(), label(step));
    let mut authenticated =
        proof(&pending.subject, key.user_verified).with_credential(id).change(credential.put(&key)?);
    if step.user.is_none() {
        authenticated = authenticated.profile(new_user_profile(&pending.account));
    }
    Ok(authenticated.into())
}

fn label(step: &Step) -> String {
    let typed = step.field("label").unwrap_or_default();
    let printable: String = typed.chars().filter(|c| !c.is_control()).take(MAX_LABEL_CHARS).collect();

    let label = printable.trim();
    if label.is_empty() { "Passkey".to_owned() } else { label.to_owned() }
}

fn new_user_profile(account: &str) -> Profile {
    let name = Some(account.to_owned());
    if account.contains('@') {
        Profile { email: name, ..Profile::default() }
    } else {
        Profile { username: name, ..Profile::default() }
    }
}
