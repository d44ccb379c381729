//! What a SCIM user means for an account.

use mortise_identity::directory::scim::OWNED_ATTRIBUTES;
use mortise_model::attribute::{self, standard_type};
use mortise_model::{JsonObject, ScimResource, ScimToken, Settings, User, check_email, check_text};
use serde_json::{Value, json};

const ENTERPRISE: &str = "/urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

/// Further attributes, each with where it is in a SCIM user. One that is no standard claim is filled if it is declared.
const ATTRIBUTES: [(&str, &str); 5] = [
    ("nickname", "/nickName"),
    ("profile", "/profileUrl"),
    ("zoneinfo", "/timezone"),
    ("title", "/title"),
    ("user_type", "/userType"),
];
const ENTERPRISE_ATTRIBUTES: [(&str, &str); 6] = [
    ("employee_number", "/employeeNumber"),
    ("cost_center", "/costCenter"),
    ("organization", "/organization"),
    ("division", "/division"),
    ("department", "/department"),
    ("manager", "/manager/value"),
];

/// `old` with what has been sent. `previous` is what the token had sent before.
pub(super) fn user_after(
    settings: &Settings,
    token: &ScimToken,
    old: &User,
    previous: Option<&ScimResource>,
    sent: &ScimResource,
) -> User {
    let mut user = old.clone();
    // A handed user's logins are in the document without the token having sent them, so only a change counts.
    let has_new_name = previous.is_none_or(|previous| previous.name() != sent.name());
    let has_new_address = previous.is_none_or(|previous| address_of(previous) != address_of(sent));
    // Usernames are the tenant's, so an organization takes none.
    if has_new_name && token.organization.is_none() {
        user.username = Some(sent.name().to_owned());
    }
    if has_new_address {
        user.email = address_of(sent).map(str::to_owned);
        user.email_verified = user.email.is_some();
    }
    user.display_name = display_name_of(sent);
    if let Some(locale) = sent.text("preferredLanguage").or(sent.text("locale"))
        && check_text("locale", locale, 35).is_ok()
    {
        user.locale = Some(locale.to_owned());
    }

    // Someone whom an admin has disabled stays so, even if the token sends `false` and then `true`.
    match sent.active() {
        Some(false) => user.enabled = false,
        Some(true) if previous.is_none_or(|previous| previous.is_suspended) => user.enabled = true,
        _ => {}
    }

    if let Some(previous) = previous {
        for name in attributes_of(settings, token, previous).keys() {
            user.attributes.remove(name);
        }
    }
    user.attributes.extend(attributes_of(settings, token, sent));
    attribute::unverify_changed_phone(&old.attributes, &mut user.attributes);
    user
}

fn address_of(sent: &ScimResource) -> Option<&str> {
    match sent.values("emails").first().copied() {
        Some(address) => Some(address),
        None => Some(sent.name()).filter(|name| check_email(name).is_ok()),
    }
}

fn display_name_of(sent: &ScimResource) -> Option<String> {
    let part = |name: &str| sent.document.get("name").and_then(|parts| parts.get(name)).and_then(Value::as_str);
    let name = match sent.text("displayName").or(part("formatted")) {
        Some(name) => name.to_owned(),
        None => [part("givenName"), part("familyName")].into_iter().flatten().collect::<Vec<_>>().join(" "),
    };
    let name: String = name.trim().chars().take(200).collect();
    if name.is_empty() { None } else { Some(name) }
}

/// A value that does not fit its attribute is left out, so that one odd phone number does not keep a person out.
fn attributes_of(settings: &Settings, token: &ScimToken, sent: &ScimResource) -> JsonObject {
    let document = Value::Object(sent.document.clone());
    let mut offered = JsonObject::new();
    for (name, pointer) in OWNED_ATTRIBUTES.into_iter().chain(ATTRIBUTES) {
        offered.extend(document.pointer(pointer).map(|value| (name.to_owned(), value.clone())));
    }
    for (name, pointer) in ENTERPRISE_ATTRIBUTES {
        let value = document.pointer(&format!("{ENTERPRISE}{pointer}"));
        offered.extend(value.map(|value| (name.to_owned(), value.clone())));
    }
    if let Some(number) = sent.values("phoneNumbers").first() {
        offered.insert("phone_number".to_owned(), json!(number));
    }

    offered.retain(|name, value| may_fill(settings, token, name) && settings.check_attribute(name, value).is_ok());
    offered
}

/// Apps and rules admit people by the tenant's own attributes, so an organization fills none of those.
fn may_fill(settings: &Settings, token: &ScimToken, name: &str) -> bool {
    let is_standard = standard_type(name).is_some();
    if token.organization.is_some() {
        return is_standard && !settings.is_trusted_attribute(name);
    }
    is_standard || settings.declared_attribute(name).is_some()
}

/// How a token first sees a user who is handed to it.
pub(super) fn document_of(user: &User, user_name: &str) -> JsonObject {
    let mut document = JsonObject::new();
    document.insert("userName".to_owned(), json!(user_name));
    document.insert("active".to_owned(), json!(user.enabled));
    if let Some(name) = &user.display_name {
        document.insert("displayName".to_owned(), json!(name));
    }
    if let Some(email) = &user.email {
        document.insert("emails".to_owned(), json!([{ "value": email, "type": "work", "primary": true }]));
    }
    document
}
