use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use crate::bindings::signing::mortise::signing::signer::JwtRequest;
use crate::{Error, Result, host};

/// A private key in a configuration, which the operator gives in PEM. The key stays in the server, and the plugin holds
/// only a handle.
///
/// ```
/// use mortise_sdk::testing::{Host, json};
/// use mortise_sdk::{Capability, PrivateKey, serde_json};
///
/// let host = Host::lending([Capability::Signing]);
/// # let key: PrivateKey = serde_json::from_value(json!("handle")).unwrap();
/// let assertion = host.call(|| key.sign_jwt("ES256", Some("key-1"), &json!({ "iss": "app" }))).unwrap();
/// assert_eq!(assertion.split('.').count(), 3);
/// ```
#[derive(Clone, Debug, Deserialize)]
#[serde(transparent)]
pub struct PrivateKey(String);

impl PrivateKey {
    /// Has the server sign a JSON Web Token. Needs [`Capability::Signing`](crate::Capability).
    pub fn sign_jwt(&self, algorithm: &str, key_id: Option<&str>, claims: &impl Serialize) -> Result<String> {
        let claims =
            serde_json::to_string(claims).map_err(|error| Error::unavailable(format!("no claims: {error}")))?;
        host::signer::sign_jwt(&JwtRequest {
            key: self.0.clone(),
            algorithm: algorithm.to_owned(),
            key_id: key_id.map(str::to_owned),
            claims,
            extensions: Vec::new(),
        })
    }
}

impl JsonSchema for PrivateKey {
    fn schema_name() -> Cow<'static, str> {
        "PrivateKey".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "format": "mortise-private-key", "writeOnly": true })
    }
}
