//! What an assertion says about a person: their NameID and their attributes, as the app's settings map them.

use mortise_model::{Client, JsonObject, Organization, SamlApp, Timestamp, User, attribute};
use serde_json::Value;

use super::session_index;
use crate::crypto::random_token;
use crate::signin::SignIn;
use crate::{Error, ErrorKind, Result, Tenant, text};

/// Names a supporter who is signed in as the user, as the claim does in a token.
const ACTOR: &str = "act";

pub struct Subject {
    pub name_id: String,
    /// Each name with its values, of which there is at least one.
    pub attributes: Vec<(String, Vec<String>)>,
    pub session_index: String,
    pub authenticated_at: Timestamp,
    pub session_ends_at: Timestamp,
    pub used_password: bool,
    pub used_second_factor: bool,
}

impl Subject {
    pub(super) fn new(
        tenant: &Tenant,
        client: &Client,
        app: &SamlApp,
        sign_in: &SignIn<'_>,
        claims: &JsonObject,
    ) -> Result<Self> {
        let user = &sign_in.account.user;
        let session = sign_in.session;

        let mut attributes = attributes(app, user, claims);
        if let Some(impersonator) = &session.impersonator {
            attributes.retain(|(name, _)| name != ACTOR);
            attributes.push((ACTOR.to_owned(), vec![impersonator.user_id.to_string()]));
        }
        Ok(Self {
            name_id: name_id(tenant, client, app, user, claims)?,
            attributes,
            session_index: session_index(tenant, client, &session.id),
            authenticated_at: session.authenticated_at,
            session_ends_at: session.expires_at,
            used_password: session.amr.iter().any(|method| method == "pwd"),
            used_second_factor: session.second_factor,
        })
    }
}

/// The app takes it as who the person is, so it must be nothing that they can choose freely.
fn name_id(tenant: &Tenant, client: &Client, app: &SamlApp, user: &User, claims: &JsonObject) -> Result<String> {
    let Some(source) = app.name_id_source() else { return random_token() };

    let mapped = client.claims.get(source).map(String::as_str);
    let origin = source.strip_prefix(SamlApp::USER_ATTRIBUTE).or(mapped).unwrap_or(source);
    let is_own_name = ["sub", "email", "preferred_username"].contains(&source);
    let is_chosen = ["name", "picture", "locale", "updated_at", Organization::ROLES_CLAIM].contains(&source);
    // Any provider fills the standard attributes, with what people have typed there.
    let is_standard = attribute::standard_type(origin).is_some();
    if is_chosen || is_standard || (!is_own_name && tenant.settings().is_written_by_users(origin)) {
        return Err(unfit_name_id(source));
    }

    // Apps trim it, which would turn one person's name into another's.
    match values_of(source, user, claims).as_slice() {
        [one] if !one.is_empty() && one.trim() == one.as_str() && one.chars().all(fits_in_xml) => Ok(one.clone()),
        _ => Err(unfit_name_id(source)),
    }
}

fn unfit_name_id(source: &str) -> Error {
    ErrorKind::AccessDenied.because(text!(
        "This app knows people by `{claim}`, and your account has no confirmed value for that.",
        claim = source
    ))
}

fn attributes(app: &SamlApp, user: &User, claims: &JsonObject) -> Vec<(String, Vec<String>)> {
    let mut attributes = Vec::new();
    if app.attributes.is_empty() {
        attributes.extend(claims.iter().map(|(name, value)| (name.clone(), values_of_claim(name, value, user))));
    }
    for (name, source) in &app.attributes {
        let mut values = values_of(source, user, claims);
        if let Some(replacements) = app.attribute_values.get(name) {
            values = values.iter().filter_map(|value| replacements.get(value).cloned()).collect();
        }
        attributes.push((name.clone(), values));
    }

    // Leaving out only the character could turn one group's name into another's.
    for (_, values) in &mut attributes {
        values.retain(|value| value.chars().all(fits_in_xml));
    }
    attributes.retain(|(name, values)| !values.is_empty() && name.chars().all(fits_in_xml));
    attributes
}

fn values_of(source: &str, user: &User, claims: &JsonObject) -> Vec<String> {
    if let Some(text) = source.strip_prefix(SamlApp::FIXED_TEXT) {
        return vec![text.to_owned()];
    }
    let values = match source.strip_prefix(SamlApp::USER_ATTRIBUTE) {
        Some(name) => user.attributes.get(name).map(texts_of),
        None => claims.get(source).map(|value| values_of_claim(source, value, user)),
    };
    values.unwrap_or_default()
}

fn values_of_claim(name: &str, value: &Value, user: &User) -> Vec<String> {
    // SAML apps find accounts by the address, and know of no `email_verified`.
    if name == "email" && !user.email_verified {
        return Vec::new();
    }
    texts_of(value)
}

fn texts_of(value: &Value) -> Vec<String> {
    match value {
        Value::Null => Vec::new(),
        Value::String(text) => vec![text.clone()],
        Value::Array(items) => items.iter().flat_map(texts_of).collect(),
        other => vec![other.to_string()],
    }
}

/// XML 1.0 §2.2.
fn fits_in_xml(character: char) -> bool {
    matches!(character, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}
