//! The body of a request that creates or changes a user.

use mortise_model::attribute::{self, PHONE_NUMBER_VERIFIED};
use mortise_model::{Account, Invalid, JsonObject, RoleId, Secret, Timestamp, User, UserId, check_username};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// What an admin writes about a user.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct UserFields {
    /// Only for a new user; by default a random one.
    pub(super) id: Option<UserId>,
    username: Option<String>,
    email: Option<String>,
    /// False again whenever the address changes without it.
    email_verified: bool,
    display_name: Option<String>,
    picture: Option<String>,
    locale: Option<String>,
    /// True by default.
    enabled: Option<bool>,
    /// From this moment they are refused, as if disabled.
    ends_at: Option<Timestamp>,
    #[schema(value_type = Object)]
    attributes: JsonObject,
    /// The roles given directly. A new user also gets the default role.
    #[schema(value_type = Vec<String>)]
    pub(super) roles: Vec<RoleId>,
    /// Sets the password, and ends the user's sessions.
    #[serde(skip_serializing)]
    #[schema(write_only)]
    pub(super) password: Option<Secret>,
    /// The same, from an Argon2, bcrypt, PBKDF2 or scrypt hash.
    #[serde(skip_serializing)]
    #[schema(write_only)]
    pub(super) password_hash: Option<Secret>,
    /// Mails the user a link at which to choose a password.
    #[serde(skip_serializing)]
    #[schema(write_only)]
    pub(super) invite: bool,
}

impl UserFields {
    /// An account's fields after a JSON merge patch.
    pub(super) fn patched(account: &Account, patch: &JsonObject) -> Result<Self, Invalid> {
        mortise_model::refuse_clearing(patch, &["password", "password_hash", "invite"])?;
        let mut fields: Self = mortise_model::patched(&Self::of(account), patch.clone())?;
        // A new address counts as verified only if the patch itself says so.
        if fields.email != account.user.email && !patch.contains_key("email_verified") {
            fields.email_verified = false;
        }
        if patch.get("attributes").and_then(|attributes| attributes.get(PHONE_NUMBER_VERIFIED)).is_none() {
            attribute::unverify_changed_phone(&account.user.attributes, &mut fields.attributes);
        }
        Ok(fields)
    }

    fn of(account: &Account) -> Self {
        let user = account.user.clone();
        Self {
            id: Some(user.id),
            username: user.username,
            email: user.email,
            email_verified: user.email_verified,
            display_name: user.display_name,
            picture: user.picture,
            locale: user.locale,
            enabled: Some(user.enabled),
            ends_at: user.ends_at,
            attributes: user.attributes,
            roles: account.roles.clone(),
            ..Self::default()
        }
    }

    pub(super) fn sets_password(&self) -> bool {
        self.password.is_some() || self.password_hash.is_some()
    }

    /// The user that results from writing these fields over `old`.
    pub(super) fn apply_to(&self, old: &User) -> Result<User, Invalid> {
        if self.username != old.username
            && let Some(username) = &self.username
        {
            check_username(username)?;
        }

        let user = User {
            id: self.id.clone().unwrap_or_else(|| old.id.clone()),
            username: self.username.clone(),
            email: self.email.clone(),
            email_verified: self.email_verified && self.email.is_some(),
            display_name: self.display_name.clone(),
            picture: self.picture.clone(),
            locale: self.locale.clone(),
            enabled: self.enabled.unwrap_or(true),
            ends_at: self.ends_at,
            attributes: self.attributes.clone(),
            ..old.clone()
        };
        user.check()?;
        Ok(user)
    }
}
