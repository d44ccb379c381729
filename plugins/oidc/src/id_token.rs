//! ID token validation (OpenID Connect Core §3.1.3.7).

use mortise_sdk::jwt::{self, Expectation, Keys};
use mortise_sdk::oauth::Grant;
use mortise_sdk::serde_json::Value;
use mortise_sdk::{Error, Result, claims};

use crate::discovery::Provider;
use crate::{Config, max_age};

/// The claims of the grant's ID token, if it is the provider's and was made for this very sign-in.
pub fn verify(config: &Config, provider: &Provider, grant: &Grant) -> Result<Value> {
    let token = grant.id_token.as_deref().ok_or_else(|| Error::unavailable("the token reply has no ID token"))?;
    // The issuer to expect may depend on the token's tenant, so `check` compares it.
    let expected = Expectation { issuer: None, ..Expectation::new("", &config.client_id, provider.algorithms()) };
    let keys = Keys::JwksUrl(provider.jwks_uri.clone());
    let id_token: Value = jwt::verify(token, &keys, &expected).map_err(|error| match error {
        // The token came straight from the provider, so the reason is for the operator and not for the person.
        Error::Refused(reason) => invalid(&reason),
        other => other,
    })?;
    check(config, provider, &id_token, &grant.nonce)?;
    if let Some(earliest) = grant.earliest_auth_time.filter(|_| config.passes_max_age()) {
        max_age::check(&id_token, earliest.saturating_sub(expected.leeway_seconds.into()))?;
    }
    Ok(id_token)
}

fn check(config: &Config, provider: &Provider, id_token: &Value, nonce: &str) -> Result<()> {
    let text = |name: &str| id_token.get(name).and_then(Value::as_str);
    let issuer = if config.is_multi_tenant() {
        let tenant = text("tid").ok_or_else(|| invalid("it names no tenant"))?;
        if !config.tenants.iter().any(|allowed| allowed.eq_ignore_ascii_case(tenant)) {
            return Err(Error::Refused("Your organization may not sign in here.".to_owned()));
        }
        provider.issuer_of(tenant)
    } else {
        provider.issuer.clone()
    };
    if text("iss") != Some(issuer.as_str()) {
        return Err(invalid("it is from another issuer"));
    }

    let client_id = config.client_id.as_str();
    let audiences = claims::as_list(&id_token["aud"]);
    // With several audiences, only `azp` tells which of them the token was issued to.
    let is_issued_to_us = match id_token.get("azp") {
        Some(party) => party.as_str() == Some(client_id),
        None => audiences.len() == 1,
    };
    if !is_issued_to_us || !audiences.iter().any(|audience| audience.as_str() == Some(client_id)) {
        return Err(invalid("it is for another client"));
    }
    if text("nonce") != Some(nonce) {
        return Err(invalid("its nonce is not that of this sign-in"));
    }
    if claims::text(id_token, "sub").is_none() {
        return Err(invalid("it has no subject"));
    }
    Ok(())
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
        check(config, &Provider::example(issuer), &id_token, "n").is_ok()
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
