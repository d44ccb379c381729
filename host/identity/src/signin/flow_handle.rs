//! The random value that a strategy sends to its provider, by which the callback finds its attempt again.

use mortise_sandbox::contract::Callback;

use crate::Result;
use crate::crypto::random_token;

const PREFIX: &str = "flow_";
const RANDOM_TOKEN_LENGTH: usize = 43;
const LENGTH: usize = PREFIX.len() + RANDOM_TOKEN_LENGTH;

pub(super) fn generate() -> Result<String> {
    Ok(format!("{PREFIX}{}", random_token()?))
}

/// No encoding changes a handle's characters, so it can be found wherever the provider has put it.
pub(super) fn find(callback: &Callback) -> Option<String> {
    let mut candidates = callback.query.as_bytes().windows(LENGTH).chain(callback.body.windows(LENGTH));
    let handle = candidates.find(|bytes| is_handle(bytes))?;
    Some(String::from_utf8_lossy(handle).into_owned())
}

fn is_handle(bytes: &[u8]) -> bool {
    bytes.starts_with(PREFIX.as_bytes())
        && bytes.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte))
}
