//! The configuration as an operator writes it, and how a preset fills in the rest.

use std::borrow::Cow;
use std::collections::BTreeMap;

use mortise_sdk::PrivateKey;
use mortise_sdk::claims::Mapping;
use mortise_sdk::oauth::ClientAuth;
use mortise_sdk::prelude::*;
use mortise_sdk::schemars::{Schema, SchemaGenerator};
use mortise_sdk::serde_json::Value;

use crate::Config;
use crate::preset::{Defaults, Preset};

/// An instance's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct ConfigKeys {
    /// A known provider. It sets the defaults of the other keys.
    #[schemars(extend("x-mortise-prominent" = true))]
    preset: Option<Preset>,
    /// The provider's issuer URL, exactly as its discovery document has it. Required, unless the preset is `apple`,
    /// `gitlab` or `google`.
    #[schemars(extend("x-mortise-prominent" = true))]
    issuer: Option<String>,
    /// The client's id.
    client_id: String,
    /// The client's secret; none for a public client.
    client_secret: Option<Secret>,
    /// How the secret is sent. By default the discovery document decides.
    client_auth: Option<ClientAuth>,
    /// For Apple, in place of a secret: the contents of the key's `.p8` file.
    private_key: Option<PrivateKey>,
    /// For Apple: the id of the private key.
    #[schemars(extend("x-mortise-prominent" = true))]
    key_id: Option<String>,
    /// For Apple: the id of the developer team.
    #[schemars(extend("x-mortise-prominent" = true))]
    team_id: Option<String>,
    /// The scopes to ask for. By default `profile` and `email`, or the preset's. `openid` is always among them.
    scopes: Option<Vec<String>>,
    /// Further parameters of the authorization request, such as `prompt`.
    #[serde(default)]
    authorize_params: BTreeMap<String, String>,
    /// Whether an app's `max_age` or `prompt=login` is passed on, and the ID token's `auth_time` checked. By default
    /// it is, except to Google and Apple.
    pass_max_age: Option<bool>,
    /// For a multi-tenant issuer of Microsoft Entra: the ids of the tenants whose people may sign in.
    #[serde(default)]
    tenants: Vec<String>,
    /// Whether to add the claims of the userinfo endpoint to those of the ID token. By default they are added, except
    /// with the preset `entra`.
    userinfo: Option<bool>,
    /// Whether to add the claims of the access token, which must then be a JWT. By default they are added only with
    /// the preset `keycloak`.
    access_token_claims: Option<bool>,
    /// Whether the provider may end sessions here, by posting to `/plugins/strategies/{id}/backchannel-logout`.
    #[serde(default)]
    backchannel_logout: bool,
    /// The claim that names a person for good. By default `sub`, or `oid` with the preset `entra`.
    subject_claim: Option<String>,
    /// Which claims fill the profile.
    #[serde(default)]
    claims: ClaimKeys,
    /// Claims that a person must have, each with its value or a list of allowed values.
    #[serde(default)]
    required_claims: BTreeMap<String, Value>,
}

// The keys of a `Mapping`, in which one that is left out can be told from one that is set to the usual default.
#[derive(Default, Deserialize, JsonSchema)]
struct ClaimKeys {
    /// The claim with the username. By default `preferred_username`, or `nickname` with the preset `gitlab`.
    username: Option<String>,
    /// The claim with the name to show. By default `name`.
    name: Option<String>,
    /// The claim with the email address. By default `email`.
    email: Option<String>,
    /// The claim that says whether the address is verified. By default `email_verified`, or `xms_edov` with the preset
    /// `entra`, but only if the address is read from `email`.
    email_verified: Option<String>,
    /// The claim with the URL of a picture. By default `picture`.
    picture: Option<String>,
    /// The claim with the groups: a list, or one name. By default `groups`, or `realm_access.roles` with the preset
    /// `keycloak`.
    groups: Option<String>,
    /// Further claims to keep as attributes.
    #[serde(default)]
    attributes: Vec<String>,
}

impl ClaimKeys {
    fn laid_over(self, mut mapping: Mapping) -> Mapping {
        mapping.username = self.username.unwrap_or(mapping.username);
        mapping.name = self.name.unwrap_or(mapping.name);
        mapping.email = self.email.unwrap_or(mapping.email);
        mapping.picture = self.picture.unwrap_or(mapping.picture);
        mapping.groups = self.groups.unwrap_or(mapping.groups);
        mapping.attributes = self.attributes;

        // A preset's flag vouches for `email` and for no other claim.
        if self.email_verified.is_some() || mapping.email != "email" {
            mapping.email_verified = self.email_verified;
        }
        mapping
    }
}

impl ConfigKeys {
    /// Empty if there is none, which the check reports.
    fn issuer(&self) -> String {
        let Some(preset) = self.preset else { return self.issuer.clone().unwrap_or_default() };
        let default = preset.default_issuer(!self.tenants.is_empty());
        self.issuer.as_deref().or(default).map(|issuer| preset.spell_issuer(issuer)).unwrap_or_default()
    }

    /// Google's `hd` parameter narrows its list of accounts. It is only a hint: `required_claims` does the checking.
    fn hosted_domain_hint(&self) -> Option<String> {
        if self.preset != Some(Preset::Google) {
            return None;
        }
        let domains = self.required_claims.get("hd")?;
        Some(domains.as_str().unwrap_or("*").to_owned())
    }
}

impl From<ConfigKeys> for Config {
    fn from(keys: ConfigKeys) -> Self {
        let issuer = keys.issuer();
        let defaults = keys.preset.map_or_else(Defaults::default, |preset| preset.defaults(&issuer));
        let default_scopes = defaults.scopes.into_iter().map(str::to_owned).collect();

        let mut authorize_params = BTreeMap::new();
        for (name, value) in defaults.authorize_params {
            authorize_params.insert(name.to_owned(), value.to_owned());
        }
        if let Some(domain) = keys.hosted_domain_hint() {
            authorize_params.insert("hd".to_owned(), domain);
        }
        authorize_params.extend(keys.authorize_params);

        Self {
            preset: keys.preset,
            issuer,
            client_id: keys.client_id,
            client_secret: keys.client_secret,
            client_auth: keys.client_auth,
            private_key: keys.private_key,
            key_id: keys.key_id,
            team_id: keys.team_id,
            scopes: keys.scopes.unwrap_or(default_scopes),
            authorize_params,
            pass_max_age: keys.pass_max_age,
            tenants: keys.tenants,
            userinfo: keys.userinfo.unwrap_or(defaults.userinfo),
            access_token_claims: keys.access_token_claims.unwrap_or(defaults.access_token_claims),
            backchannel_logout: keys.backchannel_logout,
            subject_claim: keys.subject_claim.unwrap_or_else(|| defaults.subject_claim.to_owned()),
            claims: keys.claims.laid_over(defaults.claims),
            required_claims: keys.required_claims,
        }
    }
}

impl JsonSchema for Config {
    fn schema_name() -> Cow<'static, str> {
        "Config".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        ConfigKeys::json_schema(generator)
    }
}
