use std::collections::BTreeMap;

use mortise_sdk::claims::Mapping;
use mortise_sdk::jwt::{ALGORITHMS, Keys};
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::Value;

const MAX_LEEWAY_SECONDS: u32 = 300;

/// An instance's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct Config {
    /// The value of a token's `iss`.
    pub(crate) issuer: String,
    /// Also accepts a token with no `iss` at all, as Laravel Passport issues them.
    #[serde(default)]
    pub(crate) allow_missing_issuer: bool,
    /// A value that a token's `aud` must have.
    pub(crate) audience: String,
    /// The URL of the issuer's key set. Give this or `public_key`.
    jwks_url: Option<String>,
    /// The issuer's public key in PEM form. Give this or `jwks_url`.
    public_key: Option<String>,
    /// The signature algorithms to accept.
    #[serde(default = "default_algorithms")]
    pub(crate) algorithms: Vec<String>,
    /// How far the issuer's clock may be off.
    #[serde(default = "default_leeway_seconds")]
    pub(crate) leeway_seconds: u32,
    /// The claim that names a person for good.
    #[serde(default = "default_subject_claim")]
    pub(crate) subject_claim: String,
    /// Which claims fill the profile.
    #[serde(default)]
    pub(crate) claims: Mapping,
    /// Claims that a token must have, each with its value or a list of allowed values.
    #[serde(default)]
    pub(crate) required_claims: BTreeMap<String, Value>,
}

fn default_algorithms() -> Vec<String> {
    vec!["RS256".to_owned()]
}

fn default_leeway_seconds() -> u32 {
    60
}

fn default_subject_claim() -> String {
    "sub".to_owned()
}

impl Config {
    pub(crate) fn check(&self) -> Result<(), Problem> {
        require_text("issuer", &self.issuer)?;
        require_text("audience", &self.audience)?;
        require_text("subject_claim", &self.subject_claim)?;

        if self.algorithms.is_empty() || !self.algorithms.iter().all(|name| ALGORITHMS.contains(&name.as_str())) {
            return Err(Problem::new("algorithms", format!("must be one or more of {}", ALGORITHMS.join(", "))));
        }
        if self.leeway_seconds > MAX_LEEWAY_SECONDS {
            return Err(Problem::new("leeway_seconds", format!("must be at most {MAX_LEEWAY_SECONDS}")));
        }

        self.keys()?;
        Ok(())
    }

    pub(crate) fn keys(&self) -> Result<Keys, Problem> {
        match (self.jwks_url.as_deref(), self.public_key.as_deref().map(str::trim)) {
            (Some(url), None) => {
                let without_query = url.split_once('?').map_or(url, |(address, _)| address);
                BaseUrl::parse(without_query).map_err(|message| Problem::new("jwks_url", message))?;
                Ok(Keys::JwksUrl(url.to_owned()))
            }
            (None, Some(pem)) if is_public_key(pem) => Ok(Keys::Pem(pem.to_owned())),
            (None, Some(_)) => Err(Problem::new("public_key", "must be a public key in PEM form, and nothing else")),
            (Some(_), Some(_)) => Err(Problem::new("public_key", "cannot be given together with jwks_url")),
            (None, None) => Err(Problem::new("jwks_url", "or public_key is required")),
        }
    }
}

fn require_text(key: &str, value: &str) -> Result<(), Problem> {
    if value.trim().is_empty() {
        return Err(Problem::new(key, "must not be empty"));
    }
    Ok(())
}

/// A private key is refused because this field is not kept secret.
fn is_public_key(pem: &str) -> bool {
    let has_header = pem.starts_with("-----BEGIN PUBLIC KEY-----") || pem.starts_with("-----BEGIN RSA PUBLIC KEY-----");
    has_header && pem.ends_with("PUBLIC KEY-----") && !pem.contains("PRIVATE KEY")
}
