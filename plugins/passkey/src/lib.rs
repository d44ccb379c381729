//! WebAuthn with discoverable credentials, as a first factor or a second. A subject is also the user handle that its
//! authenticators keep.

mod config;
mod create;
mod get;
#[cfg(test)]
mod tests;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
pub use config::Config;
use mortise_sdk::log::{self, Level};
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::{self, Value};
use mortise_sdk::{Credential, accounts, clock};
use webauthn_rs_core::crypto::compute_sha256;
use webauthn_rs_core::proto::Credential as PublicKey;

/// The field that carries the options to the browser, and its response back.
const CREDENTIAL_FIELD: &str = "credential";

/// The plugin.
pub struct Passkey;

impl Strategy for Passkey {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("passkey", env!("CARGO_PKG_VERSION"))
            .description(env!("CARGO_PKG_DESCRIPTION"))
            .can([Ability::SignIn, Ability::SecondFactor, Ability::PostCredentials])
            .needs([Capability::Accounts, Capability::Log])
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        match step.purpose {
            Purpose::SignIn | Purpose::Confirm => get::step(config, step),
            Purpose::Register | Purpose::Enrol => create::step(config, step),
            Purpose::SetCredential => Ok(Reply::not_allowed("A passkey cannot be reset. Sign in, then add a new one.")),
        }
    }

    fn check(config: &Config) -> Result<(), Problem> {
        config.check()
    }
}

mortise_sdk::export!(Passkey: Strategy);

/// What stays on the server while the browser talks to the authenticator.
#[derive(Serialize, Deserialize)]
struct Ceremony<T> {
    state: T,
    expires_at: u64,
}

impl<T> Ceremony<T> {
    fn new(state: T) -> Self {
        Self { state, expires_at: clock::now() + config::TIMEOUT.as_secs() }
    }

    /// The server enforces the timeout, because the one in the options is only a hint to the browser.
    fn is_expired(&self) -> bool {
        clock::now() >= self.expires_at
    }
}

/// The id under which a credential is stored: the hash of the authenticator's own id, which may take a kilobyte.
fn credential_id(raw_id: &[u8]) -> String {
    URL_SAFE_NO_PAD.encode(compute_sha256(raw_id))
}

fn public_keys(subject: &str) -> Result<Vec<PublicKey>> {
    accounts::credentials(subject).iter().map(Credential::read::<PublicKey>).collect()
}

fn options_json(options: &impl Serialize) -> Result<Value> {
    serde_json::to_value(options).map_err(cannot_begin)
}

/// The outcome, with the `amr` values of RFC 8176. With a PIN or a fingerprint, a passkey is two factors by itself.
fn proof(subject: &str, is_user_verified: bool) -> Authenticated {
    let proof = Authenticated::new(subject).amr("hwk").amr("user");
    if is_user_verified { proof.amr("mfa") } else { proof }
}

/// No guess is counted: a signature cannot be guessed, and counting would let a stranger lock an account.
fn rejected(cause: impl std::fmt::Display) -> Reply {
    log::write(Level::Info, &format!("a passkey was rejected: {cause}"));
    Reply::wrong_credentials("That passkey was not accepted.")
}

fn cannot_begin(cause: impl std::fmt::Display) -> Error {
    Error::unavailable(format!("a WebAuthn ceremony could not begin: {cause}"))
}

/// Adds an error to the form if the step carried a response, which came too late to be checked.
fn with_timeout_error(form: Form, step: &Step) -> Form {
    if step.field(CREDENTIAL_FIELD).is_some() { form.error("", "That took too long. Try again.") } else { form }
}
