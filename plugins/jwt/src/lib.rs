//! Sign in with a JSON Web Token from another issuer, such as an older app or a CI system.

mod config;

pub use config::Config;
use mortise_sdk::claims;
use mortise_sdk::jwt::{Expectation, verify};
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::Value;

/// The plugin.
pub struct Jwt;

impl Strategy for Jwt {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::form_strategy("jwt", env!("CARGO_PKG_VERSION"))
            .description(env!("CARGO_PKG_DESCRIPTION"))
            .needs([Capability::Jwt])
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        let Some(token) = step.field("token").map(str::trim) else {
            return Ok(step.ask(Form::new([Field::secret("token", "Token")])));
        };
        let expected = Expectation {
            // `identify` compares it, since it may be allowed to be absent.
            issuer: None,
            leeway_seconds: config.leeway_seconds,
            ..Expectation::new("", &config.audience, &config.algorithms)
        };
        match verify::<Value>(token, &config.keys()?, &expected) {
            Ok(token) => Ok(identify(config, &token)),
            Err(Error::Refused(_)) => Ok(invalid()),
            Err(error) => Err(error),
        }
    }

    fn check(config: &Config) -> Result<(), Problem> {
        config.check()
    }

    /// The keys are no part of it, so that they can rotate.
    fn authority(config: &Config) -> Option<String> {
        Some(match config.subject_claim.as_str() {
            "sub" => config.issuer.clone(),
            claim => format!("{} subject_claim={claim}", config.issuer),
        })
    }
}

mortise_sdk::export!(Jwt: Strategy);

/// Who the claims of a verified token stand for.
fn identify(config: &Config, token: &Value) -> Reply {
    let is_from_issuer = match token.get("iss") {
        Some(issuer) => issuer.as_str() == Some(config.issuer.as_str()),
        None => config.allow_missing_issuer,
    };
    let Some(subject) = claims::text(token, &config.subject_claim).filter(|_| is_from_issuer) else { return invalid() };
    if !claims::satisfy(token, &config.required_claims) {
        return Reply::not_allowed("The holder of this token may not sign in here.");
    }
    Authenticated::new(subject).profile(config.claims.profile(token)).into()
}

/// No account is charged with a wrong guess: anyone can write someone else's name into a token.
fn invalid() -> Reply {
    Reply::wrong_credentials("The token is invalid, has expired, or is meant for another service.")
}

#[cfg(test)]
mod tests {
    use mortise_sdk::Outcome;
    use mortise_sdk::serde_json::{from_value, json};

    use super::*;

    fn config(mut keys: Value) -> Config {
        keys["issuer"] = "ci".into();
        keys["audience"] = "mortise".into();
        from_value(keys).unwrap()
    }

    fn subject(keys: Value, token: &Value) -> Option<String> {
        match identify(&config(keys), token).outcome {
            Outcome::Authenticated(person) => Some(person.subject),
            _ => None,
        }
    }

    #[test]
    fn the_issuer_may_be_absent_by_choice_but_never_wrong() {
        let lenient = || json!({ "allow_missing_issuer": true });
        assert_eq!(subject(json!({}), &json!({ "iss": "ci", "sub": 7 })).as_deref(), Some("7"));
        assert_eq!(subject(json!({}), &json!({ "sub": "7" })), None);
        assert_eq!(subject(lenient(), &json!({ "sub": "7" })).as_deref(), Some("7"));
        assert_eq!(subject(lenient(), &json!({ "iss": "other", "sub": "7" })), None);
        assert_eq!(subject(lenient(), &json!({ "sub": "" })), None);
    }

    #[test]
    fn a_faulty_configuration_names_its_key() {
        let key = |keys: Value| config(keys).check().unwrap_err().field;
        assert_eq!(key(json!({})), "jwks_url");
        assert_eq!(key(json!({ "public_key": "-----BEGIN PRIVATE KEY-----" })), "public_key");
        assert_eq!(key(json!({ "jwks_url": "https://ci.example/keys", "algorithms": ["HS256"] })), "algorithms");
        assert!(config(json!({ "jwks_url": "https://ci.example/keys?v=2" })).check().is_ok());
    }
}
