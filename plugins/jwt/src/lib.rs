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
    if is_unverified_address(config, token) {
        return Reply::not_allowed("Verify your email address at the provider, then start again.");
    }
    Authenticated::new(subject).profile(config.claims.profile(token)).into()
}

/// Whether the subject is an address that the issuer disowns. Many issuers send no flag at all, which passes.
fn is_unverified_address(config: &Config, token: &Value) -> bool {
    let mapped = config.claims.email_verified.as_deref().filter(|_| config.subject_claim == config.claims.email);
    let flag = mapped.or((config.subject_claim == "email").then_some("email_verified"));
    flag.and_then(|name| claims::find(token, name)).is_some_and(|flag| !claims::is_true(flag))
}

/// No account is charged with a wrong guess: anyone can write someone else's name into a token.
fn invalid() -> Reply {
    Reply::wrong_credentials("The token is invalid, has expired, or is meant for another service.")
}
