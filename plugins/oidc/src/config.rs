use std::collections::BTreeMap;

use mortise_sdk::PrivateKey;
use mortise_sdk::claims::Mapping;
use mortise_sdk::oauth::{self, ClientAuth, RESERVED_PARAMS};
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::Value;

use crate::apple;
use crate::config_keys::ConfigKeys;
use crate::preset::{GOOGLE_ISSUER, Preset};

/// An instance's configuration, with its preset's defaults filled in. `ConfigKeys` describes each key.
#[derive(Deserialize)]
#[serde(from = "ConfigKeys")]
pub struct Config {
    pub(crate) preset: Option<Preset>,
    pub(crate) issuer: String,
    pub(crate) client_id: String,
    pub(crate) client_secret: Option<Secret>,
    pub(crate) client_auth: Option<ClientAuth>,
    pub(crate) private_key: Option<PrivateKey>,
    pub(crate) key_id: Option<String>,
    pub(crate) team_id: Option<String>,
    pub(crate) scopes: Vec<String>,
    pub(crate) authorize_params: BTreeMap<String, String>,
    pub(crate) pass_max_age: Option<bool>,
    pub(crate) tenants: Vec<String>,
    pub(crate) userinfo: bool,
    pub(crate) access_token_claims: bool,
    pub(crate) backchannel_logout: bool,
    pub(crate) subject_claim: String,
    pub(crate) claims: Mapping,
    pub(crate) required_claims: BTreeMap<String, Value>,
}

fn is_tenant_id(id: &str) -> bool {
    !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}

impl Config {
    pub(crate) fn check(&self) -> Result<(), Problem> {
        if self.issuer.is_empty() {
            return Err(Problem::new("issuer", "is required"));
        }
        BaseUrl::parse(&self.issuer).map_err(|message| Problem::new("issuer", message))?;
        if self.issuer.contains(['{', '}']) || self.issuer.contains("/.well-known/") {
            return Err(Problem::new("issuer", "must be the URL that precedes /.well-known/openid-configuration"));
        }

        oauth::check_client(&self.client_id, self.client_secret.as_ref())?;
        apple::check_keys(self)?;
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

    /// Google and Apple cannot be made to ask for the password again, and by default Google sends no `auth_time`.
    pub(crate) fn passes_max_age(&self) -> bool {
        self.pass_max_age.unwrap_or(!self.is_google() && !self.is_apple())
    }

    /// Whether the operator lets an old session at the provider pass for a new sign-in.
    pub(crate) fn waives_max_age(&self) -> bool {
        self.pass_max_age == Some(false)
    }

    pub(crate) fn is_google(&self) -> bool {
        self.preset == Some(Preset::Google) || self.issuer == GOOGLE_ISSUER
    }

    pub(crate) fn is_apple(&self) -> bool {
        self.preset == Some(Preset::Apple)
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
