use std::collections::BTreeMap;

use mortise_sdk::claims::Mapping;
use mortise_sdk::oauth::{self, ClientAuth, RESERVED_PARAMS};
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::Value;

/// Google cannot be made to ask for the password again, and by default sends no `auth_time`.
const GOOGLE_ISSUER: &str = "https://accounts.google.com";

/// An instance's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct Config {
    /// The provider's issuer URL, exactly as its discovery document has it.
    pub(crate) issuer: String,
    /// The client's id.
    pub(crate) client_id: String,
    /// The client's secret; none for a public client.
    pub(crate) client_secret: Option<Secret>,
    /// How the secret is sent. By default the discovery document decides.
    pub(crate) client_auth: Option<ClientAuth>,
    /// The scopes to ask for. `openid` is always among them.
    #[serde(default = "default_scopes")]
    pub(crate) scopes: Vec<String>,
    /// Further parameters of the authorization request, such as `prompt`.
    #[serde(default)]
    pub(crate) authorize_params: BTreeMap<String, String>,
    /// Whether an app's `max_age` or `prompt=login` is passed on, and the ID token's `auth_time` checked. By default
    /// it is, except to Google.
    pass_max_age: Option<bool>,
    /// For a multi-tenant issuer of Microsoft Entra: the ids of the tenants whose people may sign in.
    #[serde(default)]
    pub(crate) tenants: Vec<String>,
    /// Whether to add the claims of the userinfo endpoint to those of the ID token.
    #[serde(default = "default_userinfo")]
    pub(crate) userinfo: bool,
    /// The claim that names a person for good.
    #[serde(default = "default_subject_claim")]
    pub(crate) subject_claim: String,
    /// Which claims fill the profile.
    #[serde(default)]
    pub(crate) claims: Mapping,
    /// Claims that a person must have, each with its value or a list of allowed values.
    #[serde(default)]
    pub(crate) required_claims: BTreeMap<String, Value>,
}

fn default_scopes() -> Vec<String> {
    ["openid", "profile", "email"].map(str::to_owned).into()
}

fn default_userinfo() -> bool {
    true
}

fn default_subject_claim() -> String {
    "sub".to_owned()
}

fn is_tenant_id(id: &str) -> bool {
    !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}

impl Config {
    pub(crate) fn check(&self) -> Result<(), Problem> {
        BaseUrl::parse(&self.issuer).map_err(|message| Problem::new("issuer", message))?;
        if self.issuer.contains(['{', '}']) || self.issuer.contains("/.well-known/") {
            return Err(Problem::new("issuer", "must be the URL that precedes /.well-known/openid-configuration"));
        }

        oauth::check_client(&self.client_id, self.client_secret.as_ref())?;
        if let Some(name) = RESERVED_PARAMS.iter().copied().find(|name| self.authorize_params.contains_key(*name)) {
            return Err(Problem::new(format!("authorize_params.{name}"), "is set by the plugin"));
        }

        if !self.tenants.iter().all(|tenant| is_tenant_id(tenant)) {
            return Err(Problem::new("tenants", "must hold tenant ids, not domains or wildcards"));
        }
        if self.subject_claim.is_empty() {
            return Err(Problem::new("subject_claim", "must not be empty"));
        }
        Ok(())
    }

    /// The issuer, followed by each setting that changes which user a subject names.
    pub(crate) fn authority(&self) -> String {
        let mut authority = self.issuer.clone();
        if self.is_multi_tenant() {
            authority.push_str(" multi-tenant");
        }
        if self.subject_claim != "sub" {
            authority.push_str(" subject_claim=");
            authority.push_str(&self.subject_claim);
        }
        authority
    }

    pub(crate) fn passes_max_age(&self) -> bool {
        self.pass_max_age.unwrap_or(self.issuer != GOOGLE_ISSUER)
    }

    pub(crate) fn is_multi_tenant(&self) -> bool {
        !self.tenants.is_empty()
    }

    #[cfg(test)]
    pub(crate) fn example(mut keys: Value) -> Self {
        keys["issuer"] = "https://op.example/common/v2.0".into();
        keys["client_id"] = "app".into();
        mortise_sdk::serde_json::from_value(keys).unwrap()
    }
}
