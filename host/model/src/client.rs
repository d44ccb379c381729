//! An application that asks for tokens, and what it is allowed.

mod checks;
mod saml;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::saml::{AcsIndex, NameIdFormat, SamlApp, SamlSigning};
use crate::{
    ClientId, InstanceId, JsonObject, KeyAlgorithm, RoleId, Scopes, Secret, Span, UserId, origin, redirect_uri, scope,
};

/// A way for a client to get tokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum GrantType {
    AuthorizationCode,
    RefreshToken,
    ClientCredentials,
    Password,
    #[serde(alias = "urn:ietf:params:oauth:grant-type:device_code")]
    DeviceCode,
    #[serde(alias = "urn:ietf:params:oauth:grant-type:token-exchange")]
    TokenExchange,
}

impl GrantType {
    /// The value of the `grant_type` parameter.
    pub fn name(self) -> &'static str {
        match self {
            Self::AuthorizationCode => "authorization_code",
            Self::RefreshToken => "refresh_token",
            Self::ClientCredentials => "client_credentials",
            Self::Password => "password",
            Self::DeviceCode => "urn:ietf:params:oauth:grant-type:device_code",
            Self::TokenExchange => "urn:ietf:params:oauth:grant-type:token-exchange",
        }
    }
}

/// How a client's access tokens are signed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub enum TokenAlgorithm {
    #[default]
    RS256,
    ES256,
    EdDSA,
    /// With the client's `access_token_secret`.
    HS256,
}

impl TokenAlgorithm {
    /// The tenant's key to sign with; none for a shared secret.
    pub fn key(self) -> Option<KeyAlgorithm> {
        match self {
            Self::RS256 => Some(KeyAlgorithm::RS256),
            Self::ES256 => Some(KeyAlgorithm::ES256),
            Self::EdDSA => Some(KeyAlgorithm::EdDSA),
            Self::HS256 => None,
        }
    }
}

/// The `typ` in the header of a client's access tokens.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub enum AccessTokenType {
    #[default]
    #[serde(rename = "at+jwt")]
    AtJwt,
    #[serde(rename = "JWT")]
    Jwt,
}

impl AccessTokenType {
    fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

/// An application that asks for tokens.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Client {
    #[schema(value_type = String)]
    pub id: ClientId,
    /// The name that people see; by default the id.
    pub name: Option<String>,
    pub enabled: bool,
    /// Where people open it. With one, it is listed among their apps.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub home_url: Option<String>,
    /// The secret with which it authenticates. It is never shown again.
    #[serde(skip_serializing)]
    #[schema(write_only)]
    pub secret: Option<Secret>,
    /// A second secret that works as well, for rotation.
    #[serde(skip_serializing)]
    #[schema(write_only)]
    pub previous_secret: Option<Secret>,
    /// A public client has no credentials and must use PKCE.
    pub public: bool,
    /// A JSON Web Key Set with which it authenticates by `private_key_jwt`.
    #[schema(value_type = Option<Object>)]
    pub jwks: Option<JsonObject>,
    /// Where that key set is published.
    pub jwks_uri: Option<String>,
    pub grants: Vec<GrantType>,
    /// The scopes that it may ask for.
    pub scopes: Scopes,
    pub redirect_uris: Vec<String>,
    /// Whether the addresses that people return to may use `http` on other hosts than loopback.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub allow_http: bool,
    pub post_logout_redirect_uris: Vec<String>,
    /// Where logout tokens are posted.
    pub backchannel_logout_uri: Option<String>,
    /// The page that a browser loads in a frame when it signs out, with `iss` and `sid`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frontchannel_logout_uri: Option<String>,
    /// Origins that may call the OAuth routes from a browser, besides those of its redirect URIs.
    pub allowed_origins: Vec<String>,
    /// The `aud` of its access tokens; by default its id.
    pub audience: Vec<String>,
    /// The values that it may send as `resource`, besides its audience.
    pub resources: Vec<String>,
    pub access_token_alg: TokenAlgorithm,
    /// The `typ` of its access tokens. `JWT` is for an API that refuses `at+jwt`; give it an `audience` too.
    #[serde(skip_serializing_if = "AccessTokenType::is_default")]
    pub access_token_typ: AccessTokenType,
    /// The key for `HS256`, of 32 bytes or more.
    #[serde(skip_serializing)]
    #[schema(write_only)]
    pub access_token_secret: Option<Secret>,
    pub id_token_alg: KeyAlgorithm,
    /// Whether its ID tokens leave the claims of scopes, such as `email`, to userinfo.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub minimal_id_token: bool,
    /// Whether a member of several organizations is asked to choose one, if the request names none.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub choose_organization: bool,
    pub access_token_ttl: Span,
    pub id_token_ttl: Span,
    pub refresh_token_ttl: Span,
    /// For how long a spent refresh token still gets the same successor.
    pub refresh_retry_window: Span,
    /// Whether the scope `offline_access` gives it a refresh token that outlives the person's sign-out.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub offline: bool,
    /// When offline access ends, however often it is used; by default after 90 days.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offline_ttl: Option<Span>,
    /// Whether people are asked before it gets a token.
    pub consent: bool,
    /// Whether its authorization requests must be pushed first.
    pub require_pushed_requests: bool,
    /// Whether its users need a second factor.
    pub require_second_factor: bool,
    /// If set, the only instances through which people sign in to it. Second factors need not be named.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<String>)]
    pub sign_in_instances: Vec<InstanceId>,
    /// If set, only users in one of these groups may sign in to it.
    pub require_groups: Vec<String>,
    /// If set, only users with one of these roles may sign in to it.
    #[schema(value_type = Vec<String>)]
    pub require_roles: Vec<RoleId>,
    /// If set, the only groups that its tokens name. A final `*` matches any ending.
    pub visible_groups: Option<Vec<String>>,
    /// Claims to add to its tokens, each naming the user attribute that fills it.
    pub claims: BTreeMap<String, String>,
    /// The roles of its own tokens, from the client credentials grant.
    #[schema(value_type = Vec<String>)]
    pub roles: Vec<RoleId>,
    /// The ID of the user whom its tokens from the client credentials grant name. Only an admin can set it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub acts_as: Option<UserId>,
    /// The instances whose issuers' tokens it may exchange.
    #[schema(value_type = Vec<String>)]
    pub exchange_instances: Vec<InstanceId>,
    /// Set if people sign in to it by SAML.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub saml: Option<Box<SamlApp>>,
}

impl Default for Client {
    fn default() -> Self {
        Self {
            id: ClientId::default(),
            name: None,
            enabled: true,
            home_url: None,
            secret: None,
            previous_secret: None,
            public: false,
            jwks: None,
            jwks_uri: None,
            grants: vec![GrantType::AuthorizationCode, GrantType::RefreshToken],
            scopes: [scope::OPENID, scope::PROFILE, scope::EMAIL, scope::OFFLINE_ACCESS].into_iter().collect(),
            redirect_uris: Vec::new(),
            allow_http: false,
            post_logout_redirect_uris: Vec::new(),
            backchannel_logout_uri: None,
            frontchannel_logout_uri: None,
            allowed_origins: Vec::new(),
            audience: Vec::new(),
            resources: Vec::new(),
            access_token_alg: TokenAlgorithm::default(),
            access_token_typ: AccessTokenType::default(),
            access_token_secret: None,
            id_token_alg: KeyAlgorithm::default(),
            minimal_id_token: false,
            choose_organization: false,
            access_token_ttl: Span::minutes(15),
            id_token_ttl: Span::minutes(15),
            refresh_token_ttl: Span::days(7),
            refresh_retry_window: Span::ZERO,
            offline: false,
            offline_ttl: None,
            consent: false,
            require_pushed_requests: false,
            require_second_factor: false,
            sign_in_instances: Vec::new(),
            require_groups: Vec::new(),
            require_roles: Vec::new(),
            visible_groups: None,
            claims: BTreeMap::new(),
            roles: Vec::new(),
            acts_as: None,
            exchange_instances: Vec::new(),
            saml: None,
        }
    }
}

impl Client {
    /// The built-in client of the first-party API.
    pub const APP: &str = "app";
    /// The subject of `mortise admin-token`. No client or user can take this id.
    pub const CLI: &str = "mortise-cli";

    /// Claims that only Mortise sets.
    pub const RESERVED_CLAIMS: [&str; 29] = [
        "iss",
        "sub",
        "aud",
        "exp",
        "nbf",
        "iat",
        "jti",
        "azp",
        "nonce",
        "auth_time",
        "amr",
        "acr",
        "sid",
        "at_hash",
        "c_hash",
        "scope",
        "client_id",
        "grant_id",
        "cnf",
        "act",
        "events",
        "active",
        "email",
        "email_verified",
        "name",
        "preferred_username",
        "groups",
        "roles",
        "permissions",
    ];

    pub fn app() -> Self {
        use scope::{EMAIL, LOGIN, PERMISSIONS, PROFILE, ROLES};
        Self {
            id: ClientId::app(),
            public: true,
            grants: vec![GrantType::RefreshToken],
            scopes: [LOGIN, PROFILE, EMAIL, ROLES, PERMISSIONS].into_iter().collect(),
            ..Self::default()
        }
    }

    pub fn display_name(&self) -> &str {
        self.name.as_deref().unwrap_or(self.id.as_str())
    }

    pub fn may_use(&self, grant: GrantType) -> bool {
        self.grants.contains(&grant) && !self.is_saml_only()
    }

    /// Whether nothing but SAML is set up for it. The grants that every client has by default then do not count.
    pub fn is_saml_only(&self) -> bool {
        let is_default = |grant: &GrantType| matches!(grant, GrantType::AuthorizationCode | GrantType::RefreshToken);
        self.saml.is_some() && self.redirect_uris.is_empty() && self.grants.iter().all(is_default)
    }

    /// Whether people can open it from the list of their apps.
    pub fn is_launchable(&self) -> bool {
        match &self.saml {
            Some(app) => app.idp_initiated || self.home_url.is_some(),
            None => self.home_url.is_some() && self.may_use(GrantType::AuthorizationCode),
        }
    }

    /// Whether a first factor at this instance serves for it.
    pub fn allows_instance(&self, instance: &InstanceId) -> bool {
        self.sign_in_instances.is_empty() || self.sign_in_instances.contains(instance)
    }

    /// Whether it can be given offline access (OIDC Core §11).
    pub fn allows_offline_access(&self) -> bool {
        self.offline && self.may_use(GrantType::RefreshToken)
    }

    /// `offline = true` brings its scope along, so that it need not be listed too.
    pub fn allows_scope(&self, name: &str) -> bool {
        self.scopes.has(name) || (self.offline && name == scope::OFFLINE_ACCESS)
    }

    /// All for which [`Self::allows_scope`] holds.
    pub fn grantable_scopes(&self) -> Scopes {
        self.scopes.iter().chain([scope::OFFLINE_ACCESS]).filter(|name| self.allows_scope(name)).collect()
    }

    pub fn offline_lifetime(&self) -> Span {
        self.offline_ttl.unwrap_or(Span::days(90))
    }

    pub fn has_keys(&self) -> bool {
        self.jwks.is_some() || self.jwks_uri.is_some()
    }

    /// Whether its tokens can act on Mortise itself, with roles of their own, or as a user who has not signed in.
    pub fn is_privileged(&self) -> bool {
        self.scopes.opens_own_routes() || !self.roles.is_empty() || self.acts_as.is_some()
    }

    /// Whether its access tokens can have this audience. The strategy flows make audiences of scopes.
    pub fn lists_audience(&self, name: &str) -> bool {
        self.audience.iter().chain(&self.resources).any(|listed| listed == name) || self.scopes.has(name)
    }

    pub fn allows_redirect(&self, uri: &str) -> bool {
        self.is_among(&self.redirect_uris, uri)
    }

    pub fn allows_post_logout_redirect(&self, uri: &str) -> bool {
        self.is_among(&self.post_logout_redirect_uris, uri)
    }

    /// RFC 9700 §2.1: exact matching, except for the port of a native app.
    fn is_among(&self, uris: &[String], uri: &str) -> bool {
        uris.iter().any(|registered| {
            registered == uri || (self.public && redirect_uri::differs_only_in_loopback_port(registered, uri))
        })
    }

    /// The origins from which its pages call the OAuth routes. Where it may return to any port, it may call from any.
    pub fn origins(&self) -> Vec<String> {
        let uris = self.redirect_uris.iter().chain(&self.allowed_origins);
        let mut origins: Vec<String> = uris.map(String::as_str).filter_map(origin::of).collect();
        if self.public {
            origins.extend(self.redirect_uris.iter().map(String::as_str).filter_map(origin::on_any_loopback_port));
        }
        origins
    }

    pub fn shows_group(&self, group: &str) -> bool {
        let Some(patterns) = &self.visible_groups else { return true };
        patterns.iter().any(|pattern| match pattern.strip_suffix('*') {
            Some(prefix) => group.starts_with(prefix),
            None => pattern == group,
        })
    }
}
