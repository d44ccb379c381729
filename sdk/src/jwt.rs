//! Verifies another issuer's JSON Web Tokens. Needs [`Capability::Jwt`](crate::Capability).
//!
//! ```
//! use mortise_sdk::testing::{Host, Value, json};
//! use mortise_sdk::{Capability, jwt};
//!
//! let host = Host::lending([Capability::Jwt]);
//! let token = host.sign_jwt(json!({ "iss": "https://idp.example", "aud": "app", "sub": "ada", "exp": host.now() + 60 }));
//!
//! let keys = jwt::Keys::JwksUrl("https://idp.example/keys".into());
//! let expected = jwt::Expectation::new("https://idp.example", "app", ["RS256"]);
//! host.allow_host("idp.example");
//! let claims: Value = host.call(|| jwt::verify(&token, &keys, &expected)).unwrap();
//! assert_eq!(claims["sub"], "ada");
//! ```

use serde::de::DeserializeOwned;

pub use crate::bindings::mortise::plugin::jwt::{Expectation, Keys};
use crate::{Error, Extension, Result, host};

pub(crate) const OPTIONAL_EXPIRY: &str = "optional-expiry";

/// The signature algorithms that the host verifies.
pub const ALGORITHMS: &[&str] = &["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA"];

impl Expectation {
    /// Expects this issuer and audience and one of these algorithms, and lets clocks differ by a minute.
    pub fn new(issuer: &str, audience: &str, algorithms: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            algorithms: algorithms.into_iter().map(Into::into).collect(),
            issuer: Some(issuer.to_owned()),
            audience: Some(audience.to_owned()),
            leeway_seconds: 60,
            extensions: Vec::new(),
        }
    }

    /// Also accepts a token without `exp`. This is only for one that the plugin has just fetched from its issuer, such
    /// as signed userinfo: one that a person hands in would be good for ever.
    #[must_use]
    pub fn with_optional_expiry(mut self) -> Self {
        self.extensions.push(Extension { name: OPTIONAL_EXPIRY.to_owned(), value: "true".to_owned() });
        self
    }
}

/// The claims of a token that is correctly signed and within its period of validity. A bad token is [`Error::Refused`].
pub fn verify<T: DeserializeOwned>(token: &str, keys: &Keys, expected: &Expectation) -> Result<T> {
    let claims = host::jwt::verify(token, keys, expected)?;
    serde_json::from_str(&claims).map_err(|_| Error::Refused("the token lacks a claim that is needed".to_owned()))
}
