//! Sign in with Jira Cloud or Jira Data Center, through OAuth 2.0.

mod cloud;
mod data_center;
#[cfg(test)]
mod tests;

use jira_api::{API_HOST, Edition, Site};
use mortise_sdk::prelude::*;
use mortise_sdk::{Check, ConnectionTest, ImsSite, ProviderTokens, SyncCredentials, TestRequest, oauth};

/// An instance's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct Config {
    /// The app's client id.
    client_id: String,
    /// The app's client secret.
    client_secret: Secret,
    /// The site's base URL, with any context path.
    url: BaseUrl,
    /// The kind of site.
    #[serde(default)]
    edition: Edition,
    /// Cloud only: the base URL of the authorization server. By default `https://auth.atlassian.com`.
    auth_url: Option<BaseUrl>,
    /// Cloud only: the base URL of the API gateway. By default `https://api.atlassian.com`.
    api_url: Option<BaseUrl>,
    /// The scopes to ask of someone who turns on sync, in place of those for reading and writing issues.
    sync_scopes: Option<Vec<String>>,
}

impl Config {
    fn site(&self) -> Site<'_> {
        Site::new(&self.url, self.edition, self.api_url.as_ref())
    }

    fn sync_scopes_or(&self, defaults: &[&str]) -> Vec<String> {
        match &self.sync_scopes {
            Some(scopes) => scopes.clone(),
            None => defaults.iter().copied().map(str::to_owned).collect(),
        }
    }
}

/// The plugin.
pub struct Jira;

impl Strategy for Jira {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::redirect_strategy("jira", env!("CARGO_PKG_VERSION"))
            .description(env!("CARGO_PKG_DESCRIPTION"))
            .can([Ability::Sync])
            .needs([Capability::Http])
            .reaches([cloud::AUTH_HOST, API_HOST])
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        match config.edition {
            Edition::Cloud => cloud::sign_in(config, step),
            Edition::DataCenter => data_center::sign_in(config, step),
        }
    }

    fn check(config: &Config) -> Result<(), Problem> {
        oauth::check_client(&config.client_id, Some(&config.client_secret))?;
        config.site().check_cloud_only("auth_url", config.auth_url.as_ref())?;
        config.site().check_cloud_only("api_url", config.api_url.as_ref())
    }

    fn authority(config: &Config) -> Option<String> {
        Some(config.site().authority())
    }
}

impl SyncCredentials for Jira {
    fn refresh(config: &Config, tokens: ProviderTokens) -> Result<ProviderTokens> {
        match config.edition {
            Edition::Cloud => cloud::refresh(config, tokens),
            Edition::DataCenter => data_center::refresh(config, tokens),
        }
    }

    fn sites(config: &Config) -> Vec<ImsSite> {
        vec![config.site().ims()]
    }
}

impl ConnectionTest for Jira {
    fn test_connection(config: &Config, request: &TestRequest) -> Result<Vec<Check>> {
        let client = match config.edition {
            Edition::Cloud => cloud::sign_in_client(config),
            Edition::DataCenter => data_center::sign_in_client(config),
        };
        Ok(vec![client.test_credentials(&request.callback_url)?])
    }
}

mortise_sdk::export!(Jira: Strategy + SyncCredentials + ConnectionTest);
