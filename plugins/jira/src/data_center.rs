//! Jira Data Center: each site is its own authorization server.

use mortise_sdk::ProviderTokens;
use mortise_sdk::oauth::Client;
use mortise_sdk::prelude::*;

use crate::Config;

/// Kept with the tokens, because Data Center may want the callback URL again at a refresh.
const REDIRECT_URI: &str = "redirect_uri";

pub fn sign_in(config: &Config, step: &Step) -> Result<Reply> {
    client(config, step.sync).sign_in(step, |grant| {
        let Some(person) = config.site().myself(&grant.tokens)? else {
            return Ok(Reply::not_allowed("Jira does not let this account in."));
        };
        let tokens = grant.tokens.with_detail(REDIRECT_URI, &step.callback_url);
        Ok(Authenticated { provider_tokens: step.sync.then_some(tokens), ..person }.into())
    })
}

pub fn refresh(config: &Config, tokens: ProviderTokens) -> Result<ProviderTokens> {
    let redirect_uri = tokens.detail(REDIRECT_URI);
    let param = redirect_uri.as_deref().map(|uri| (REDIRECT_URI, uri));
    client(config, true).refresh(tokens, param.as_slice())
}

fn client(config: &Config, sync: bool) -> Client {
    let base = format!("{}/rest/oauth2/latest", config.url);
    let (authorize_url, token_url) = (format!("{base}/authorize"), format!("{base}/token"));
    let mut client = Client::new(&config.client_id, Some(&config.client_secret), authorize_url, token_url);
    // WRITE includes READ.
    client.scopes = if sync { config.sync_scopes_or(&["WRITE"]) } else { vec!["READ".to_owned()] };
    client.issuers = vec![config.url.to_string(), base];
    client
}
