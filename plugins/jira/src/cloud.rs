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

/// A site that the person has opened to the app.
#[derive(Deserialize)]
struct Resource {
    id: String,
    url: String,
}

pub fn sign_in(config: &Config, step: &Step) -> Result<Reply> {
    client(config, step.sync).sign_in(step, |grant| {
        let site = config.site();
        let me: Me = get(site.gateway, "/me", &grant.tokens)?;
        if me.account_id.is_empty() {
            return Err(Error::unavailable("Atlassian gave an empty account id"));
        }
        if me.account_status.as_deref().is_some_and(|status| status != "active") {
            return Ok(Reply::not_allowed("Your Atlassian account is not active."));
        }

        // Anyone can have an Atlassian account, and the person picks the site when they consent.
        let resources: Vec<Resource> = get(site.gateway, "/oauth/token/accessible-resources", &grant.tokens)?;
        let is_site = |resource: &Resource| BaseUrl::parse(&resource.url).is_ok_and(|url| url == config.url);
        let Some(resource) = resources.into_iter().find(is_site) else {
            return Ok(Reply::not_allowed(format!("Atlassian granted no access to {}. Choose that site.", config.url)));
        };
        if step.sync && grant.tokens.refresh_token.is_none() {
            return Err(Error::unavailable("Atlassian gave no refresh token, so sync would stop within the hour"));
        }
        let tokens = site.through_gateway(grant.tokens, &resource.id)?;

        let person = Authenticated::new(me.account_id).profile(Profile {
            display_name: me.name,
            email_verified: me.email.is_some() && claims::is_true(&me.email_verified),
            email: me.email,
            picture: me.picture,
            ..Profile::default()
        });
        Ok(Authenticated { provider_tokens: step.sync.then_some(tokens), ..person }.into())
    })
}

pub fn refresh(config: &Config, tokens: ProviderTokens) -> Result<ProviderTokens> {
    client(config, true).refresh(tokens, &[])
}

fn client(config: &Config, sync: bool) -> Client {
    let base = config.auth_url.as_ref().map_or(AUTH_URL, BaseUrl::as_str).to_owned();
    let (authorize_url, token_url) = (format!("{base}/authorize"), format!("{base}/oauth/token"));
    let mut client = Client::new(&config.client_id, Some(&config.client_secret), authorize_url, token_url);
    // Without a Jira scope, the grant would name no site.
    client.scopes = vec!["read:me".to_owned(), "read:jira-user".to_owned()];
    if sync {
        client.scopes.push("offline_access".to_owned());
        client.scopes.extend(config.sync_scopes_or(&["read:jira-work", "write:jira-work"]));
    }
    client.params = vec![("audience".into(), "api.atlassian.com".into()), ("prompt".into(), "consent".into())];
    client.issuers = vec![format!("{base}/"), base];
    client.encoding = Encoding::Json;
    client
}

fn get<T: DeserializeOwned>(gateway: &str, path: &str, tokens: &ProviderTokens) -> Result<T> {
    let request = Request::get(format!("{gateway}{path}")).bearer(&tokens.access_token);
    request.header("accept", "application/json").send()?.success()?.json()
}
