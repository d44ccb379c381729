//! Jira Data Center: each site is its own authorization server.

use mortise_sdk::ProviderTokens;
use mortise_sdk::oauth::Client;
use mortise_sdk::prelude::*;

use crate::Config;

/// Kept with the tokens, because Data Center may want the callback URL again at a refresh.
const REDIRECT_URI: &str = "redirect_uri";

pub fn sign_in(config: &Config, step: &Step) -> Result<Reply> {
    let client = if step.sync { sync_client(config) } else { sign_in_client(config) };
    client.sign_in(step, |grant| finish_sign_in(config, step, grant.tokens))
}

fn finish_sign_in(config: &Config, step: &Step, tokens: ProviderTokens) -> Result<Reply> {
    let Some(mut person) = config.site().myself(&tokens)? else {
        return Ok(Reply::not_allowed("Jira does not let this account in."));
    };
    if step.sync {
        person.provider_tokens = Some(tokens.with_detail(REDIRECT_URI, &step.callback_url));
    }
    Ok(person.into())
}

pub fn refresh(config: &Config, tokens: ProviderTokens) -> Result<ProviderTokens> {
    let client = sync_client(config);
    match tokens.detail(REDIRECT_URI) {
        Some(redirect_uri) => client.refresh(tokens, &[(REDIRECT_URI, redirect_uri.as_str())]),
        None => client.refresh(tokens, &[]),
    }
}

pub fn sign_in_client(config: &Config) -> Client {
    let base = format!("{}/rest/oauth2/latest", config.url);
    let authorize_url = format!("{base}/authorize");
    let token_url = format!("{base}/token");

    let mut client = Client::new(&config.client_id, Some(&config.client_secret), authorize_url, token_url);
    client.scopes = vec!["READ".to_owned()];
    client.issuers = vec![config.url.to_string(), base];
    client
}

fn sync_client(config: &Config) -> Client {
    let mut client = sign_in_client(config);
    // WRITE includes READ.
    client.scopes = config.sync_scopes_or(&["WRITE"]);
    client
}
