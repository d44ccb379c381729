//! What all of Mortise's own messages have in common.

use mortise_identity::crypto::random_bytes;
use mortise_identity::setup::SamlKey;
use mortise_identity::{Error, Result, Tenant};
use mortise_model::Timestamp;
use mortise_saml_xml::binding::{self, Kind};
use mortise_saml_xml::{Algorithm, Certificate, Element, Unsigned, format_time, new_id, ns};

use crate::entity_id;

/// What a browser is to post to an app (SAML Bindings §3.5).
pub struct Form {
    pub url: String,
    pub fields: Vec<(String, String)>,
}

impl Form {
    pub(crate) fn new(url: &str, response: &Element, relay_state: Option<&str>) -> Result<Self> {
        let xml = response.to_xml().map_err(Error::internal)?;
        let mut fields = vec![(Kind::Response.parameter().to_owned(), binding::encode_post(&xml))];
        if let Some(state) = relay_state {
            fields.push(("RelayState".to_owned(), state.to_owned()));
        }
        Ok(Self { url: url.to_owned(), fields })
    }
}

pub(crate) fn time(at: Timestamp) -> String {
    format_time(at.as_secs())
}

/// An element with a new ID, the time and the issuer.
pub(crate) fn issued(tenant: &Tenant, name: &'static str) -> Result<Element> {
    Ok(Element::new(name)
        .attribute("xmlns:saml", ns::ASSERTION)
        .attribute("ID", new_id(&random_bytes::<20>()?))
        .attribute("Version", "2.0")
        .attribute("IssueInstant", time(tenant.now()))
        .child(Element::new("saml:Issuer").text(entity_id(tenant))))
}

/// SAML Core §3.2.2, without its status.
pub(crate) fn response(tenant: &Tenant, name: &'static str, url: &str, request_id: Option<&str>) -> Result<Element> {
    Ok(issued(tenant, name)?
        .attribute("xmlns:samlp", ns::PROTOCOL)
        .attribute("Destination", url)
        .optional_attribute("InResponseTo", request_id))
}

/// SAML Core §3.2.2.2.
pub(crate) fn status_code(name: &str) -> Element {
    Element::new("samlp:StatusCode").attribute("Value", format!("urn:oasis:names:tc:SAML:2.0:status:{name}"))
}

pub(crate) fn success() -> Element {
    Element::new("samlp:Status").child(status_code("Success"))
}

pub(crate) fn certificate_of(key: &SamlKey) -> Result<Certificate> {
    Certificate::parse(&key.certificate).map_err(Error::internal)
}

pub(crate) fn signed(element: Element, key: &SamlKey) -> Result<Element> {
    let unsigned = Unsigned::new(element, Algorithm::RsaSha256).map_err(Error::internal)?;
    let signature = key.sign(unsigned.message())?;
    Ok(unsigned.finish(&signature, &certificate_of(key)?))
}
