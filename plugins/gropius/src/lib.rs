//! Creates each new user in a Gropius backend and takes its id, since that backend accepts a token only if `sub`
//! names one of its own users.

#[cfg(test)]
mod tests;

use mortise_sdk::http::{self, Request};
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::{Value, json};
use mortise_sdk::{Hook, HookEffects, HookEvent, Verdict};

const CREATE_USER: &str = "mutation createNewUser($input: CreateGropiusUserInput!) { \
                           createGropiusUser(input: $input) { gropiusUser { id } } }";

/// How much of the backend's error message is logged.
const MAX_ERROR_CHARS: usize = 200;

/// A hook's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct Config {
    /// The GraphQL endpoint of the backend's internal API, such as `http://localhost:8081/graphql`.
    url: BaseUrl,
    /// The internal API's Bearer token, if it has one.
    token: Option<Secret>,
}

/// The plugin.
pub struct Gropius;

impl Hook for Gropius {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("gropius", env!("CARGO_PKG_VERSION"))
            .description(env!("CARGO_PKG_DESCRIPTION"))
            .needs([Capability::Http])
    }

    fn run(config: &Config, event: &HookEvent) -> Result<Verdict> {
        if event.point != HookEvent::BEFORE_REGISTRATION {
            return Ok(Verdict::allow());
        }
        let Some(input) = event.profile.as_ref().and_then(create_user_input) else {
            return Ok(Verdict::Deny("You need a username to register.".to_owned()));
        };

        let user_id = create_user(config, &input)?;
        Ok(Verdict::Allow(HookEffects { user_id: Some(user_id), ..HookEffects::default() }))
    }

    fn check(config: &Config) -> Result<(), Problem> {
        if config.token.as_ref().is_some_and(|token| !http::is_token(token.expose())) {
            return Err(Problem::new("token", "must not be empty, and must have no space"));
        }
        Ok(())
    }
}

mortise_sdk::export!(Gropius: Hook);

/// A `CreateGropiusUserInput`; none for someone without any name.
fn create_user_input(profile: &Profile) -> Option<Value> {
    let local_part = profile.email.as_deref().and_then(|email| email.split('@').next());
    let names = [profile.username.as_deref(), local_part, profile.display_name.as_deref()];
    let name = names.into_iter().flatten().find(|name| !name.is_empty())?;

    // Gropius allows only letters, digits, `_` and `-`.
    let username: String = name.chars().map(|c| if c.is_ascii_alphanumeric() || c == '_' { c } else { '-' }).collect();
    let display_name = profile.display_name.as_deref().unwrap_or(name);
    Some(json!({ "username": username, "displayName": display_name, "email": profile.email, "isAdmin": false }))
}

/// Creates the user in the backend, and returns the id that it gave them.
fn create_user(config: &Config, input: &Value) -> Result<String> {
    let mut request = Request::post(config.url.as_str())
        .header("accept", "application/json")
        .json(&json!({ "query": CREATE_USER, "variables": { "input": input } }));
    if let Some(token) = &config.token {
        request = request.bearer(token.expose());
    }

    let response = request.send()?;
    if matches!(response.status, 401 | 403) {
        return Err(Error::bad_configuration("token", "is missing, or Gropius does not accept it"));
    }

    let reply: Value = response.success()?.json()?;
    created_user_id(&reply)
}

fn created_user_id(reply: &Value) -> Result<String> {
    // GraphQL reports a failure with status 200. It may be about what the person typed, so it is no outage.
    if let Some(error) = reply["errors"].get(0) {
        let message: String = error["message"].as_str().unwrap_or_default().chars().take(MAX_ERROR_CHARS).collect();
        return Err(Error::refused(format!("Gropius did not create the user: {message:?}")));
    }

    match reply["data"]["createGropiusUser"]["gropiusUser"]["id"].as_str() {
        Some(id) if !id.is_empty() => Ok(id.to_owned()),
        _ => Err(Error::unavailable("Gropius did not answer with the new user's id")),
    }
}
