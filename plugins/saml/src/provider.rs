//! What is used of the provider's metadata. It is small enough to store, which ADFS's whole document is not.

use mortise_saml_xml::Certificate;
use mortise_saml_xml::metadata::{Binding, IdentityProvider};
use mortise_sdk::prelude::*;

use crate::{Config, now};

#[derive(Serialize, Deserialize)]
pub struct Provider {
    pub entity_id: String,
    pub sign_in_url: String,
    /// Whether that URL takes the POST binding, and not the Redirect binding.
    pub takes_posts: bool,
    /// Where a logout response goes, by the Redirect binding.
    pub logout_response_url: Option<String>,
    pub wants_signed_requests: bool,
    valid_until: Option<i64>,
    /// In base64.
    certificates: Vec<String>,
}

impl Provider {
    /// An error completes a sentence about the document.
    pub fn parse(config: &Config, xml: &str) -> Result<Self, String> {
        let metadata =
            IdentityProvider::parse(xml.trim(), config.provider_entity_id.as_deref()).map_err(|error| match &config
                .provider_entity_id
            {
                Some(entity_id) => format!("is not the metadata of the identity provider `{entity_id}`: {error}"),
                None => format!("is not the metadata of one identity provider: {error}"),
            })?;

        let by_redirect = metadata.sign_in.iter().find(|endpoint| endpoint.binding == Binding::Redirect);
        let sign_in = by_redirect.or(metadata.sign_in.first()).ok_or("has no address to sign in at")?;
        let sign_out = metadata.sign_out.iter().find(|endpoint| endpoint.binding == Binding::Redirect);
        Ok(Self {
            entity_id: metadata.entity_id.clone(),
            sign_in_url: sign_in.location.clone(),
            takes_posts: sign_in.binding == Binding::Post,
            logout_response_url: sign_out.map(|out| out.response_location.as_ref().unwrap_or(&out.location).clone()),
            wants_signed_requests: metadata.wants_signed_requests,
            valid_until: metadata.valid_until,
            certificates: metadata.signing_certificates.iter().map(Certificate::to_base64).collect(),
        })
    }

    pub fn has_expired(&self) -> bool {
        self.valid_until.is_some_and(|until| now() >= until)
    }

    pub fn certificates(&self) -> Vec<Certificate> {
        self.certificates.iter().filter_map(|text| Certificate::parse(text).ok()).collect()
    }
}
