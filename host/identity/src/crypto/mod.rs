//! Randomness, digests and the master key, all on aws-lc-rs.

mod master_key;

use aws_lc_rs::digest::SHA256;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
pub use master_key::{MasterKey, ResealError, UnsealError};
use mortise_model::{Digest, TenantId, Timestamp};

use crate::{Error, Result};

/// Base64url without padding.
pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub(crate) fn decode(text: &str) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text).ok()
}

pub fn random_bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).map_err(|_| Error::internal("the system's random number generator failed"))?;
    Ok(bytes)
}

/// 256 random bits as 43 URL-safe characters.
pub fn random_token() -> Result<String> {
    random_bytes::<32>().map(encode)
}

/// A code for a person to type. The modulo bias is below one in 10^17.
pub fn random_code(alphabet: &[u8], length: usize) -> Result<String> {
    let mut code = String::with_capacity(length);
    for _ in 0..length {
        let index = usize::from_le_bytes(random_bytes()?) % alphabet.len();
        code.push(char::from(alphabet[index]));
    }
    Ok(code)
}

/// A version 7 UUID: new rows land at the end of their index, and lists come out in the order of creation.
pub fn new_id<T: From<String>>(now: Timestamp) -> Result<T> {
    let id = uuid::Builder::from_unix_timestamp_millis(now.as_millis().unsigned_abs(), &random_bytes()?);
    Ok(id.into_uuid().to_string().into())
}

pub fn sha256(data: &[u8]) -> aws_lc_rs::digest::Digest {
    aws_lc_rs::digest::digest(&SHA256, data)
}

/// The form in which a token is stored and looked up.
pub fn digest(token: &str) -> Digest {
    Digest(encode(sha256(token.as_bytes())))
}

/// Compares in a time that does not depend on where the two differ.
pub fn constant_time_eq(a: &str, b: &str) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(a.as_bytes(), b.as_bytes()).is_ok()
}

/// Names the row in which a ciphertext is stored. It is the associated data, so that a ciphertext that is copied to
/// another row or tenant does not decrypt.
pub(crate) fn place(tenant: &TenantId, table: &str, row: &str) -> String {
    format!("{tenant}/{table}/{row}")
}
