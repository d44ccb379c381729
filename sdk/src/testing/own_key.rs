//! The stand-in for a plugin's own key. It does no real cryptography.

use super::Host;
use super::state::with_capability;
use crate::own_key::PublicKey;
use crate::{Capability, Error, Result};

pub fn get_public_key() -> PublicKey {
    let pem = |label: &str| format!("-----BEGIN {label}-----\ndGVzdA==\n-----END {label}-----\n");
    with_capability(Capability::OwnKey, |_| PublicKey {
        id: "own-key".to_owned(),
        pem: pem("PUBLIC KEY"),
        jwk: r#"{"kty":"RSA","kid":"own-key","n":"dGVzdA","e":"AQAB"}"#.to_owned(),
        certificate: pem("CERTIFICATE"),
        extensions: Vec::new(),
    })
}

/// The signature is the word `signature`.
pub fn sign(algorithm: &str, _message: &[u8]) -> Result<Vec<u8>> {
    with_capability(Capability::OwnKey, |_| match algorithm {
        "RS256" | "RS384" | "RS512" | "PS256" => Ok(b"signature".to_vec()),
        _ => Err(Error::refused("the key signs with RS256, RS384, RS512 or PS256")),
    })
}

pub fn decrypt(algorithm: &str, ciphertext: &[u8]) -> Result<Vec<u8>> {
    let plaintext = ciphertext.strip_prefix(format!("{algorithm}:").as_bytes()).map(<[u8]>::to_vec);
    with_capability(Capability::OwnKey, |_| plaintext.ok_or_else(|| Error::refused("the key cannot decrypt this")))
}

impl Host {
    /// What [`own_key::decrypt`](crate::own_key::decrypt) turns back into `plaintext`.
    pub fn encrypt_for_own_key(&self, algorithm: &str, plaintext: &[u8]) -> Vec<u8> {
        [algorithm.as_bytes(), b":".as_slice(), plaintext].concat()
    }
}
