//! What each scope says about a person (OIDC Core §5.4, RFC 9068 §2.2.3.1).

use std::borrow::Cow;
use std::collections::BTreeMap;

use mortise_model::{Client, JsonObject, Scopes, User, scope};
use serde::Serialize;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::setup::Rights;

/// A claim's value. It is borrowed, since claims are put together for every check of a token.
#[derive(Clone, Serialize)]
#[serde(untagged)]
pub enum Claim<'a> {
    Text(&'a str),
    Flag(bool),
    List(Vec<&'a str>),
    Json(&'a Value),
    /// As it stands in a token.
    Unparsed(&'a RawValue),
}

pub type Claims<'a> = BTreeMap<Cow<'a, str>, Claim<'a>>;

pub(crate) fn of_json(claims: &JsonObject) -> Claims<'_> {
    claims.iter().map(|(name, value)| (name.into(), Claim::Json(value))).collect()
}

/// The claims of access tokens, ID tokens and userinfo alike. One without a value is left out (OIDC Core §5.3.2).
pub(crate) fn by_scope<'a>(
    client: &'a Client,
    scopes: &Scopes,
    user: Option<&'a User>,
    rights: &'a Rights,
) -> Claims<'a> {
    let mut claims = Claims::new();
    let mut claim = |name: &'a str, value: Option<Claim<'a>>| claims.extend(value.map(|value| (name.into(), value)));
    let text = |text: &'a Option<String>| text.as_deref().map(Claim::Text);
    if let Some(user) = user {
        if scopes.has(scope::PROFILE) {
            claim("name", text(&user.display_name).or(text(&user.username)));
            claim("preferred_username", text(&user.username));
            claim("picture", text(&user.picture));
            claim("locale", text(&user.locale));
        }
        if scopes.has(scope::EMAIL) && user.email.is_some() {
            claim("email", text(&user.email));
            claim("email_verified", Some(Claim::Flag(user.email_verified)));
        }
        if scopes.has(scope::GROUPS) {
            claim("groups", list(rights.groups.iter().filter(|group| client.shows_group(group))));
        }
        for (name, attribute) in &client.claims {
            claim(name, user.attributes.get(attribute).filter(|value| !value.is_null()).map(Claim::Json));
        }
    }
    if scopes.has(scope::ROLES) {
        claim("roles", list(&rights.roles));
    }
    if scopes.has(scope::PERMISSIONS) {
        claim("permissions", list(&rights.permissions));
    }
    claims
}

fn list<'a>(items: impl IntoIterator<Item = &'a String>) -> Option<Claim<'a>> {
    Some(Claim::List(items.into_iter().map(String::as_str).collect()))
}
