//! Randomness from the host.
//!
//! ```
//! let code = mortise_sdk::random::digits(6).unwrap();
//! assert_eq!(code.len(), 6);
//! ```

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::{Error, Result};

/// Random bytes, fit for a key.
pub fn bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| Error::unavailable(format!("no randomness: {error}")))?;
    Ok(bytes)
}

/// 256 random bits as 43 URL-safe characters: good for a nonce, a PKCE verifier or a new subject.
pub fn token() -> Result<String> {
    Ok(URL_SAFE_NO_PAD.encode(bytes::<32>()?))
}

/// Random decimal digits, for a code that someone types.
pub fn digits(count: usize) -> Result<String> {
    (0..count).map(|_| digit()).collect()
}

fn digit() -> Result<char> {
    // One digit is drawn from 64 bits, so that the modulo bias is too small to matter.
    let number = u64::from_le_bytes(bytes()?);
    Ok(char::from(b'0' + (number % 10) as u8))
}
