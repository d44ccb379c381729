//! What a client that speaks SAML 2.0 is sent, and where.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::settings::check_web_url;
use crate::{Invalid, check_text, redirect_uri};

/// SAML Core §8.3.6.
const MAX_ENTITY_ID_CHARS: usize = 1024;
const MAX_ACS_URLS: usize = 50;
const MAX_CERTIFICATES_BYTES: usize = 16 * 1024;

/// The kind of name by which an app knows a person (SAML Core §8.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum NameIdFormat {
    #[default]
    Persistent,
    Email,
    /// A new random one at each sign-in.
    Transient,
    Unspecified,
}

/// What is signed in a response.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SamlSigning {
    #[default]
    Assertion,
    Response,
    Both,
}

/// The number by which an app's requests name one of its ACS URLs (SAML Metadata §2.2.3).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct AcsIndex {
    pub index: u16,
    pub url: String,
}

/// A SAML service provider.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SamlApp {
    /// The name that it gives itself. It is the audience of its assertions.
    pub entity_id: String,
    /// Where assertions are posted. The first serves unless a request names another.
    pub acs_urls: Vec<String>,
    /// The numbers by which its requests name those URLs. By default they count from 0.
    pub acs_indexes: Vec<AcsIndex>,
    /// Its certificates in PEM. With one, its requests must be signed.
    pub certificates: Option<String>,
    /// Where its requests to sign out are answered.
    pub logout_url: Option<String>,
    /// Whether that answer is posted, and not sent by a redirect.
    pub logout_by_post: bool,
    pub sign: SamlSigning,
    pub name_id_format: NameIdFormat,
    /// The claim that fills the NameID. By default the format decides.
    pub name_id: Option<String>,
    /// Attribute names, each with the claim that fills it. By default, every claim of the client's scopes.
    pub attributes: BTreeMap<String, String>,
    /// For an attribute, what is sent in place of each value. A value that is not listed is left out.
    pub attribute_values: BTreeMap<String, BTreeMap<String, String>>,
    /// Whether a sign-in can begin here, without a request from the app.
    pub idp_initiated: bool,
    /// The `RelayState` of such a sign-in.
    pub relay_state: Option<String>,
}

impl Default for SamlApp {
    fn default() -> Self {
        Self {
            entity_id: String::new(),
            acs_urls: Vec::new(),
            acs_indexes: Vec::new(),
            certificates: None,
            logout_url: None,
            logout_by_post: false,
            sign: SamlSigning::default(),
            name_id_format: NameIdFormat::default(),
            name_id: None,
            attributes: BTreeMap::new(),
            attribute_values: BTreeMap::new(),
            idp_initiated: true,
            relay_state: None,
        }
    }
}

impl SamlApp {
    /// Begins a source that is one of the user's attributes, and no claim.
    pub const USER_ATTRIBUTE: &str = "attributes.";
    /// Begins a source that is the same for everyone.
    pub const FIXED_TEXT: &str = "text:";

    /// The URL that a request names by its index. One that has left `acs_urls` has none.
    pub fn acs_url_at(&self, index: u16) -> Option<&String> {
        if self.acs_indexes.is_empty() {
            return self.acs_urls.get(usize::from(index));
        }
        let numbered = self.acs_indexes.iter().find(|numbered| numbered.index == index)?;
        self.acs_urls.iter().find(|url| **url == numbered.url)
    }

    /// What fills the NameID. None for a transient one.
    pub fn name_id_source(&self) -> Option<&str> {
        let usual = match self.name_id_format {
            // Not the username: people choose it, and could take that of an account which the app already has.
            NameIdFormat::Persistent | NameIdFormat::Unspecified => "sub",
            NameIdFormat::Email => "email",
            NameIdFormat::Transient => return None,
        };
        Some(self.name_id.as_deref().unwrap_or(usual))
    }

    pub(super) fn check(&self, allow_http: bool) -> Result<(), Invalid> {
        check_text("saml.entity_id", &self.entity_id, MAX_ENTITY_ID_CHARS)?;
        let has_urls = (1..=MAX_ACS_URLS).contains(&self.acs_urls.len());
        Invalid::unless(has_urls, "saml.acs_urls", "must have between 1 and 50 URLs")?;
        for url in &self.acs_urls {
            check_endpoint("saml.acs_urls", url, allow_http)?;
        }
        Invalid::unless(self.acs_indexes.len() <= MAX_ACS_URLS, "saml.acs_indexes", "must have at most 50 entries")?;
        for numbered in &self.acs_indexes {
            check_endpoint("saml.acs_indexes", &numbered.url, allow_http)?;
        }
        if let Some(url) = &self.logout_url {
            check_endpoint("saml.logout_url", url, allow_http)?;
        }
        if let Some(pem) = &self.certificates {
            Invalid::unless(!pem.contains("PRIVATE KEY"), "saml.certificates", "must not hold a private key")?;
            Invalid::unless(pem.len() <= MAX_CERTIFICATES_BYTES, "saml.certificates", "must have at most 16 KiB")?;
        }
        if let Some(state) = &self.relay_state {
            check_text("saml.relay_state", state, 1024)?;
        }
        self.check_name_id()?;
        self.check_attributes()
    }

    fn check_name_id(&self) -> Result<(), Invalid> {
        let Some(source) = &self.name_id else { return Ok(()) };
        check_text("saml.name_id", source, 200)?;
        let is_transient = self.name_id_format == NameIdFormat::Transient;
        Invalid::unless(!is_transient, "saml.name_id", "cannot be set for a transient NameID")?;
        Invalid::unless(!source.starts_with(Self::FIXED_TEXT), "saml.name_id", "must differ between people")
    }

    fn check_attributes(&self) -> Result<(), Invalid> {
        for (name, source) in &self.attributes {
            check_text("saml.attributes", name, 512)?;
            check_text("saml.attributes", source, 512)?;
        }
        for (name, values) in &self.attribute_values {
            if !self.attributes.contains_key(name) {
                return Err(Invalid::new("saml.attribute_values", format!("has {name:?}, which `attributes` lacks")));
            }
            for value in values.values() {
                check_text("saml.attribute_values", value, 2048)?;
            }
        }
        Ok(())
    }
}

fn check_endpoint(field: &str, url: &str, allow_http: bool) -> Result<(), Invalid> {
    check_web_url(field, url)?;
    redirect_uri::check(url, allow_http).map_err(|rule| Invalid::new(field, format!("has {url:?}, which {rule}")))
}
