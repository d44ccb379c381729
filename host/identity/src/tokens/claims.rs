//! What each scope says about a person (OIDC Core §5.4, RFC 9068 §2.2.3.1).

use mortise_model::{Client, JsonObject, Scopes, User, scope};
use serde_json::{Value, json};

use crate::setup::Rights;

/// The claims of access tokens, ID tokens and userinfo alike. One without a value is left out (OIDC Core §5.3.2).
pub(crate) fn by_scope(client: &Client, scopes: &Scopes, user: Option<&User>, rights: &Rights) -> JsonObject {
    let mut claims = JsonObject::new();
    let mut claim = |name: &str, value: Value| {
        if !value.is_null() {
            claims.insert(name.to_owned(), value);
        }
    };
    if let Some(user) = user {
        if scopes.has(scope::PROFILE) {
            claim("name", json!(user.display_name.as_ref().or(user.username.as_ref())));
            claim("preferred_username", json!(user.username));
            claim("picture", json!(user.picture));
            claim("locale", json!(user.locale));
        }
        if scopes.has(scope::EMAIL) && user.email.is_some() {
            claim("email", json!(user.email));
            claim("email_verified", json!(user.email_verified));
        }
        if scopes.has(scope::GROUPS) {
            claim("groups", rights.groups.iter().filter(|group| client.shows_group(group)).cloned().collect());
        }
        for (name, attribute) in &client.claims {
            claim(name, json!(user.attributes.get(attribute)));
        }
    }
    if scopes.has(scope::ROLES) {
        claim("roles", json!(rights.roles));
    }
    if scopes.has(scope::PERMISSIONS) {
        claim("permissions", json!(rights.permissions));
    }
    claims
}
