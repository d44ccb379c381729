//! Sign in with any OpenID Connect provider, found by discovery.

mod apple;
mod config;
mod config_keys;
mod discovery;
mod id_token;
mod identity;
mod logout;
mod max_age;
mod preset;
mod sources;
#[cfg(test)]
mod tests;

pub use config::Config;
use discovery::Provider;
use mortise_sdk::oauth::{Client, Grant};
use mortise_sdk::prelude::*;
use mortise_sdk::{Check, ConnectionTest, Outcome, TestRequest};
use preset::Preset;
use sources::Sources;

/// The presets' issuers, and the other hosts from which Google and Microsoft serve tokens, keys or userinfo.
const HOSTS: [&str; 8] = [
    "appleid.apple.com:443",
    "gitlab.com:443",
    "accounts.google.com:443",
    "oauth2.googleapis.com:443",
    "www.googleapis.com:443",
    "openidconnect.googleapis.com:443",
    "login.microsoftonline.com:443",
    "graph.microsoft.com:443",
];

/// The plugin.
pub struct Oidc;

impl Strategy for Oidc {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::redirect_strategy("oidc", env!("CARGO_PKG_VERSION"))
            .description(env!("CARGO_PKG_DESCRIPTION"))
            .needs([Capability::Http, Capability::Jwt, Capability::Signing, Capability::Storage])
            .reaches(HOSTS)
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        let provider = Provider::discover(config)?;
        let mut client = client_at(&provider, config)?;
        if config.passes_max_age()
            && let Some(seconds) = step.required_max_age()
        {
            max_age::add_to_request(&mut client, seconds);
        }
        if step.selects_account() && config.preset.is_some_and(Preset::lacks_account_chooser) {
            max_age::prompt_login(&mut client);
        }
        client.pass_on_account_choice(step, "login_hint");

        client.sign_in(step, |grant| finish_sign_in(config, &provider, step, &grant))
    }

    fn check(config: &Config) -> Result<(), Problem> {
        config.check()
    }

    fn authority(config: &Config) -> Option<String> {
        Some(config.authority())
    }
}

impl ConnectionTest for Oidc {
    fn test_connection(config: &Config, request: &TestRequest) -> Result<Vec<Check>> {
        let provider = Provider::discover(config)?;
        Ok(vec![
            Check::passed("Discovery", "The provider's document names this issuer."),
            Check::of("Signing keys", &provider.check_key_set(), "The provider's key set can be read."),
            client_at(&provider, config)?.test_credentials(&request.callback_url)?,
        ])
    }
}

mortise_sdk::export!(Oidc: Strategy + ConnectionTest + Routes);

fn client_at(provider: &Provider, config: &Config) -> Result<Client> {
    let mut client = provider.client(config);
    if let Some(secret) = apple::signed_secret(config)? {
        client.secret = Some(secret);
    }
    Ok(client)
}

fn finish_sign_in(config: &Config, provider: &Provider, step: &Step, grant: &Grant) -> Result<Reply> {
    let mut id_token = id_token::verify(config, provider, grant)?;
    // Entra sends this flag as a boolean or as a digit in a string.
    if config.preset == Some(Preset::Entra) && id_token["xms_edov"] == "1" {
        id_token["xms_edov"] = true.into();
    }
    let sources = Sources::gather(config, provider, id_token, &grant.tokens.access_token)?;
    let reply = identity::identify(config, &sources)?;
    let Outcome::Authenticated(mut person) = reply.outcome else { return Ok(reply) };

    if person.profile.display_name.is_none() {
        person.profile.display_name = apple::posted_name(config, step);
    }
    if let Some(seconds) = max_age::auth_time(config, step, &sources.id_token) {
        person = person.with_auth_time(seconds);
    }
    logout::remember_names(config, &sources.id_token, &person.subject);
    Ok(person.into())
}
