use jira_api::{Edition, Site};
use mortise_sdk::http;
use mortise_sdk::prelude::*;

use crate::text::Format;

/// An IMS's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct Config {
    /// The site's base URL, with any context path.
    pub(crate) url: BaseUrl,
    /// The kind of site.
    #[serde(default)]
    edition: Edition,
    /// 3, whose text is ADF, or 2, whose text is wiki markup. By default 3 on Cloud; Data Center has only 2.
    api_version: Option<u8>,
    /// The service account's email address, which makes `token` an API token, sent as Basic credentials.
    email: Option<String>,
    /// Data Center: the service account's name, which makes `token` its password.
    username: Option<String>,
    /// The service account's token; by itself, a Bearer token. Leave it out if a `read_user` serves.
    token: Option<Secret>,
    /// Cloud only: the site's cloud id, for a `token` with scopes, which works only through the API gateway.
    pub(crate) cloud_id: Option<String>,
    /// Cloud only: the base URL of the API gateway. By default `https://api.atlassian.com`.
    api_url: Option<BaseUrl>,
    /// The secret that signs webhooks or, on Data Center, ends their URL. Without it, all are refused.
    pub(crate) webhook_secret: Option<Secret>,
    /// How long a change may take to show in Jira's search.
    #[serde(default = "default_lag_seconds")]
    pub(crate) lag_seconds: u16,
}

fn default_lag_seconds() -> u16 {
    300
}

impl Config {
    pub(crate) fn site(&self) -> Site<'_> {
        Site::new(&self.url, self.edition, self.api_url.as_ref())
    }

    pub(crate) fn is_cloud(&self) -> bool {
        self.edition == Edition::Cloud
    }

    pub(crate) fn api_version(&self) -> u8 {
        self.api_version.unwrap_or(if self.is_cloud() { 3 } else { 2 })
    }

    pub(crate) fn format(&self) -> Format {
        if self.api_version() == 3 { Format::Adf } else { Format::Wiki }
    }

    /// The service account's `Authorization` header.
    pub(crate) fn authorization(&self) -> Option<String> {
        let token = self.token.as_ref()?.expose();
        Some(match self.user() {
            Some(user) => format!("Basic {}", http::basic_credentials(user, token)),
            None => format!("Bearer {token}"),
        })
    }

    fn user(&self) -> Option<&str> {
        self.email.as_deref().or(self.username.as_deref())
    }

    pub(crate) fn check(&self) -> Result<(), Problem> {
        self.site().check_cloud_only("api_url", self.api_url.as_ref())?;
        let (is_cloud, version, is_basic) = (self.is_cloud(), self.api_version(), self.user().is_some());
        let is_usable =
            |token: &Secret| if is_basic { !token.expose().is_empty() } else { http::is_token(token.expose()) };
        let has_secret = self.webhook_secret.as_ref().is_none_or(|secret| !secret.expose().is_empty());
        let rules = [
            (version == 2 || (version == 3 && is_cloud), "api_version", "must be 2, or on Cloud 3"),
            (self.email.is_none() || self.username.is_none(), "username", "cannot be given with `email`"),
            (self.token.is_some() || !is_basic, "token", "is required with `email` or `username`"),
            (self.token.as_ref().is_none_or(is_usable), "token", "must not be empty, nor hold a space or a line break"),
            (self.cloud_id.is_none() || is_cloud, "cloud_id", "applies only to the edition `cloud`"),
            (self.site().base(self.cloud_id.as_deref()).is_ok(), "cloud_id", "must be letters, digits and hyphens"),
            (has_secret, "webhook_secret", "must not be empty"),
        ];
        match rules.into_iter().find(|&(holds, _, _)| !holds) {
            Some((_, field, message)) => Err(Problem::new(field, message)),
            None => Ok(()),
        }
    }
}
