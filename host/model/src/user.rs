use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use utoipa::ToSchema;

use crate::{Clash, IdentityId, InstanceId, Invalid, JsonObject, LoginField, Timestamp, UserId, check_text};

/// A person's account in one tenant.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct User {
    pub id: UserId,
    pub username: Option<String>,
    pub email: Option<String>,
    pub email_verified: bool,
    pub display_name: Option<String>,
    pub picture: Option<String>,
    /// The language of their mail.
    pub locale: Option<String>,
    pub enabled: bool,
    /// From this moment they are refused, as if disabled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ends_at: Option<Timestamp>,
    /// Standard claims such as `given_name`, declared attributes, and free-form data that only an admin writes.
    #[schema(value_type = Object)]
    pub attributes: JsonObject,
    pub terms_accepted_at: Option<Timestamp>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl User {
    pub const MAX_ATTRIBUTE_BYTES: usize = 16 * 1024;
    /// The attribute that lists the groups which an admin, rather than a provider, has put the user in.
    pub const GROUPS: &str = "groups";

    pub fn new(id: UserId, now: Timestamp) -> Self {
        Self {
            id,
            username: None,
            email: None,
            email_verified: false,
            display_name: None,
            picture: None,
            locale: None,
            enabled: true,
            ends_at: None,
            attributes: JsonObject::new(),
            terms_accepted_at: None,
            created_at: now,
            updated_at: now,
        }
    }

    /// Whether they may sign in, and use their sessions and tokens. Ask this, and not `enabled`.
    pub fn is_active(&self, now: Timestamp) -> bool {
        self.enabled && !self.has_ended(now)
    }

    pub fn has_ended(&self, now: Timestamp) -> bool {
        self.ends_at.is_some_and(|end| end <= now)
    }

    /// The best name to call them by.
    pub fn label(&self) -> &str {
        self.display_name.as_deref().or(self.username.as_deref()).or(self.email.as_deref()).unwrap_or(self.id.as_str())
    }

    pub fn groups(&self) -> impl Iterator<Item = &str> {
        let listed = self.attributes.get(Self::GROUPS).and_then(serde_json::Value::as_array);
        listed.into_iter().flatten().filter_map(serde_json::Value::as_str)
    }

    pub fn check(&self) -> Result<(), Invalid> {
        let id = self.id.as_str();
        let is_valid_id = (1..=255).contains(&id.len()) && id.chars().all(|c| c.is_ascii_graphic() && c != '/');
        Invalid::unless(is_valid_id, "id", "must be 1 to 255 ASCII characters without a space or `/` (OIDC Core §2)")?;
        Invalid::unless(id != "self", "id", "is reserved")?;

        if let Some(username) = &self.username {
            check_text("username", username, 254)?;
        }
        if let Some(email) = &self.email {
            check_email(email)?;
        }
        if let Some(name) = &self.display_name {
            check_text("display_name", name, 200)?;
        }
        if let Some(locale) = &self.locale {
            check_text("locale", locale, 35)?;
        }
        if let Some(url) = &self.picture {
            crate::settings::check_web_url("picture", url)?;
        }

        let size = serde_json::to_string(&self.attributes).map_or(usize::MAX, |json| json.len());
        Invalid::unless(size <= Self::MAX_ATTRIBUTE_BYTES, "attributes", "must take at most 16 KiB as JSON")
    }
}

/// The one form in which usernames and email addresses are compared: letter case, width and the spaces around
/// them make no difference.
pub fn login_key(login: &str) -> String {
    login.trim().nfkc().flat_map(char::to_lowercase).collect()
}

/// Checks a username that someone chooses. It has no `@`, so that it can never be mistaken for someone's email address.
pub fn check_username(username: &str) -> Result<(), Invalid> {
    check_text("username", username, 64)?;
    let is_valid = login_key(username).chars().all(is_username_char);
    Invalid::unless(is_valid, "username", "may have only letters, digits, `-`, `_` and `.`")
}

fn is_username_char(c: char) -> bool {
    c.is_alphanumeric() || unicode_normalization::char::is_combining_mark(c) || "-_.".contains(c)
}

/// Checks for one plain address, with nothing that a mail header would read as a second address or another header.
pub fn check_email(email: &str) -> Result<(), Invalid> {
    Invalid::unless(is_email(email), "email", "must be an address such as name@example.org")
}

fn is_email(email: &str) -> bool {
    let Some((local, domain)) = email.split_once('@') else { return false };
    email.len() <= 254 && local.len() <= 64 && is_dot_atom(local, "!#$%&'*+-/=?^_`{|}~") && is_dot_atom(domain, "-")
}

/// Whether `text` is words of letters, digits and `symbols`, joined by single dots (RFC 5322 §3.2.3).
fn is_dot_atom(text: &str, symbols: &str) -> bool {
    text.split('.').all(|word| !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || symbols.contains(c)))
}

/// What a provider says about a person.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Profile {
    pub username: Option<String>,
    /// What the provider sent in a form that cannot be stored.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unusable: Vec<LoginField>,
    pub display_name: Option<String>,
    pub email: Option<String>,
    pub email_verified: bool,
    pub picture: Option<String>,
    pub groups: Vec<String>,
    #[schema(value_type = Object)]
    pub attributes: JsonObject,
}

/// What an identity last gave the user who was provisioned from it. A field of the user that differs has been edited.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Provisioned {
    /// Whether the provider has dropped the person.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub gone: bool,
    /// Whether a SCIM token owns the user, who signs in with this identity.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub scim: bool,
    /// What it could not give them, as last reported.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub clashes: Vec<Clash>,
    pub username: Option<String>,
    pub display_name: Option<String>,
    pub picture: Option<String>,
    #[serde(skip_serializing_if = "JsonObject::is_empty")]
    pub attributes: JsonObject,
}

/// Whether an identity signs its user in. One that is still pending lives in its registration, not here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum IdentityState {
    Valid,
    Blocked,
}

/// A user's link to an instance.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Identity {
    pub id: IdentityId,
    pub user_id: UserId,
    #[schema(value_type = String)]
    pub instance: InstanceId,
    pub subject: String,
    /// The plugin and the issuer or host under which the subject was vouched for.
    pub authority: String,
    pub state: IdentityState,
    /// Whether it was enrolled as a second factor. It is stored for when the plugin cannot be loaded.
    #[serde(skip)]
    pub confirms: bool,
    /// Whether its provider is asked again at each sign-in. It is stored for when the plugin cannot be loaded.
    #[serde(skip)]
    pub revalidated: bool,
    /// As of the last sign-in.
    pub profile: Profile,
    /// Set if its user was provisioned from it.
    #[serde(skip)]
    pub provisioned: Option<Provisioned>,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
}

impl Identity {
    /// Whether the provider that its user follows has dropped the person.
    pub fn is_gone(&self) -> bool {
        self.provisioned.as_ref().is_some_and(|provisioned| provisioned.gone)
    }

    pub fn is_from_scim(&self) -> bool {
        self.provisioned.as_ref().is_some_and(|provisioned| provisioned.scim)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_width_and_padding_do_not_tell_logins_apart() {
        assert_eq!(login_key(" Sam@Example.ORG "), "sam@example.org");
        assert_eq!(login_key("ＡＤＡ"), "ada");
        assert_eq!(login_key("JOSE\u{301}"), login_key("josé"));
    }

    #[test]
    fn a_username_cannot_pose_as_an_address() {
        assert!(check_username("sam@example.org").is_err());
        assert!(check_username("sam＠example.org").is_err());
        assert_eq!(check_username("Zoë_1.x"), Ok(()));
    }

    #[test]
    fn an_address_is_one_address() {
        assert_eq!(check_email("sam+work@example.org"), Ok(()));
        for email in ["sam", "a@b@c", "a@b.org,c@d.org", "a@b.org\r\nBcc: c@d.org", "<a@b.org>", "a b@c.org", "a@.org"]
        {
            assert!(check_email(email).is_err(), "{email}");
        }
    }
}
