//! The table that makes the default tenant the login service of a Gropius installation.

use mortise_model::settings::check_web_url;
use mortise_model::{Invalid, Secret};
use serde::Deserialize;

#[derive(Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Gropius {
    /// The GraphQL endpoint of the backend's internal API.
    pub internal_url: String,
    /// That API's Bearer token, if it has one.
    pub token: Option<Secret>,
    /// What the sync workers present. Without it, no worker is admitted.
    pub sync_secret: Option<Secret>,
}

impl Gropius {
    pub(super) fn check(&self) -> Result<(), Invalid> {
        check_web_url("internal_url", &self.internal_url)?;
        if let Some(token) = &self.token {
            let is_one_word = !token.expose().is_empty() && token.expose().chars().all(|c| c.is_ascii_graphic());
            Invalid::unless(is_one_word, "token", "must not be empty, and must have no space")?;
        }
        if let Some(secret) = &self.sync_secret {
            Invalid::unless(secret.expose().len() >= 16, "sync_secret", "must have at least 16 characters")?;
        }
        Ok(())
    }
}
