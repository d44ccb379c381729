//! Mortise's own metadata, and reading an app's (SAML Metadata §2.4).

use mortise_identity::{Error, Result, Tenant, saml_keys};
use mortise_model::{AcsIndex, Invalid, NameIdFormat, SamlApp};
use mortise_saml_xml::metadata::{Binding, Endpoint, ServiceProvider};
use mortise_saml_xml::{Element, binding, ns};

use crate::certificates::to_pem;
use crate::message::certificate_of;
use crate::{METADATA_PATH, SIGN_IN_PATH, SIGN_OUT_PATH};

/// The one that is fittest to name a person comes first.
const FORMATS: [NameIdFormat; 4] =
    [NameIdFormat::Persistent, NameIdFormat::Email, NameIdFormat::Unspecified, NameIdFormat::Transient];

/// SAML Metadata §4.1: it is the address of the metadata.
pub fn entity_id(tenant: &Tenant) -> String {
    tenant.url(METADATA_PATH)
}

pub(crate) fn format_uri(format: NameIdFormat) -> &'static str {
    match format {
        NameIdFormat::Persistent => "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent",
        NameIdFormat::Email => "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress",
        NameIdFormat::Transient => "urn:oasis:names:tc:SAML:2.0:nameid-format:transient",
        NameIdFormat::Unspecified => "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified",
    }
}

pub async fn metadata(tenant: &Tenant) -> Result<String> {
    let keys = saml_keys::current(tenant).await?;

    // The signing certificate comes first, for apps that read only one.
    let mut role = Element::new("md:IDPSSODescriptor").attribute("protocolSupportEnumeration", ns::PROTOCOL);
    for key in std::iter::once(&keys.signing).chain(&keys.next) {
        let key_info = certificate_of(key)?.key_info();
        role = role.child(Element::new("md:KeyDescriptor").attribute("use", "signing").child(key_info));
    }
    let role = role
        .children(endpoints("md:SingleLogoutService", &tenant.url(SIGN_OUT_PATH)))
        .children(FORMATS.map(|format| Element::new("md:NameIDFormat").text(format_uri(format))))
        .children(endpoints("md:SingleSignOnService", &tenant.url(SIGN_IN_PATH)));

    let entity = Element::new("md:EntityDescriptor")
        .attribute("xmlns:md", ns::METADATA)
        .attribute("entityID", entity_id(tenant))
        .child(role);
    entity.to_xml().map_err(Error::internal)
}

fn endpoints(name: &'static str, url: &str) -> [Element; 2] {
    [binding::REDIRECT, binding::POST]
        .map(|uri| Element::new(name).attribute("Binding", uri).attribute("Location", url))
}

/// The settings that an app's metadata stands for. Its signature is not checked: whoever hands it in vouches for it.
pub fn app_of_metadata(xml: &str) -> Result<SamlApp, Invalid> {
    let described = ServiceProvider::parse(xml, None)
        .map_err(|error| Invalid::new("metadata", format!("cannot be read: {error}")))?;

    // Many apps publish a certificate and sign no request with it.
    let mut certificates = None;
    if described.signs_requests {
        let has_certificate = !described.signing_certificates.is_empty();
        Invalid::unless(has_certificate, "metadata", "says that requests are signed, but has no certificate")?;
        certificates = Some(described.signing_certificates.iter().map(to_pem).collect::<String>());
    }

    let by_redirect = described.sign_out.iter().find(|endpoint| endpoint.binding == Binding::Redirect);
    let sign_out = by_redirect.or(described.sign_out.first());
    let is_listed = |format: &NameIdFormat| described.name_id_formats.iter().any(|uri| uri == format_uri(*format));

    Ok(SamlApp {
        entity_id: described.entity_id.clone(),
        acs_urls: described.assertion_consumers.iter().map(|endpoint| endpoint.location.clone()).collect(),
        acs_indexes: described.assertion_consumers.iter().filter_map(index_of).collect(),
        certificates,
        logout_url: sign_out.map(|endpoint| endpoint.response_location.as_ref().unwrap_or(&endpoint.location).clone()),
        logout_by_post: sign_out.is_some_and(|endpoint| endpoint.binding == Binding::Post),
        name_id_format: FORMATS.into_iter().find(is_listed).unwrap_or_default(),
        ..SamlApp::default()
    })
}

fn index_of(endpoint: &Endpoint) -> Option<AcsIndex> {
    Some(AcsIndex { index: endpoint.index?, url: endpoint.location.clone() })
}
