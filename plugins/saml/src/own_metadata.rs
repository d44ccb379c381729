//! The instance's own metadata (SAML Metadata §2.4.4). It needs nothing from the provider.

use mortise_saml_xml::encryption::Cipher;
use mortise_saml_xml::{Element, binding, ns};
use mortise_sdk::own_key;
use mortise_sdk::routes::Response;

use crate::Config;
use crate::addresses::Addresses;
use crate::assertion::NameId;
use crate::refusal::Refusal;

const RSA_OAEP: &str = "http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p";

pub fn serve(config: &Config) -> Result<Response, Refusal> {
    let addresses = Addresses::of_routes(config)?;
    let certificate: String = own_key::public_key().certificate.lines().filter(|line| !line.starts_with('-')).collect();

    let mut role = Element::new("md:SPSSODescriptor")
        .attribute("protocolSupportEnumeration", ns::PROTOCOL)
        .attribute("AuthnRequestsSigned", config.sign_requests.to_string())
        .attribute("WantAssertionsSigned", "true")
        .child(key("signing", &certificate));
    // ADFS encrypts as soon as it is offered a key.
    if config.require_encryption {
        let algorithms = Cipher::ALL.map(Cipher::uri).into_iter().chain([RSA_OAEP]);
        let methods = algorithms.map(|uri| Element::new("md:EncryptionMethod").attribute("Algorithm", uri));
        role = role.child(key("encryption", &certificate).children(methods));
    }
    if config.single_logout {
        let bindings = [binding::REDIRECT, binding::POST];
        role = role.children(bindings.map(|binding| endpoint("md:SingleLogoutService", binding, &addresses.logout)));
    }
    let role = role
        .child(Element::new("md:NameIDFormat").text(config.name_id_format.as_deref().unwrap_or(NameId::PERSISTENT)))
        .child(endpoint("md:AssertionConsumerService", binding::POST, &addresses.callback).attribute("index", "0"));

    let entity = Element::new("md:EntityDescriptor")
        .attribute("xmlns:md", ns::METADATA)
        .attribute("xmlns:ds", ns::DSIG)
        .attribute("entityID", addresses.entity_id)
        .child(role);
    Ok(Response::content("application/samlmetadata+xml", entity.to_xml()?))
}

fn key(purpose: &str, certificate: &str) -> Element {
    let data = Element::new("ds:X509Data").child(Element::new("ds:X509Certificate").text(certificate));
    Element::new("md:KeyDescriptor").attribute("use", purpose).child(Element::new("ds:KeyInfo").child(data))
}

fn endpoint(name: &'static str, binding: &str, url: &str) -> Element {
    Element::new(name).attribute("Binding", binding).attribute("Location", url)
}
