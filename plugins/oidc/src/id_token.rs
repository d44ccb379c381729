//! ID token validation (OpenID Connect Core §3.1.3.7).

use mortise_sdk::jwt::{self, Expectation, Keys};
use mortise_sdk::oauth::Grant;
use mortise_sdk::serde_json::Value;
use mortise_sdk::{Error, Result, claims};

use crate::discovery::Provider;
use crate::{Config, max_age};

/// Returns the claims of the grant's ID token, if the provider issued it to this client for this sign-in.
pub fn verify(config: &Config, provider: &Provider, grant: &Grant) -> Result<Value> {
    let token = grant.id_token.as_deref().ok_or_else(|| Error::unavailable("the token reply has no ID token"))?;

    // The expected issuer may depend on the token's tenant, so `check_issuer` compares it afterwards.
    let expected = Expectation { issuer: None, ..Expectation::new("", &config.client_id, provider.algorithms()) };
    let keys = Keys::JwksUrl(provider.jwks_uri.clone());
    let id_token: Value = match jwt::verify(token, &keys, &expected) {
        Ok(id_token) => id_token,
        // The token came straight from the provider, so the reason is for the operator and not for the user.
        Err(Error::Refused(reason)) => return Err(invalid(&reason)),
        Err(error) => return Err(error),
    };

    check_claims(config, provider, &id_token, &grant.nonce)?;
    // A provider that is not asked for a recent sign-in may still say that this one is old.
    let volunteers_auth_time = !config.waives_max_age() && id_token["auth_time"].is_number();
    if (config.passes_max_age() || volunteers_auth_time)
        && let Some(earliest) = grant.earliest_auth_time
    {
        max_age::check_auth_time(&id_token, earliest.saturating_sub(expected.leeway_seconds.into()))?;
    }
    Ok(id_token)
}

fn check_claims(config: &Config, provider: &Provider, id_token: &Value, nonce: &str) -> Result<()> {
    check_issuer(config, provider, id_token)?;
    if !is_issued_to(id_token, &config.client_id) {
        return Err(invalid("it is for another client"));
    }
    if id_token["nonce"].as_str() != Some(nonce) {
        return Err(invalid("its nonce is not that of this sign-in"));
    }
    if claims::text(id_token, "sub").is_none() {
        return Err(invalid("it has no subject"));
    }
    Ok(())
}

pub fn check_issuer(config: &Config, provider: &Provider, id_token: &Value) -> Result<()> {
    let expected_issuer = if config.is_multi_tenant() {
        let tenant = id_token["tid"].as_str().ok_or_else(|| invalid("it names no tenant"))?;
        if !config.tenants.iter().any(|allowed| allowed.eq_ignore_ascii_case(tenant)) {
            return Err(Error::Refused("Your organization may not sign in here.".to_owned()));
        }
        provider.issuer_of(tenant)
    } else {
        provider.issuer.clone()
    };

    let issuer = id_token["iss"].as_str().unwrap_or_default();
    // Google documents that it may leave the scheme out.
    let is_googles_short_form = config.is_google() && expected_issuer == format!("https://{issuer}");
    if issuer != expected_issuer && !is_googles_short_form {
        return Err(invalid("it is from another issuer"));
    }
    Ok(())
}

fn is_issued_to(id_token: &Value, client_id: &str) -> bool {
    let audiences = claims::as_list(&id_token["aud"]);
    if !audiences.iter().any(|audience| audience.as_str() == Some(client_id)) {
        return false;
    }

    // With several audiences, only `azp` tells which of them the token was issued to.
    match id_token.get("azp") {
        Some(authorized_party) => authorized_party.as_str() == Some(client_id),
        None => audiences.len() == 1,
    }
}

fn invalid(reason: &str) -> Error {
    Error::unavailable(format!("the ID token is invalid: {reason}"))
}

#[cfg(test)]
mod tests {
    use mortise_sdk::serde_json::json;

    use super::*;

    fn passes(config: &Config, issuer: &str, changes: &Value) -> bool {
        let mut id_token = json!({ "iss": issuer, "aud": "app", "sub": "1", "nonce": "n" });
        id_token.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        check_claims(config, &Provider::example(issuer), &id_token, "n").is_ok()
    }

    #[test]
    fn a_token_must_be_for_this_client_and_this_sign_in() {
        let config = Config::example(json!({}));
        for good in [json!({}), json!({ "aud": ["app"] }), json!({ "aud": ["api", "app"], "azp": "app" })] {
            assert!(passes(&config, &config.issuer, &good), "{good}");
        }
        for bad in [
            json!({ "iss": "https://other.example" }),
            json!({ "aud": "api", "azp": "app" }),
            json!({ "aud": ["api", "app"] }),
            json!({ "azp": "api" }),
            json!({ "nonce": "m" }),
            json!({ "nonce": null }),
            json!({ "sub": "" }),
        ] {
            assert!(!passes(&config, &config.issuer, &bad), "{bad}");
        }
    }

    #[test]
    fn a_tenant_must_be_listed_and_be_the_issuer() {
        let config = Config::example(json!({ "tenants": ["T1"] }));
        let template = "https://op.example/{tenantid}/v2.0";
        assert!(passes(&config, template, &json!({ "tid": "t1", "iss": "https://op.example/t1/v2.0" })));
        assert!(!passes(&config, template, &json!({ "tid": "t2", "iss": "https://op.example/t2/v2.0" })));
        assert!(!passes(&config, template, &json!({ "tid": "t1", "iss": "https://op.example/t2/v2.0" })));
        assert!(!passes(&config, template, &json!({})));
    }
}
