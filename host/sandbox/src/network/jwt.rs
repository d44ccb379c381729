//! Verifies other issuers' tokens (RFC 7519 §7.2, RFC 8725).

use std::sync::Arc;

use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, Header, Validation};
use mortise_model::JsonObject;
use serde_json::Value;

use super::key_sets::keys_of;
use super::{Network, Reach};
use crate::contract::{Error, Expectation};

const TOKEN_BYTES: usize = 64 * 1024;

/// Where a token's key comes from. Never from the token itself.
#[derive(Clone, Copy)]
pub enum KeySource<'a> {
    Url(&'a str, &'a Reach),
    Set(&'a JsonObject),
    Pem(&'a str),
}

fn refused(why: &str) -> Error {
    Error::Refused(format!("the token {why}"))
}

impl Network {
    /// The claims of a token that is signed, is in date and meets the expectation.
    pub async fn verify_jwt(
        self: &Arc<Self>,
        token: &str,
        keys: KeySource<'_>,
        expected: &Expectation,
    ) -> Result<JsonObject, Error> {
        let header = jsonwebtoken::decode_header(token).ok().filter(|_| token.len() <= TOKEN_BYTES);
        let header = header.ok_or_else(|| refused("is not a signed JWT"))?;
        let is_expected = expected.algorithms.iter().any(|name| name.parse::<Algorithm>().ok() == Some(header.alg));
        if !is_expected || header.alg.family() == AlgorithmFamily::Hmac {
            return Err(refused("is signed with an algorithm that is not accepted"));
        }
        let candidates = match keys {
            KeySource::Url(url, reach) => fitting(&self.key_set(url, reach, header.kid.as_deref()).await?, &header),
            KeySource::Set(set) => fitting(&keys_of(set).unwrap_or_default(), &header),
            KeySource::Pem(pem) => from_pem(pem.as_bytes(), header.alg).into_iter().collect(),
        };
        // The claims are checked below, against the server's own clock.
        let mut signature_only = Validation::new(header.alg);
        signature_only.required_spec_claims.clear();
        (signature_only.validate_exp, signature_only.validate_aud) = (false, false);
        let verified = candidates.iter().find_map(|key| jsonwebtoken::decode(token, key, &signature_only).ok());
        let claims = verified.ok_or_else(|| refused("is not signed by a known key"))?.claims;
        check_claims(&claims, expected, self.clock.now().as_secs()).map(|()| claims)
    }
}

fn fitting(keys: &[Jwk], header: &Header) -> Vec<DecodingKey> {
    let fits = |key: &&Jwk| {
        let algorithm = key.common.key_algorithm.map(|algorithm| algorithm.to_string().parse::<Algorithm>().ok());
        (header.kid.is_none() || key.common.key_id == header.kid)
            && matches!(key.common.public_key_use, None | Some(PublicKeyUse::Signature))
            && algorithm.is_none_or(|algorithm| algorithm == Some(header.alg))
    };
    let keys = keys.iter().filter(fits).filter_map(|key| DecodingKey::from_jwk(key).ok());
    keys.filter(|key| key.family() == header.alg.family()).collect()
}

fn from_pem(pem: &[u8], algorithm: Algorithm) -> Option<DecodingKey> {
    match algorithm.family() {
        AlgorithmFamily::Rsa => DecodingKey::from_rsa_pem(pem).ok(),
        AlgorithmFamily::Ec => DecodingKey::from_ec_pem(pem).ok(),
        AlgorithmFamily::Ed => DecodingKey::from_ed_pem(pem).ok(),
        _ => None,
    }
}

fn check_claims(claims: &JsonObject, expected: &Expectation, now: i64) -> Result<(), Error> {
    // RFC 7519 §2: a date may have a fraction.
    let (now, leeway) = (now as f64, f64::from(expected.leeway_seconds));
    let expires_at = claims.get("exp").and_then(Value::as_f64).ok_or_else(|| refused("has no expiry"))?;
    if now >= expires_at + leeway {
        return Err(refused("has expired"));
    }
    let mut starts = ["nbf", "iat"].into_iter().filter_map(|name| claims.get(name));
    if starts.any(|start| start.as_f64().is_none_or(|start| start > now + leeway)) {
        return Err(refused("is not valid yet"));
    }
    if expected.issuer.as_ref().is_some_and(|issuer| claims.get("iss").is_none_or(|claimed| claimed != issuer)) {
        return Err(refused("is from another issuer"));
    }
    // RFC 7519 §4.1.3: one audience may be a string.
    let names = |audience: &String| match claims.get("aud") {
        Some(Value::Array(all)) => all.iter().any(|one| one == audience),
        one => one.is_some_and(|one| one == audience),
    };
    if expected.audience.iter().all(names) { Ok(()) } else { Err(refused("is for another audience")) }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn check(claims: Value) -> Result<(), String> {
        let (issuer, audience) = (Some("i".to_owned()), Some("a".to_owned()));
        let expected = Expectation { algorithms: vec![], issuer, audience, leeway_seconds: 5, extensions: vec![] };
        check_claims(claims.as_object().unwrap(), &expected, 1000).map_err(|error| error.cause())
    }

    #[test]
    fn a_clock_two_seconds_fast_and_a_one_item_audience_are_accepted() {
        assert_eq!(check(json!({ "iss": "i", "aud": ["a"], "iat": 1002, "nbf": 1002, "exp": 1100.5 })), Ok(()));
    }

    #[test]
    fn each_claim_is_checked() {
        for (claims, cause) in [
            (json!({ "iss": "i", "aud": "a" }), "has no expiry"),
            (json!({ "iss": "i", "aud": "a", "exp": 995 }), "has expired"),
            (json!({ "iss": "i", "aud": "a", "exp": 2000, "nbf": 1006 }), "is not valid yet"),
            (json!({ "iss": ["i"], "aud": "a", "exp": 2000 }), "is from another issuer"),
            (json!({ "iss": "i", "aud": ["ab"], "exp": 2000 }), "is for another audience"),
            (json!({ "iss": "i", "exp": 2000 }), "is for another audience"),
        ] {
            assert_eq!(check(claims), Err(format!("refused: the token {cause}")));
        }
    }
}
