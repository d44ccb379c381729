//! Profiles on their way to and from a plugin.

use mortise_model::settings::check_web_url;
use mortise_model::{JsonObject, LoginField, Profile, User, check_email, check_text};
use mortise_sandbox::contract;

use super::contract_violation;
use crate::Result;
use crate::setup::ActiveInstance;

const MAX_GROUPS: usize = 2000;
const MAX_GROUP_LENGTH: usize = 512;
const MAX_NAME_LENGTH: usize = 200;

/// A profile in the form that a plugin takes.
pub(crate) fn contract_profile(profile: Profile) -> contract::Profile {
    let Profile { username, unusable: _, display_name, email, email_verified, picture, groups, attributes } = profile;
    contract::Profile {
        username,
        display_name,
        email,
        email_verified,
        picture,
        groups,
        attributes: attributes.into_iter().map(|(name, value)| (name, value.to_string())).collect(),
        extensions: Vec::new(),
    }
}

/// Validates a profile that a plugin gave. A detail that cannot be stored or shown is left out, since it is no
/// reason to refuse a sign-in.
pub(crate) fn checked_profile(instance: &ActiveInstance, given: contract::Profile) -> Result<Profile> {
    let attribute_bytes: usize = given.attributes.iter().map(|(name, json)| name.len() + json.len()).sum();
    if given.groups.len() > MAX_GROUPS || attribute_bytes > User::MAX_ATTRIBUTE_BYTES {
        return Err(contract_violation(instance, "its profile has more than 2000 groups or 16 KiB of attributes"));
    }

    let mut attributes = JsonObject::new();
    for (name, json) in given.attributes {
        if let Ok(value) = serde_json::from_str(&json) {
            attributes.insert(name, value);
        }
    }

    let mut unusable = Vec::new();
    if given.username.as_deref().is_some_and(|name| !name.is_empty() && !is_valid_text(name, MAX_NAME_LENGTH)) {
        unusable.push(LoginField::Username);
    }
    if given.email.as_deref().is_some_and(|email| !email.is_empty() && check_email(email).is_err()) {
        unusable.push(LoginField::Email);
    }

    let email = given.email.filter(|email| check_email(email).is_ok());
    let profile = Profile {
        unusable,
        username: given.username.filter(|name| is_valid_text(name, MAX_NAME_LENGTH)),
        display_name: given.display_name.filter(|name| is_valid_text(name, MAX_NAME_LENGTH)),
        email_verified: email.is_some() && (given.email_verified || instance.trust_email),
        email,
        picture: given.picture.filter(|url| check_web_url("picture", url).is_ok()),
        groups: given.groups.into_iter().filter(|group| is_valid_text(group, MAX_GROUP_LENGTH)).collect(),
        attributes,
    };
    if instance.organization.is_some() {
        return Ok(within_organization(instance, profile));
    }
    Ok(profile)
}

/// What an organization's provider may say: a name, a picture, and a verified address in its domains. Usernames,
/// groups and attributes mean something in the whole tenant.
fn within_organization(instance: &ActiveInstance, given: Profile) -> Profile {
    let mut profile = Profile { display_name: given.display_name, picture: given.picture, ..Profile::default() };
    if let Some(email) = given.email
        && given.email_verified
        && instance.vouches_for(&email)
    {
        profile.email = Some(email);
        profile.email_verified = true;
    }
    profile
}

fn is_valid_text(text: &str, max_length: usize) -> bool {
    check_text("", text, max_length).is_ok()
}
