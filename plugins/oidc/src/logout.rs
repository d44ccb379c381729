//! The provider's notice that someone has signed out (OpenID Connect Back-Channel Logout).

use mortise_sdk::jwt::{self, Expectation, Keys};
use mortise_sdk::routes::{self, Request, Response, Routes};
use mortise_sdk::serde_json::{Value, json};
use mortise_sdk::{Error, Result, claims, storage};

use crate::discovery::Provider;
use crate::{Config, Oidc, id_token};

const EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";
/// How long the provider's `sid` and `sub` still lead to a subject after a sign-in.
const NAME_TTL_SECONDS: u32 = 366 * 24 * 60 * 60;
/// The host's limit on a key of the storage.
const MAX_KEY_BYTES: usize = 512;

impl Routes for Oidc {
    type Config = Config;

    fn serve(config: &Config, request: &Request) -> Result<Response> {
        if !config.backchannel_logout || request.path != "/backchannel-logout" {
            return Ok(Response::new(404));
        }
        if request.method != "POST" {
            return Ok(Response::new(405).header("allow", "POST"));
        }

        match sign_out(config, request) {
            Ok(()) => Ok(Response::new(200)),
            // §2.8.
            Err(Error::Refused(reason)) => {
                Ok(Response::json(&json!({ "error": "invalid_request", "error_description": reason })).status(400))
            }
            Err(error) => Err(error),
        }
    }
}

/// A logout token may name only the provider's session, and its `sub` need not be the subject here.
pub fn remember_names(config: &Config, id_token: &Value, subject: &str) {
    if !config.backchannel_logout {
        return;
    }
    for claim in ["sid", "sub"] {
        if let Some(key) = key_of(config, id_token, claim) {
            storage::set(&key, subject.as_bytes(), NAME_TTL_SECONDS);
        }
    }
}

fn sign_out(config: &Config, request: &Request) -> Result<()> {
    let token = request.field("logout_token").ok_or_else(|| Error::refused("there is no logout_token"))?;
    let token = verify(config, &token)?;

    // A repeat must not end the sessions that have begun since.
    let seen = key_of(config, &token, "jti").ok_or_else(|| Error::refused("the token has no usable jti"))?;
    if storage::get(&seen).is_some() {
        return Ok(());
    }
    if let Some(subject) = subject_of(config, &token) {
        routes::end_sessions(&subject);
    }
    // This comes last, so that the provider can try again after a failure.
    storage::set(&seen, &[], seconds_in_date(&token));
    Ok(())
}

/// §2.6.
fn verify(config: &Config, token: &str) -> Result<Value> {
    let provider = Provider::discover(config)?;
    let expected = Expectation { issuer: None, ..Expectation::new("", &config.client_id, provider.algorithms()) };
    let token: Value = jwt::verify(token, &Keys::JwksUrl(provider.jwks_uri.clone()), &expected)?;

    if id_token::check_issuer(config, &provider, &token).is_err() {
        return Err(Error::refused("the token is from another issuer"));
    }
    if !token["events"][EVENT].is_object() {
        return Err(Error::refused("the token has no logout event"));
    }
    if token.get("nonce").is_some() {
        return Err(Error::refused("the token has a nonce"));
    }
    if !token["iat"].is_number() {
        return Err(Error::refused("the token has no iat"));
    }
    if claims::text(&token, "sub").is_none() && claims::text(&token, "sid").is_none() {
        return Err(Error::refused("the token has neither sub nor sid"));
    }
    Ok(token)
}

fn subject_of(config: &Config, token: &Value) -> Option<String> {
    // This also finds those who signed in before the route was switched on.
    if config.subject_claim == "sub"
        && !config.is_multi_tenant()
        && let Some(subject) = claims::text(token, "sub")
    {
        return Some(subject);
    }
    let stored = ["sub", "sid"].into_iter().find_map(|claim| storage::get(&key_of(config, token, claim)?))?;
    String::from_utf8(stored).ok()
}

/// Each tenant of a multi-tenant issuer has names of its own.
fn key_of(config: &Config, token: &Value, claim: &str) -> Option<String> {
    let tenant = if config.is_multi_tenant() { claims::text(token, "tid")? } else { String::new() };
    let key = format!("logout/{claim}/{}/{}", tenant.to_ascii_lowercase(), claims::text(token, claim)?);
    if key.len() > MAX_KEY_BYTES { None } else { Some(key) }
}

/// With room for the leeway that verification gives to clocks.
fn seconds_in_date(token: &Value) -> u32 {
    let left = token["exp"].as_u64().map_or(u64::MAX, |expiry| expiry.saturating_sub(mortise_sdk::clock::now()));
    u32::try_from(left).unwrap_or(u32::MAX).saturating_add(120)
}
