//! From claims to a subject and a profile.

use mortise_sdk::claims;
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::Value;

use crate::Config;

/// Who a verified ID token stands for. Userinfo supplies only the claims that the token lacks.
pub fn identify(config: &Config, id_token: &Value, userinfo: Option<&Value>) -> Result<Reply> {
    // OpenID Connect Core §5.3.2: otherwise the access token may be someone else's.
    if userinfo.is_some_and(|userinfo| claims::text(userinfo, "sub") != claims::text(id_token, "sub")) {
        return Err(Error::unavailable("userinfo is about another subject than the ID token"));
    }
    let sources: Vec<&Value> = userinfo.into_iter().chain([id_token]).collect();
    let entries = sources.iter().filter_map(|source| source.as_object()).flat_map(|source| source.clone());
    let merged = Value::Object(entries.filter(|(_, value)| !value.is_null()).collect());
    if !claims::satisfy(&merged, &config.required_claims) {
        return Ok(Reply::not_allowed("Your account at the provider may not sign in here."));
    }

    let mut profile = config.claims.profile(&merged);
    // One source's flag says nothing about the other's address.
    let is_vouched_for = sources.iter().any(|source| {
        let own = config.claims.profile(source);
        own.email_verified && own.email == profile.email
    });
    profile.email_verified &= is_vouched_for;
    if config.subject_claim == "email" && !profile.email_verified {
        return Ok(Reply::not_allowed("Verify your email address at the provider, then start again."));
    }

    let subject = claims::text(&merged, &config.subject_claim);
    let subject = subject.ok_or_else(|| Error::bad_configuration("subject_claim", "is not sent by the provider"))?;
    // A subject is unique only within its issuer (Core §5.7), and each tenant is an issuer.
    let subject = match claims::text(id_token, "tid").filter(|_| config.is_multi_tenant()) {
        Some(tenant) => format!("{}:{subject}", tenant.to_ascii_lowercase()),
        None => subject,
    };
    Ok(Authenticated::new(subject).profile(profile).into())
}

#[cfg(test)]
mod tests {
    use mortise_sdk::Outcome;
    use mortise_sdk::serde_json::json;

    use super::*;

    fn person(keys: Value, id_token: &Value, userinfo: &Value) -> Option<Authenticated> {
        match identify(&Config::example(keys), id_token, Some(userinfo)).ok()?.outcome {
            Outcome::Authenticated(person) => Some(person),
            _ => None,
        }
    }

    #[test]
    fn userinfo_must_be_about_the_same_subject() {
        assert!(person(json!({}), &json!({ "sub": "1" }), &json!({ "sub": "2" })).is_none());
        assert!(person(json!({}), &json!({ "sub": "1" }), &json!({})).is_none());
    }

    #[test]
    fn a_flag_counts_only_for_the_address_beside_it() {
        let userinfo = json!({ "sub": "1", "email": "a@example.org", "email_verified": "true" });
        assert!(person(json!({}), &json!({ "sub": "1" }), &userinfo).unwrap().profile.email_verified);

        let id_token = json!({ "sub": "1", "email": "b@example.org" });
        assert!(!person(json!({}), &id_token, &userinfo).unwrap().profile.email_verified);
        assert!(person(json!({ "subject_claim": "email" }), &id_token, &userinfo).is_none());
    }

    #[test]
    fn tenants_do_not_share_subjects() {
        let claims = json!({ "sub": "1", "tid": "t1" });
        assert_eq!(person(json!({ "tenants": ["t1"] }), &claims, &claims).unwrap().subject, "t1:1");
        assert_eq!(person(json!({}), &claims, &claims).unwrap().subject, "1");
    }
}
