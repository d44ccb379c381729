//! Client authentication (RFC 6749 §2.3, RFC 7523 §2.2).

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mortise_model::{JsonObject, Span, Timestamp};
use mortise_sandbox::contract::{self, Expectation};
use mortise_sandbox::{KeySource, Reach};
use serde_json::Value;

use super::Parameters;
use crate::crypto::digest;
use crate::setup::{ClientRecord, Defined};
use crate::tokens::unverified_claims;
use crate::{Error, ErrorKind, Result, Tenant};

pub(super) const ASSERTION_ALGORITHMS: [&str; 9] =
    ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA"];
const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const LEEWAY_SECONDS: u32 = 30;
/// Bounds how long a `jti` must be remembered.
const LONGEST_ASSERTION: Span = Span::minutes(65);

type Client = Arc<Defined<ClientRecord>>;

fn failed() -> Error {
    ErrorKind::InvalidClient.because("Client authentication failed.")
}

fn form_decoded(text: &str) -> String {
    if !text.contains(['%', '+']) {
        return text.to_owned();
    }
    let pair = format!("={}", text.replace('&', "%26"));
    url::form_urlencoded::parse(pair.as_bytes()).map(|(_, value)| value).collect()
}

/// The id and the secret of an `Authorization: Basic` header's value, as they were sent.
fn split_basic(credentials: &str) -> Option<(String, String)> {
    let text = String::from_utf8(STANDARD.decode(credentials.trim()).ok()?).ok()?;
    text.split_once(':').map(|(id, secret)| (form_decoded(id), secret.to_owned()))
}

impl Parameters {
    /// The client that a request names, unproved.
    pub fn claimed_client(&self, basic: Option<&str>) -> Option<String> {
        let asserted = || unverified_claims::<Value>(self.get("client_assertion")?)?["sub"].as_str().map(str::to_owned);
        basic
            .and_then(split_basic)
            .map(|(id, _)| id)
            .or_else(|| self.get("client_id").map(str::to_owned))
            .or_else(asserted)
    }
}

impl Tenant {
    /// `basic` is what follows the scheme in an `Authorization: Basic` header.
    pub async fn authenticate_client(&self, basic: Option<&str>, parameters: &Parameters) -> Result<&Client> {
        let (posted, assertion) = (parameters.get("client_secret"), parameters.get("client_assertion"));
        let methods = [basic, posted, assertion].into_iter().flatten().count();
        ErrorKind::InvalidRequest.unless(methods <= 1, "Use one way to authenticate the client (RFC 6749 §2.3).")?;
        let id = parameters.claimed_client(basic).ok_or_else(failed)?;
        let client = self
            .setup
            .client(&id)
            .filter(|_| parameters.get("client_id").is_none_or(|named| named == id))
            .ok_or_else(failed)?;

        let is_proved = match (basic, posted, assertion) {
            (Some(basic), ..) => match split_basic(basic).ok_or_else(failed)?.1 {
                secret if secret.is_empty() => client.public,
                // §2.3.1 has the secret form-encoded first, which many clients forget.
                secret => client.has_secret(&form_decoded(&secret)) || client.has_secret(&secret),
            },
            (_, Some(secret), _) => client.has_secret(secret),
            (.., Some(assertion)) => {
                parameters.get("client_assertion_type") == Some(ASSERTION_TYPE)
                    && Box::pin(self.accept_assertion(client, assertion)).await?
            }
            _ => client.public,
        };
        if is_proved { Ok(client) } else { Err(failed()) }
    }

    /// RFC 7523 §3.
    async fn accept_assertion(&self, client: &ClientRecord, assertion: &str) -> Result<bool> {
        let reach = client.jwks_uri.as_ref().map(|url| (url, Reach::only(url, client.private_network)));
        let keys = match (&client.jwks, &reach) {
            (Some(set), _) => KeySource::Set(set),
            (_, Some((url, reach))) => KeySource::Url(url, reach),
            _ => return Ok(false),
        };
        let expected = Expectation {
            algorithms: ASSERTION_ALGORITHMS.map(str::to_owned).into(),
            issuer: Some(client.id.clone()),
            audience: None,
            leeway_seconds: LEEWAY_SECONDS,
            extensions: Vec::new(),
        };
        let claims: JsonObject =
            match self.core.plugins.sandbox().network().verify_jwt(assertion, keys, &expected).await {
                Ok(claims) => claims,
                Err(contract::Error::Refused(why)) => {
                    return Err(ErrorKind::InvalidClient.because(format!("The assertion was refused: {why}.")));
                }
                Err(error) => {
                    tracing::warn!(client = %client.id, cause = ?error.cause(), "the client's keys cannot be fetched");
                    return Err(ErrorKind::InvalidClient.because("The client's keys cannot be fetched."));
                }
            };
        let claims = Value::from(claims);
        let audiences = claims["aud"].as_array().map_or(std::slice::from_ref(&claims["aud"]), Vec::as_slice);
        let is_for_us =
            audiences.iter().any(|audience| *audience == self.issuer() || *audience == self.url("/oauth/token"));
        let expires_at = Timestamp::from_secs(claims["exp"].as_f64().unwrap_or_default() as i64);
        let is_sound = is_for_us && claims["sub"] == client.id && expires_at <= self.now() + LONGEST_ASSERTION;
        let Some(id) = claims["jti"].as_str().filter(|_| is_sound) else { return Ok(false) };

        let name = format!("assertion/{}", digest(&format!("{}/{id}", client.id)).0);
        let mut tx = self.write().await?;
        let (uses, _) = tx.count(&name, 1, self.now(), expires_at + Span::secs(i64::from(LEEWAY_SECONDS) + 1)).await?;
        tx.commit().await?;
        Ok(uses == 1)
    }
}
