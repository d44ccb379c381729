//! Sign in with a JSON Web Token from another issuer, such as an older app or a CI system.

mod config;
#[cfg(test)]
mod tests;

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
            // `has_expected_issuer` checks this, because the configuration may allow a token without `iss`.
            issuer: None,
            leeway_seconds: config.leeway_seconds,
            ..Expectation::new("", &config.audience, &config.algorithms)
        };
        match verify::<Value>(token, &config.keys()?, &expected) {
            Ok(token) => Ok(identify(config, &token)),
            Err(Error::Refused(_)) => Ok(invalid_token()),
            Err(error) => Err(error),
        }
    }

    fn check(config: &Config) -> Result<(), Problem> {
        config.check()
    }

    /// The keys are not part of the authority, so that they can be rotated.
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
    if !has_expected_issuer(config, token) {
        return invalid_token();
    }
    let Some(subject) = claims::text(token, &config.subject_claim) else { return invalid_token() };

    if !claims::satisfy(token, &config.required_claims) {
        return Reply::not_allowed("The holder of this token may not sign in here.");
    }
    if is_unverified_address(config, token) {
        return Reply::not_allowed("Verify your email address at the provider, then start again.");
    }

    Authenticated::new(subject).profile(config.claims.profile(token)).into()
}

fn has_expected_issuer(config: &Config, token: &Value) -> bool {
    match token.get("iss") {
        Some(issuer) => issuer.as_str() == Some(config.issuer.as_str()),
        None => config.allow_missing_issuer,
    }
}

/// Whether the subject is an email address that the issuer marks as unverified.
fn is_unverified_address(config: &Config, token: &Value) -> bool {
    let flag_name = match &config.claims.email_verified {
        Some(name) if config.subject_claim == config.claims.email => name.as_str(),
        _ if config.subject_claim == "email" => "email_verified",
        _ => return false,
    };

    // Many issuers send no flag at all, and their tokens are accepted.
    let Some(flag) = claims::find(token, flag_name) else { return false };
    !claims::is_true(flag)
}

/// No account is charged with a wrong guess: anyone can write someone else's name into a token.
fn invalid_token() -> Reply {
    Reply::wrong_credentials("The token is invalid, has expired, or is meant for another service.")
}
