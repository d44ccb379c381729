//! Sync with Jira through a pasted token: an API token on Cloud, a personal access token on Data Center. It signs
//! nobody in.

#[cfg(test)]
mod tests;

use jira_api::{API_HOST, Edition, Site};
use mortise_sdk::http::{self, Request};
use mortise_sdk::prelude::*;
use mortise_sdk::{ImsSite, ProviderTokens, SyncCredentials};

/// An instance's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct Config {
    /// The site's base URL, with any context path.
    url: BaseUrl,
    /// The kind of site.
    #[serde(default)]
    edition: Edition,
    /// Cloud only: the base URL of the API gateway. By default `https://api.atlassian.com`.
    api_url: Option<BaseUrl>,
}

impl Config {
    fn site(&self) -> Site<'_> {
        Site::new(&self.url, self.edition, self.api_url.as_ref())
    }
}

/// The plugin.
pub struct JiraToken;

impl Strategy for JiraToken {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("jira-token", env!("CARGO_PKG_VERSION"))
            .description(env!("CARGO_PKG_DESCRIPTION"))
            .can([Ability::Sync, Ability::PostCredentials])
            .needs([Capability::Http])
            .reaches([API_HOST])
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        let email = step.field("email").map(str::trim);
        let token = step.field("token").map(str::trim);
        let tokens = match (config.edition, email, token) {
            (Edition::Cloud, Some(email), Some(token)) => {
                let credentials = http::basic_credentials(email, token);
                ProviderTokens { scheme: "Basic".to_owned(), ..ProviderTokens::bearer(credentials) }
            }
            (Edition::DataCenter, _, Some(token)) => ProviderTokens::bearer(token),
            _ => return Ok(step.ask(form(config.edition))),
        };

        match identify(&config.site(), tokens)? {
            Some(person) => Ok(person.into()),
            None => Ok(Reply::wrong_credentials("Jira does not accept this token.")),
        }
    }

    fn check(config: &Config) -> Result<(), Problem> {
        config.site().check_cloud_only("api_url", config.api_url.as_ref())
    }

    fn authority(config: &Config) -> Option<String> {
        Some(config.site().authority())
    }
}

impl SyncCredentials for JiraToken {
    /// A pasted token cannot be renewed: it is good until Jira rejects it.
    fn refresh(config: &Config, tokens: ProviderTokens) -> Result<ProviderTokens> {
        match config.site().myself(&tokens)? {
            Some(_) => Ok(tokens),
            None => Err(Error::CredentialsDead("Jira no longer accepts the token".to_owned())),
        }
    }

    fn sites(config: &Config) -> Vec<ImsSite> {
        vec![config.site().ims()]
    }
}

mortise_sdk::export!(JiraToken: Strategy + SyncCredentials);

fn form(edition: Edition) -> Form {
    match edition {
        Edition::Cloud => {
            Form::new([Field::email("email", "Atlassian account email"), Field::secret("token", "API token")])
        }
        Edition::DataCenter => Form::new([Field::secret("token", "Personal access token")]),
    }
}

/// Looks up the user who owns the tokens. If they work only through the gateway, the cloud id is added to them.
fn identify(site: &Site<'_>, tokens: ProviderTokens) -> Result<Option<Authenticated>> {
    if !http::is_token(&tokens.access_token) {
        return Ok(None);
    }

    if let Some(person) = site.myself(&tokens)? {
        return Ok(Some(person.provider_tokens(tokens)));
    }

    // A Cloud token with scopes looks like any other, but only the gateway accepts it.
    let Some(cloud_id) = fetch_cloud_id(site)? else { return Ok(None) };
    let tokens = site.through_gateway(tokens, &cloud_id)?;
    Ok(site.myself(&tokens)?.map(|person| person.provider_tokens(tokens)))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TenantInfo {
    cloud_id: String,
}

fn fetch_cloud_id(site: &Site<'_>) -> Result<Option<String>> {
    if site.edition == Edition::DataCenter {
        return Ok(None);
    }

    let response = Request::get(format!("{}/_edge/tenant_info", site.url)).send()?;
    if matches!(response.status, 401 | 403 | 404) {
        return Ok(None);
    }

    let info: TenantInfo = response.success()?.json()?;
    Ok(Some(info.cloud_id))
}
