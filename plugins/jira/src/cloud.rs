//! Jira Cloud: one authorization server and one API gateway for every site.

use mortise_sdk::http::Request;
use mortise_sdk::oauth::{Client, Encoding};
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::Value;
use mortise_sdk::{ProviderTokens, claims};
use serde::de::DeserializeOwned;

use crate::Config;

pub const AUTH_HOST: &str = "auth.atlassian.com:443";

const AUTH_URL: &str = "https://auth.atlassian.com";
/// The lifetime of tokens whose site could not be looked up.
const RETRY_SECONDS: u32 = 120;

/// The reply of `GET /me`.
#[derive(Deserialize)]
struct Me {
    account_id: String,
    account_status: Option<String>,
    name: Option<String>,
    email: Option<String>,
    #[serde(default)]
    email_verified: Value,
    picture: Option<String>,
}

/// A site that the person has granted the app access to.
#[derive(Deserialize)]
struct Resource {
    id: String,
    url: String,
}

impl Resource {
    fn is_at(&self, site_url: &BaseUrl) -> bool {
        BaseUrl::parse(&self.url).is_ok_and(|url| url == *site_url)
    }
}

pub fn sign_in(config: &Config, step: &Step) -> Result<Reply> {
    // A new grant replaces the scopes of the person's earlier one, and who is coming is not known yet.
    let client = if step.sync || step.is_sync_in_use() { sync_client(config) } else { sign_in_client(config) };
    client.sign_in(step, |grant| finish_sign_in(config, step, grant.tokens))
}

fn finish_sign_in(config: &Config, step: &Step, tokens: ProviderTokens) -> Result<Reply> {
    let site = config.site();
    let me: Me = get(site.gateway, "/me", &tokens)?;
    if me.account_id.is_empty() {
        return Err(Error::unavailable("Atlassian gave an empty account id"));
    }
    if me.account_status.as_deref().is_some_and(|status| status != "active") {
        return Ok(Reply::not_allowed("Your Atlassian account is not active."));
    }

    // Anyone can have an Atlassian account, and the person picks a site when they consent. So check that the grant
    // covers the configured site.
    let resources: Vec<Resource> = get(site.gateway, "/oauth/token/accessible-resources", &tokens)?;
    let Some(resource) = resources.iter().find(|resource| resource.is_at(&config.url)) else {
        return Ok(Reply::not_allowed(format!("Atlassian granted no access to {}. Choose that site.", config.url)));
    };

    if step.sync && tokens.refresh_token.is_none() {
        return Err(Error::unavailable("Atlassian gave no refresh token, so sync would stop within the hour"));
    }
    let tokens = site.through_gateway(tokens, &resource.id)?;

    let mut person = Authenticated::new(me.account_id).profile(Profile {
        display_name: me.name,
        email_verified: me.email.is_some() && claims::is_true(&me.email_verified),
        email: me.email,
        picture: me.picture,
        ..Profile::default()
    });
    if step.sync {
        person.provider_tokens = Some(tokens);
    }
    Ok(person.into())
}

pub fn refresh(config: &Config, tokens: ProviderTokens) -> Result<ProviderTokens> {
    let tokens = sync_client(config).refresh(tokens, &[])?;
    if tokens.detail("cloud_id").is_some() {
        return Ok(tokens);
    }

    // Tokens that were imported from another server come without the site's cloud id.
    let site = config.site();
    let Ok(resources) = get::<Vec<Resource>>(site.gateway, "/oauth/token/accessible-resources", &tokens) else {
        // The old refresh token is spent, so the new one must be kept. The next refresh asks again.
        return Ok(ProviderTokens { expires_in: Some(RETRY_SECONDS), ..tokens });
    };
    let Some(resource) = resources.iter().find(|resource| resource.is_at(&config.url)) else {
        return Err(Error::CredentialsDead(format!("Atlassian granted no access to {}", config.url)));
    };
    site.through_gateway(tokens, &resource.id)
}

pub fn sign_in_client(config: &Config) -> Client {
    let base = config.auth_url.as_ref().map_or(AUTH_URL, BaseUrl::as_str).to_owned();
    let authorize_url = format!("{base}/authorize");
    let token_url = format!("{base}/oauth/token");

    let mut client = Client::new(&config.client_id, Some(&config.client_secret), authorize_url, token_url);
    // Without a Jira scope, the grant would name no site.
    client.scopes = vec!["read:me".to_owned(), "read:jira-user".to_owned()];
    client.params = vec![("audience".into(), "api.atlassian.com".into()), ("prompt".into(), "consent".into())];
    client.issuers = vec![format!("{base}/"), base];
    client.encoding = Encoding::Json;
    client
}

/// Also asks for a refresh token and for access to issues.
fn sync_client(config: &Config) -> Client {
    let mut client = sign_in_client(config);
    client.scopes.push("offline_access".to_owned());
    client.scopes.extend(config.sync_scopes_or(&["read:jira-work", "write:jira-work"]));
    client
}

fn get<T: DeserializeOwned>(gateway: &str, path: &str, tokens: &ProviderTokens) -> Result<T> {
    let request =
        Request::get(format!("{gateway}{path}")).bearer(&tokens.access_token).header("accept", "application/json");
    request.send()?.success()?.json()
}
