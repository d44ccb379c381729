//! All that talks to a Gropius backend. The hook creates its users, the listener links its IMS users, and the routes
//! answer the host's questions about both.

mod backend;
mod ims_users;
mod legal;
mod linking;
mod registration;
mod sites;
mod takeover;
#[cfg(test)]
mod tests;

use mortise_sdk::prelude::*;
use mortise_sdk::routes::{Request, Response};
use mortise_sdk::serde_json::{Value, json};
use mortise_sdk::{Event, Hook, HookEvent, Listener, Routes, Verdict, http};

/// A hook's or a listener's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct Config {
    /// The GraphQL endpoint of the backend's internal API, such as `http://localhost:8081/graphql`.
    url: BaseUrl,
    /// The internal API's Bearer token, if it has one.
    token: Option<Secret>,
    /// Whether this server is Gropius's login service. Admins here are then created as admins there.
    #[serde(default)]
    login_service: bool,
}

impl Config {
    fn check(&self) -> Result<(), Problem> {
        if self.token.as_ref().is_some_and(|token| !http::is_token(token.expose())) {
            return Err(Problem::new("token", "must not be empty, and must have no space"));
        }
        Ok(())
    }
}

/// The plugin.
pub struct Gropius;

impl Hook for Gropius {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("gropius", env!("CARGO_PKG_VERSION"))
            .description(env!("CARGO_PKG_DESCRIPTION"))
            .needs([Capability::Http, Capability::Storage, Capability::Log, Capability::Users])
            .chooses_ids()
    }

    fn run(config: &Config, event: &HookEvent) -> Result<Verdict> {
        match event.point.as_str() {
            HookEvent::BEFORE_REGISTRATION => registration::register(config, event),
            HookEvent::BEFORE_TAKEOVER if config.login_service => takeover::judge(config, event),
            _ => Ok(Verdict::allow()),
        }
    }

    fn check(config: &Config) -> Result<(), Problem> {
        config.check()
    }
}

impl Listener for Gropius {
    type Config = Config;

    fn manifest() -> Manifest {
        <Self as Hook>::manifest()
    }

    fn handle(config: &Config, event: &Event) -> Result<()> {
        linking::follow(config, event)
    }

    fn check(config: &Config) -> Result<(), Problem> {
        config.check()
    }
}

impl Routes for Gropius {
    type Config = Config;

    fn serve(config: &Config, request: &Request) -> Result<Response> {
        if !request.is_internal() {
            return Ok(Response::new(404));
        }
        let answer = match request.path.as_str() {
            "/is-admin" => json!(backend::is_admin(config, &request.json::<Value>()?["id"])?),
            "/user" => backend::people::details(config, &request.json::<Value>()?["id"])?,
            "/legal-information" => json!(legal::texts(config)?),
            "/accounts" => json!(ims_users::accounts(config, &request.json()?)?),
            "/remembered-accounts" => json!(ims_users::remembered_accounts(&request.json()?)?),
            "/remember" => {
                linking::remember_user(config, request.json::<Value>()?["id"].as_str().unwrap_or_default())?;
                Value::Null
            }
            "/link" => json!(linking::link_ims_user(config, &request.json()?)?),
            "/link-later" => {
                linking::postpone(&request.json()?)?;
                json!(false)
            }
            _ => return Ok(Response::new(404)),
        };
        Ok(Response::json(&answer))
    }
}

mortise_sdk::export!(Gropius: Hook + Listener + Routes);
