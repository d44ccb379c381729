//! What a provider says about itself (OpenID Connect Discovery §3 and §4).

use mortise_sdk::http::Request;
use mortise_sdk::oauth::{Client, ClientAuth};
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::{self, Value};
use mortise_sdk::{jwt, storage};

use crate::Config;

/// What Microsoft Entra's multi-tenant documents have in their issuer in place of a tenant.
const PLACEHOLDER: &str = "{tenantid}";

const CACHE_SECONDS: u32 = 600;

#[derive(Serialize, Deserialize)]
pub struct Provider {
    pub issuer: String,
    pub jwks_uri: String,
    authorization_endpoint: String,
    token_endpoint: String,
    userinfo_endpoint: Option<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    id_token_signing_alg_values_supported: Option<Vec<String>>,
    authorization_response_iss_parameter_supported: Option<bool>,
}

impl Provider {
    pub fn discover(config: &Config) -> Result<Self> {
        let url = format!("{}/.well-known/openid-configuration", config.issuer.trim_end_matches('/'));
        let cached = storage::get(&url).and_then(|json| serde_json::from_slice::<Self>(&json).ok());
        // The configuration may have changed since the document was stored.
        if let Some(provider) = cached.filter(|provider| provider.check(config).is_ok()) {
            return Ok(provider);
        }
        let provider: Self = Request::get(&url).header("accept", "application/json").send()?.success()?.json()?;
        provider.check(config)?;
        if let Ok(json) = serde_json::to_vec(&provider) {
            storage::set(&url, &json, CACHE_SECONDS);
        }
        Ok(provider)
    }

    fn check(&self, config: &Config) -> Result<()> {
        // Discovery §4.3: the issuer must be the one asked for. A template may differ in the tenant's segment.
        let matches = match (self.issuer.split_once(PLACEHOLDER), config.is_multi_tenant()) {
            (None, false) => self.issuer == config.issuer,
            (Some((before, after)), true) => {
                let segment = config.issuer.strip_prefix(before).and_then(|rest| rest.strip_suffix(after));
                let is_in_path = before.ends_with('/') && BaseUrl::parse(before).is_ok();
                is_in_path && segment.is_some_and(|segment| !segment.is_empty() && !segment.contains('/'))
            }
            (Some(_), false) => {
                return Err(Error::bad_configuration("tenants", "is required by a multi-tenant issuer"));
            }
            (None, true) => return Err(Error::bad_configuration("tenants", "applies only to a multi-tenant issuer")),
        };
        if !matches {
            let named: String = self.issuer.chars().take(200).collect();
            return Err(Error::bad_configuration("issuer", format!("differs from the provider's own, {named:?}")));
        }

        let allows_http = config.issuer.starts_with("http://");
        let is_safe = |url: &String| url.starts_with("https://") || (allows_http && url.starts_with("http://"));
        let endpoints = [&self.authorization_endpoint, &self.token_endpoint, &self.jwks_uri];
        if !endpoints.into_iter().chain(&self.userinfo_endpoint).all(is_safe) {
            return Err(Error::unavailable("the discovery document has an endpoint that is not an https URL"));
        }
        if self.algorithms().is_empty() {
            return Err(Error::bad_configuration("issuer", "signs ID tokens with no supported public-key algorithm"));
        }
        Ok(())
    }

    /// The issuer of one tenant of a multi-tenant provider.
    pub fn issuer_of(&self, tenant: &str) -> String {
        self.issuer.replace(PLACEHOLDER, &tenant.to_ascii_lowercase())
    }

    /// What an ID token may be signed with: never `none`, nor the client's secret.
    pub fn algorithms(&self) -> Vec<&'static str> {
        let Some(offered) = &self.id_token_signing_alg_values_supported else { return vec!["RS256"] };
        jwt::ALGORITHMS.iter().copied().filter(|known| offered.iter().any(|name| name.as_str() == *known)).collect()
    }

    pub fn client(&self, config: &Config) -> Client {
        let secret = config.client_secret.as_ref();
        let mut client = Client::new(&config.client_id, secret, &self.authorization_endpoint, &self.token_endpoint);
        if !config.scopes.iter().any(|scope| scope == "openid") {
            client.scopes.push("openid".to_owned());
        }
        client.scopes.extend_from_slice(&config.scopes);
        client.params.extend(config.authorize_params.clone());
        client.issuers.push(config.issuer.clone());
        client.issuers.extend(config.tenants.iter().map(|tenant| self.issuer_of(tenant)));
        client.requires_iss = self.authorization_response_iss_parameter_supported == Some(true);
        client.auth = config.client_auth.unwrap_or_else(|| self.client_auth());
        client
    }

    /// Basic is the default (Discovery §3).
    fn client_auth(&self) -> ClientAuth {
        let offers =
            |method: &str| self.token_endpoint_auth_methods_supported.iter().flatten().any(|name| name == method);
        if offers("client_secret_post") && !offers("client_secret_basic") {
            ClientAuth::Body
        } else {
            ClientAuth::Basic
        }
    }

    /// The claims of the userinfo endpoint, if the provider has one.
    pub fn userinfo(&self, access_token: &str) -> Result<Option<Value>> {
        let Some(url) = &self.userinfo_endpoint else { return Ok(None) };
        let request = Request::get(url).bearer(access_token).header("accept", "application/json");
        Ok(Some(request.send()?.success()?.json()?))
    }

    #[cfg(test)]
    pub fn example(issuer: &str) -> Self {
        Self {
            issuer: issuer.to_owned(),
            jwks_uri: "https://op.example/keys".to_owned(),
            authorization_endpoint: "https://op.example/auth".to_owned(),
            token_endpoint: "https://op.example/token".to_owned(),
            userinfo_endpoint: None,
            token_endpoint_auth_methods_supported: None,
            id_token_signing_alg_values_supported: None,
            authorization_response_iss_parameter_supported: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use mortise_sdk::serde_json::json;

    use super::*;

    #[test]
    fn the_issuer_must_match_exactly() {
        let fits = |issuer: &str| Provider::example(issuer).check(&Config::example(json!({}))).is_ok();
        assert!(fits("https://op.example/common/v2.0"));
        assert!(!fits("https://op.example/common/v2.0/"));
        assert!(!fits("https://op.example/{tenantid}/v2.0"));
    }

    #[test]
    fn a_template_stands_for_one_segment_of_the_path() {
        let config = Config::example(json!({ "tenants": ["t1"] }));
        let fits = |issuer: &str| Provider::example(issuer).check(&config).is_ok();
        assert!(fits("https://op.example/{tenantid}/v2.0"));
        assert!(!fits("https://other.example/{tenantid}/v2.0"));
        assert!(!fits("https://{tenantid}/common/v2.0"));
        assert!(!fits("https://op.example/common/v2.0"));
    }

    #[test]
    fn a_document_cannot_weaken_the_protocol() {
        let config = Config::example(json!({}));
        let plain = Provider { token_endpoint: "http://op.example/token".into(), ..Provider::example(&config.issuer) };
        assert!(plain.check(&config).is_err());

        let weak = Some(vec!["none".to_owned(), "HS256".to_owned()]);
        let weak = Provider { id_token_signing_alg_values_supported: weak, ..Provider::example(&config.issuer) };
        assert!(weak.check(&config).is_err());
    }
}
