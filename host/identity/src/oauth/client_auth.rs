//! Client authentication (RFC 6749 §2.3, RFC 7523 §2.2).

use std::sync::Arc;

use mortise_model::{Client, Span, Timestamp};
use mortise_net::{EgressPolicy, JwtRequirements, KeySource};
use serde_json::Value;

use super::basic::Basic;
use super::{Parameters, imported_secret};
use crate::crypto::digest;
use crate::setup::{ClientRecord, Defined};
use crate::{Error, ErrorKind, Result, Tenant, jwt};

pub(super) const ASSERTION_ALGORITHMS: [&str; 9] =
    ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA"];
const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const AUTHENTICATING_ENDPOINTS: [&str; 5] =
    ["/oauth/token", "/oauth/par", "/oauth/introspect", "/oauth/revoke", "/oauth/device_authorization"];
const STRATEGY_ENDPOINTS: &str = "/authenticate/oauth/";
const LEEWAY_SECONDS: u32 = 30;
/// Bounds how long a `jti` must be remembered.
const MAX_ASSERTION_LIFETIME: Span = Span::minutes(65);

/// The reply gives no cause, which would tell a stranger about the client.
pub(super) fn authentication_failed() -> Error {
    ErrorKind::InvalidClient.because("Client authentication failed.")
}

impl Parameters {
    /// The client that a request names. Nothing is proved.
    pub fn claimed_client(&self, basic: Option<&str>) -> Option<String> {
        if let Some(id) = basic.and_then(Basic::parse).and_then(|header| header.id) {
            return Some(id);
        }
        if let Some(id) = self.get("client_id") {
            return Some(id.to_owned());
        }
        let assertion: Value = jwt::unverified_claims(self.get("client_assertion")?)?;
        assertion["sub"].as_str().map(str::to_owned)
    }
}

/// `basic` is what follows the scheme in an `Authorization: Basic` header.
pub async fn authenticate_client<'a>(
    tenant: &'a Tenant,
    basic: Option<&str>,
    parameters: &Parameters,
) -> Result<&'a Arc<Defined<ClientRecord>>> {
    let posted_secret = parameters.get("client_secret");
    let assertion = parameters.get("client_assertion");
    let header = basic.map(|credentials| Basic::parse(credentials).ok_or_else(authentication_failed)).transpose()?;
    let header_with_secret = header.filter(Basic::has_secret);
    check_one_credential(header_with_secret.as_ref(), posted_secret, assertion)?;

    let id = parameters.claimed_client(basic).ok_or_else(authentication_failed)?;
    let client = tenant.setup.client(&id).ok_or_else(authentication_failed)?;
    if parameters.get("client_id").is_some_and(|named| named != id) {
        return Err(authentication_failed());
    }

    let is_authenticated = if let Some(secret) = posted_secret {
        client.has_secret(secret) || Box::pin(imported_secret::accept(tenant, client, secret)).await?
    } else if let Some(header) = &header_with_secret {
        header.secret_matches(|secret| client.has_secret(secret))
            || Box::pin(imported_secret::accept(tenant, client, &header.decoded_secret())).await?
    } else if let Some(assertion) = assertion {
        parameters.get("client_assertion_type") == Some(ASSERTION_TYPE)
            && Box::pin(accept_assertion(tenant, client, assertion)).await?
    } else {
        client.public
    };
    if !is_authenticated {
        return Err(authentication_failed());
    }
    Ok(client)
}

/// For the audit log: why a request in the name of an enabled client got [`authentication_failed`].
pub(super) fn cause_of_failure(client: &Client, basic: Option<&str>, parameters: &Parameters) -> &'static str {
    let header = basic.and_then(Basic::parse);
    if basic.is_some() && header.is_none() {
        return "The `Authorization` header is not valid Base64.";
    }
    if parameters.get("client_id").is_some_and(|named| named != client.id.as_str()) {
        return "The `client_id` differs from the one in the `Authorization` header.";
    }

    let has_secret = parameters.get("client_secret").is_some() || header.as_ref().is_some_and(Basic::has_secret);
    let has_assertion = parameters.get("client_assertion").is_some();
    match (has_secret, has_assertion) {
        (true, _) if client.public => "A secret was sent, but the client is public and has none.",
        (true, _) => "The secret that was sent is not one of the client's.",
        (false, true) if !client.has_keys() => "An assertion was sent, but the client has no keys.",
        (false, true) => "The assertion has a wrong type, `aud`, `sub`, `exp` or `jti`, or has been used before.",
        (false, false) => "No credentials were sent, and the client is not public.",
    }
}

/// RFC 6749 §2.3 allows one way. Many libraries send their secret both ways, which is still one credential.
fn check_one_credential(header: Option<&Basic>, posted_secret: Option<&str>, assertion: Option<&str>) -> Result<()> {
    if assertion.is_some() && (header.is_some() || posted_secret.is_some()) {
        return Err(ErrorKind::InvalidRequest.because("Use one way to authenticate the client (RFC 6749 §2.3)."));
    }
    if let (Some(header), Some(posted)) = (header, posted_secret)
        && !header.secret_matches(|secret| secret == posted)
    {
        return Err(ErrorKind::InvalidRequest.because("The `client_secret` differs from the secret in the header."));
    }
    Ok(())
}

/// RFC 9126 §2. Libraries name the issuer, the token endpoint, or whichever endpoint they call.
fn is_own_audience(tenant: &Tenant, audience: &str) -> bool {
    let Some(path) = audience.strip_prefix(tenant.issuer()) else { return false };
    path.is_empty() || AUTHENTICATING_ENDPOINTS.contains(&path) || path.starts_with(STRATEGY_ENDPOINTS)
}

/// RFC 7523 §3.
async fn accept_assertion(tenant: &Tenant, client: &ClientRecord, assertion: &str) -> Result<bool> {
    let claims = verify_assertion(tenant, client, assertion).await?;

    if !jwt::audiences(&claims["aud"]).any(|audience| is_own_audience(tenant, audience)) {
        return Ok(false);
    }
    if claims["sub"] != client.id.as_str() {
        return Ok(false);
    }
    let expires_at = Timestamp::from_secs(claims["exp"].as_f64().unwrap_or_default() as i64);
    if expires_at > tenant.now() + MAX_ASSERTION_LIFETIME {
        return Ok(false);
    }
    let Some(jti) = claims["jti"].as_str() else { return Ok(false) };
    is_first_use(tenant, client, jti, expires_at).await
}

/// Checks an assertion's signature, issuer and times, and returns its claims.
async fn verify_assertion(tenant: &Tenant, client: &ClientRecord, assertion: &str) -> Result<Value> {
    let policy;
    let keys = if let Some(set) = &client.jwks {
        KeySource::Set(set)
    } else if let Some(url) = &client.jwks_uri {
        policy = EgressPolicy::for_url(url, client.network().is_private());
        KeySource::Url(url, &policy)
    } else {
        return Err(authentication_failed());
    };
    let requirements = JwtRequirements {
        algorithms: ASSERTION_ALGORITHMS.map(str::to_owned).into(),
        issuer: Some(client.id.to_string()),
        audience: None,
        leeway_seconds: LEEWAY_SECONDS,
        requires_expiry: true,
    };

    match tenant.core.network.verify_jwt(assertion, keys, &requirements).await {
        Ok(claims) => Ok(Value::Object(claims)),
        Err(mortise_net::Error::InvalidToken(why)) => {
            Err(ErrorKind::InvalidClient.because(format!("The assertion was refused: {why}.")))
        }
        Err(error) => {
            tracing::warn!(client = %client.id, cause = ?error.to_string(), "the client's keys cannot be fetched");
            Err(ErrorKind::InvalidClient.because("The client's keys cannot be fetched."))
        }
    }
}

/// Counts a use of an assertion's `jti`, which is remembered for as long as the assertion would be accepted.
async fn is_first_use(tenant: &Tenant, client: &ClientRecord, jti: &str, expires_at: Timestamp) -> Result<bool> {
    let counter = format!("assertion/{}", digest(&format!("{}/{jti}", client.id)).0);
    let remember_until = expires_at + Span::secs(i64::from(LEEWAY_SECONDS) + 1);

    let mut tx = tenant.write().await?;
    let (uses, _) = tx.count(&counter, 1, tenant.now(), remember_until).await?;
    tx.commit().await?;
    Ok(uses == 1)
}
