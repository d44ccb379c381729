//! An RSA key of this configured plugin's own. Needs [`Capability::OwnKey`](crate::Capability).
//!
//! The server makes it on first use, and never hands over the private half.
//!
//! ```
//! use mortise_sdk::testing::{Host, json};
//! use mortise_sdk::{Capability, own_key};
//!
//! let host = Host::lending([Capability::OwnKey]);
//! let token = host.call(|| own_key::sign_jwt("RS256", &json!({ "sub": "ada" }))).unwrap();
//! assert_eq!(token.split('.').count(), 3);
//!
//! let ciphertext = host.encrypt_for_own_key("RSA-OAEP-256", b"hello");
//! assert_eq!(host.call(|| own_key::decrypt("RSA-OAEP-256", &ciphertext)).unwrap(), b"hello");
//! ```

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::Serialize;
use serde_json::json;

pub use crate::bindings::own_key::mortise::signing::own_key::PublicKey;
use crate::management::to_json;
use crate::{Result, host};

/// The public half, as PEM, as a JWK and in a self-signed certificate.
pub fn public_key() -> PublicKey {
    host::own_key::get_public_key()
}

/// Signs bytes with `RS256`, `RS384`, `RS512` or `PS256`. `RS256` is what XML signatures call RSA-SHA256.
pub fn sign(algorithm: &str, message: &[u8]) -> Result<Vec<u8>> {
    host::own_key::sign(algorithm, message)
}

/// Signs a JSON Web Token, whose `kid` is that of the [`public_key`].
pub fn sign_jwt(algorithm: &str, claims: &impl Serialize) -> Result<String> {
    let header = json!({ "typ": "JWT", "alg": algorithm, "kid": public_key().id });
    let header = URL_SAFE_NO_PAD.encode(header.to_string());
    let claims = URL_SAFE_NO_PAD.encode(to_json(claims)?.to_string());

    let message = format!("{header}.{claims}");
    let signature = URL_SAFE_NO_PAD.encode(sign(algorithm, message.as_bytes())?);
    Ok(format!("{message}.{signature}"))
}

/// Decrypts with `RSA-OAEP`, which uses SHA-1, or `RSA-OAEP-256`. Every failure is the same refusal.
pub fn decrypt(algorithm: &str, ciphertext: &[u8]) -> Result<Vec<u8>> {
    host::own_key::decrypt(algorithm, ciphertext)
}
