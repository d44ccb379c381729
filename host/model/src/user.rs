use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use utoipa::ToSchema;

use crate::{IdentityId, Invalid, JsonObject, Timestamp, UserId, check_text};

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
    /// Free-form data that only an admin writes.
    #[schema(value_type = Object)]
    pub attributes: JsonObject,
    pub terms_accepted_at: Option<Timestamp>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl User {
    pub const MAX_ATTRIBUTE_BYTES: usize = 16 * 1024;
    /// The attribute that lists the groups which a user is in by an admin's word, and not by a provider's.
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
            attributes: JsonObject::new(),
            terms_accepted_at: None,
            created_at: now,
            updated_at: now,
        }
    }

    /// The best name to call them by.
    pub fn label(&self) -> &str {
        self.display_name.as_deref().or(self.username.as_deref()).or(self.email.as_deref()).unwrap_or(&self.id)
    }

    pub fn groups(&self) -> impl Iterator<Item = &str> {
        let listed = self.attributes.get(Self::GROUPS).and_then(serde_json::Value::as_array);
        listed.into_iter().flatten().filter_map(serde_json::Value::as_str)
    }

    pub fn check(&self) -> Result<(), Invalid> {
        let id_holds = (1..=255).contains(&self.id.len()) && self.id.chars().all(|c| c.is_ascii_graphic() && c != '/');
        Invalid::unless(id_holds, "id", "must be 1 to 255 ASCII characters without a space or `/` (OIDC Core §2)")?;
        Invalid::unless(&*self.id != "self", "id", "is reserved")?;
        self.username.iter().try_for_each(|username| check_text("username", username, 254))?;
        self.email.iter().try_for_each(|email| check_email(email))?;
        self.display_name.iter().try_for_each(|name| check_text("display_name", name, 200))?;
        self.locale.iter().try_for_each(|locale| check_text("locale", locale, 35))?;
        self.picture.iter().try_for_each(|url| crate::settings::check_web_url("picture", url))?;
        let size = serde_json::to_string(&self.attributes).map_or(usize::MAX, |json| json.len());
        Invalid::unless(size <= Self::MAX_ATTRIBUTE_BYTES, "attributes", "must take at most 16 KiB as JSON")
    }
}

/// The one form in which usernames and email addresses are compared: letter case, width and the spaces around
/// them make no difference.
pub fn login_key(login: &str) -> String {
    login.trim().nfkc().flat_map(char::to_lowercase).collect()
}

/// Checks a username that someone chooses. It has no `@`, so that it can never stand for another's address.
pub fn check_username(username: &str) -> Result<(), Invalid> {
    check_text("username", username, 64)?;
    let is_allowed =
        |c: char| c.is_alphanumeric() || unicode_normalization::char::is_combining_mark(c) || "-_.".contains(c);
    Invalid::unless(
        login_key(username).chars().all(is_allowed),
        "username",
        "may have only letters, digits, `-`, `_` and `.`",
    )
}

/// Checks for one plain address, with nothing in it that a mail header would read as more.
pub fn check_email(email: &str) -> Result<(), Invalid> {
    let is_dotted = |part: &str, extra: &str| {
        part.split('.').all(|word| !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || extra.contains(c)))
    };
    let holds = email.len() <= 254
        && email.split_once('@').is_some_and(|(local, domain)| {
            local.len() <= 64 && is_dotted(local, "!#$%&'*+-/=?^_`{|}~") && is_dotted(domain, "-")
        });
    Invalid::unless(holds, "email", "must be an address such as name@example.org")
}

/// What a provider says about a person.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Profile {
    pub username: Option<String>,
    pub display_name: Option<String>,
    pub email: Option<String>,
    pub email_verified: bool,
    pub picture: Option<String>,
    pub groups: Vec<String>,
    #[schema(value_type = Object)]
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
    pub instance: String,
    pub subject: String,
    /// The plugin and the issuer or host under which the subject was vouched for.
    pub authority: String,
    pub state: IdentityState,
    /// Whether it was made as a second factor. That decides while its plugin is absent and cannot say.
    #[serde(skip)]
    pub confirms: bool,
    /// Whether its provider is asked again at each sign-in. That too decides while its plugin cannot say.
    #[serde(skip)]
    pub revalidated: bool,
    /// As of the last sign-in.
    pub profile: Profile,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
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
