use std::collections::BTreeMap;

use mortise_sdk::prelude::*;

use crate::provider::Provider;

const LOOPBACK_HOSTS: [&str; 3] = ["localhost", "127.0.0.1", "[::1]"];

/// An instance's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct Config {
    /// Where the provider publishes its metadata. New certificates are picked up from there.
    #[schemars(extend("x-mortise-prominent" = true))]
    pub(crate) metadata_url: Option<String>,
    /// The text of the provider's metadata file, if it has no URL.
    #[schemars(extend("x-mortise-prominent" = true, "contentMediaType" = "application/samlmetadata+xml"))]
    pub(crate) metadata: Option<String>,
    /// The provider's entity ID, which its metadata must then have. With it, the metadata's URL can change later.
    pub(crate) provider_entity_id: Option<String>,
    /// The entity ID by which the provider knows this instance. By default the URL of the instance's own metadata.
    pub(crate) entity_id: Option<String>,
    /// The attribute that names a person for good. By default Entra's object id, or else the NameID.
    pub(crate) subject_attribute: Option<String>,
    /// Whether a NameID in the email format may name a person. Whoever gets the address later then gets the account.
    #[serde(default)]
    pub(crate) allow_email_subject: bool,
    /// The URI of the NameID format to ask for. By default the provider chooses.
    pub(crate) name_id_format: Option<String>,
    /// The URIs of authentication contexts to ask for, one of which the assertion must have.
    #[serde(default)]
    pub(crate) authn_contexts: Vec<String>,
    /// Which attribute fills which part of the profile.
    #[serde(default)]
    pub(crate) attributes: Mapping,
    /// Whether the provider's email addresses count as verified.
    #[serde(default)]
    pub(crate) trust_email: bool,
    /// Attributes that a person must have, each with one of these values.
    #[serde(default)]
    pub(crate) required_attributes: BTreeMap<String, Vec<String>>,
    /// Whether requests are signed. They are anyway if the provider's metadata asks for it.
    #[serde(default = "yes")]
    pub(crate) sign_requests: bool,
    /// Whether to offer the provider a key for encryption, and to refuse assertions that are not encrypted.
    #[serde(default)]
    pub(crate) require_encryption: bool,
    /// Whether to accept signatures and digests with SHA-1, which is broken.
    #[serde(default)]
    pub(crate) allow_sha1: bool,
    /// Whether a sign-in may start at the provider, such as from a tile in its portal.
    #[serde(default)]
    pub(crate) provider_initiated: bool,
    /// Whether the provider may end sessions here with a signed logout request.
    #[serde(default)]
    pub(crate) single_logout: bool,
}

/// Without a name, the usual ones are tried. An empty name reads nothing.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Mapping {
    /// The attribute with the username.
    pub(crate) username: Option<String>,
    /// The attribute with the name to show.
    pub(crate) name: Option<String>,
    /// The attribute with the given name.
    pub(crate) given_name: Option<String>,
    /// The attribute with the family name.
    pub(crate) family_name: Option<String>,
    /// The attribute with the email address.
    pub(crate) email: Option<String>,
    /// The attribute with the groups.
    pub(crate) groups: Option<String>,
    /// Further attributes to keep: each name here, with the provider's name for it.
    pub(crate) further: BTreeMap<String, String>,
}

fn yes() -> bool {
    true
}

impl Config {
    pub(crate) fn check(&self) -> Result<(), Problem> {
        match (&self.metadata_url, &self.metadata) {
            (Some(url), None) => check_metadata_url(url)?,
            (None, Some(text)) => {
                Provider::parse(self, text).map_err(|cause| Problem::new("metadata", cause))?;
            }
            (None, None) => return Err(Problem::new("metadata_url", "or `metadata` is required")),
            (Some(_), Some(_)) => return Err(Problem::new("metadata", "cannot be set together with `metadata_url`")),
        }

        for (key, value) in [
            ("provider_entity_id", &self.provider_entity_id),
            ("entity_id", &self.entity_id),
            ("subject_attribute", &self.subject_attribute),
            ("name_id_format", &self.name_id_format),
        ] {
            if value.as_ref().is_some_and(|value| value.trim().is_empty()) {
                return Err(Problem::new(key, "must not be empty"));
            }
        }
        Ok(())
    }

    /// The provider, followed by the setting that changes which person a subject names.
    pub(crate) fn authority(&self) -> Option<String> {
        let mut authority = match (&self.provider_entity_id, &self.metadata) {
            (Some(entity_id), _) => entity_id.clone(),
            (None, Some(text)) => Provider::parse(self, text).ok()?.entity_id,
            (None, None) => self.metadata_url.clone()?,
        };
        if let Some(attribute) = &self.subject_attribute {
            authority.push_str(" subject_attribute=");
            authority.push_str(attribute);
        }
        Some(authority)
    }
}

/// Whoever can change the metadata on its way can sign in as anyone, so it must come over TLS.
fn check_metadata_url(url: &str) -> Result<(), Problem> {
    let without_query = url.split('?').next().unwrap_or_default();
    let base = BaseUrl::parse(without_query).map_err(|cause| Problem::new("metadata_url", cause))?;
    let Some(rest) = base.as_str().strip_prefix("http://") else { return Ok(()) };

    let authority = rest.split('/').next().unwrap_or_default();
    let host = authority.rsplit_once(':').map_or(authority, |(host, _)| host);
    if !LOOPBACK_HOSTS.contains(&host) && !LOOPBACK_HOSTS.contains(&authority) {
        return Err(Problem::new("metadata_url", "must start with https://, unless it is on this machine"));
    }
    Ok(())
}
