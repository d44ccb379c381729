//! A new client secret or API token, which the page after the redirect shows although only its digest is stored.
//!
//! The secret is derived from a random seed, which is in that page's address, from the browser's cookie and from the
//! tenant's key. So a reload or a double click shows the same one, and no other browser can.

use mortise_identity::Result;
use mortise_identity::crypto::random_token;
use mortise_identity::setup::ClientSecret;
use mortise_model::{Secret, Span};

use super::Console;

/// The parameter that holds the seed.
pub const SEED: &str = "seed";
pub const SHOWN_FOR: Span = Span::minutes(10);

pub(super) struct NewSecret {
    pub seed: String,
    pub secret: String,
}

pub(super) fn generate(console: &Console) -> Result<NewSecret> {
    let seed = random_token()?;
    Ok(NewSecret { secret: derive(console, &seed), seed })
}

/// The secret that this page's address stands for, if the client has it and has only just got it.
pub(super) fn recall(console: &Console, client: &str) -> Option<String> {
    let record = console.tenant().setup.clients.get(client)?;
    let secret = Secret::from(derive(console, console.parameter(SEED)));

    let stored = record
        .secrets
        .iter()
        .find(|stored| **stored == ClientSecret::new(stored.id.clone(), &secret, stored.created_at))?;
    if console.tenant().now() >= stored.created_at? + SHOWN_FOR {
        return None;
    }
    Some(secret.expose().to_owned())
}

pub(super) fn derive(console: &Console, seed: &str) -> String {
    let cookie = console.call.visitor.session_cookie.as_deref().unwrap_or_default();
    console.tenant().pseudonym("client secret", &format!("{cookie} {seed}")).0
}
