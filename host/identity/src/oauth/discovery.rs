use mortise_model::{GrantType, KeyAlgorithm, Session, scope};
use serde_json::{Value, json};

use super::client_auth::ASSERTION_ALGORITHMS;
use crate::Tenant;
use crate::messages::Locale;

impl Tenant {
    /// One document for OpenID Connect Discovery §3 and RFC 8414 §2.
    pub fn metadata(&self) -> Value {
        use GrantType::{AuthorizationCode, ClientCredentials, DeviceCode, Password, RefreshToken, TokenExchange};
        let confidential = ["client_secret_basic", "client_secret_post", "private_key_jwt"];
        let any_client = [&confidential[..], &["none"]].concat();
        let has_password_client = self.setup.clients.values().any(|client| client.enabled && client.may_use(Password));
        let grants = [AuthorizationCode, RefreshToken, ClientCredentials, DeviceCode, TokenExchange];
        let grants: Vec<_> =
            grants.into_iter().chain(has_password_client.then_some(Password)).map(GrantType::name).collect();
        let mut prompts = vec!["none", "login", "consent", "select_account"];
        prompts.extend(self.settings().registration.open.then_some("create"));
        let scopes = [
            scope::OPENID,
            scope::PROFILE,
            scope::EMAIL,
            scope::GROUPS,
            scope::ROLES,
            scope::PERMISSIONS,
            scope::OFFLINE_ACCESS,
        ];
        let claims = [
            "iss",
            "sub",
            "aud",
            "exp",
            "iat",
            "auth_time",
            "nonce",
            "acr",
            "amr",
            "sid",
            "name",
            "preferred_username",
            "picture",
            "locale",
            "email",
            "email_verified",
            "groups",
            "roles",
            "permissions",
        ];
        json!({
            "issuer": self.issuer(),
            "authorization_endpoint": self.url("/oauth/authorize"),
            "token_endpoint": self.url("/oauth/token"),
            "userinfo_endpoint": self.url("/oauth/userinfo"),
            "jwks_uri": self.url("/.well-known/jwks.json"),
            "introspection_endpoint": self.url("/oauth/introspect"),
            "revocation_endpoint": self.url("/oauth/revoke"),
            "end_session_endpoint": self.url("/oauth/logout"),
            "device_authorization_endpoint": self.url("/oauth/device_authorization"),
            "pushed_authorization_request_endpoint": self.url("/oauth/par"),
            "scopes_supported": scopes,
            "claims_supported": claims,
            "grant_types_supported": grants,
            "prompt_values_supported": prompts,
            "response_types_supported": ["code"],
            "response_modes_supported": ["query", "form_post"],
            "subject_types_supported": ["public"],
            "code_challenge_methods_supported": ["S256"],
            "acr_values_supported": [Session::ONE_FACTOR, Session::TWO_FACTORS],
            "ui_locales_supported": Locale::ALL,
            "id_token_signing_alg_values_supported": KeyAlgorithm::ALL,
            "token_endpoint_auth_methods_supported": any_client,
            "token_endpoint_auth_signing_alg_values_supported": ASSERTION_ALGORITHMS,
            "revocation_endpoint_auth_methods_supported": any_client,
            "revocation_endpoint_auth_signing_alg_values_supported": ASSERTION_ALGORITHMS,
            "introspection_endpoint_auth_methods_supported": confidential,
            "introspection_endpoint_auth_signing_alg_values_supported": ASSERTION_ALGORITHMS,
            "authorization_response_iss_parameter_supported": true,
            "backchannel_logout_supported": true,
            "backchannel_logout_session_supported": true,
            "request_uri_parameter_supported": false,
        })
    }
}
