//! A user's link to a provider, with its tokens.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mortise_admin::import::installation::MovingLink;
use mortise_model::{Profile, check_email, check_text};
use mortise_sandbox::contract::ProviderTokens;
use serde_json::Value;

use super::rows::{ActiveLogin, InstanceRow, LoginData, State, shown_name, text};

const MAX_SUBJECT_CHARS: usize = 512;

/// None if it names no account. `logins` are its own, the oldest first.
pub(super) fn translate(data: &LoginData, instance: &InstanceRow, logins: &[&ActiveLogin]) -> Option<MovingLink> {
    let blocked = data.state == State::Blocked;
    Some(MovingLink {
        instance: instance.id.as_str().into(),
        subject: subject(&data.data)?,
        blocked,
        profile: profile(&data.data),
        tokens: if blocked { None } else { tokens(&data.data, &instance.kind, logins) },
    })
}

fn subject(data: &Value) -> Option<String> {
    let subject = match data.get("github_id").or_else(|| data.get("jira_id"))? {
        Value::Number(id) => id.to_string(),
        Value::String(id) => id.clone(),
        _ => return None,
    };
    // The workers' placeholders have the id 0.
    if subject == "0" || check_text("subject", &subject, MAX_SUBJECT_CHARS).is_err() {
        return None;
    }
    Some(subject)
}

fn profile(data: &Value) -> Profile {
    let mut profile = Profile {
        username: shown_name(text(data, "username")),
        display_name: shown_name(text(data, "displayName")),
        email: text(data, "email").filter(|email| check_email(email).is_ok()).map(str::to_owned),
        ..Profile::default()
    };
    if let Some(node) = text(data, "github_node_id") {
        profile.attributes.insert("node_id".to_owned(), node.into());
    }
    profile
}

/// Only what the person has granted for sync, and has not withdrawn.
fn tokens(data: &Value, kind: &str, logins: &[&ActiveLogin]) -> Option<ProviderTokens> {
    let mut for_sync = logins.iter().rev().filter(|login| login.is_valid && login.supports_sync);
    if matches!(kind, "github" | "jira") {
        return for_sync.find_map(|login| granted_tokens(&login.data, kind));
    }

    for_sync.next()?;
    let pasted = text(data, "token")?;
    if kind == "jira-token-cloud" {
        let credentials = STANDARD.encode(format!("{}:{pasted}", text(data, "email")?));
        return Some(ProviderTokens { scheme: "Basic".to_owned(), ..bearer(&credentials) });
    }
    Some(bearer(pasted))
}

fn granted_tokens(data: &Value, kind: &str) -> Option<ProviderTokens> {
    let mut tokens = bearer(text(data, "accessToken")?);
    tokens.refresh_token = text(data, "refreshToken").map(str::to_owned);
    let scopes = text(data, "scope").unwrap_or_default().split([' ', ',']);
    tokens.scopes = scopes.filter(|scope| !scope.is_empty()).map(str::to_owned).collect();

    // The service does not store when it last refreshed a token, so one that expires counts as expired.
    if tokens.refresh_token.is_some() {
        tokens.expires_in = Some(0);
    } else if kind == "jira" {
        return None;
    }
    Some(tokens)
}

fn bearer(token: &str) -> ProviderTokens {
    ProviderTokens {
        access_token: token.to_owned(),
        scheme: "Bearer".to_owned(),
        refresh_token: None,
        expires_in: None,
        scopes: Vec::new(),
        details: Vec::new(),
        extensions: Vec::new(),
    }
}
