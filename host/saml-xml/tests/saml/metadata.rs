use mortise_saml_xml::metadata::{Binding, IdentityProvider, ServiceProvider};
use mortise_saml_xml::{Element, Error, ns};

use crate::support::*;

fn metadata() -> String {
    let keys = [(Some("signing"), "provider"), (None, "curve"), (Some("encryption"), "stranger"), (None, "curve")];
    let keys = keys.map(|(purpose, name)| {
        let key = Element::new("KeyDescriptor").optional_attribute("use", purpose);
        key.child(certificate(name).key_info()).to_xml().unwrap()
    });
    fixture("metadata.xml").replace("<!--keys-->", &keys.concat())
}

#[test]
fn a_provider_has_every_certificate_that_may_sign() {
    let provider = IdentityProvider::parse(&metadata(), None).unwrap();
    assert_eq!(provider.entity_id, "urn:example");
    assert_eq!(provider.signing_certificates, [certificate("provider"), certificate("curve")]);
    assert_eq!(provider.sign_in.len(), 1);
    assert_eq!(provider.sign_in[0].location, "https://idp.example/in");
    assert_eq!(provider.sign_out[0].binding, Binding::Post);
    assert_eq!(provider.name_id_formats, ["urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"]);
    assert!(provider.wants_signed_requests);
}

#[test]
fn an_apps_default_endpoint_comes_first() {
    let app = ServiceProvider::parse(&metadata(), None).unwrap();
    let indexes: Vec<_> = app.assertion_consumers.iter().map(|endpoint| endpoint.index).collect();
    assert_eq!(indexes, [Some(2), Some(1)]);
    assert_eq!(app.encryption_certificates, [certificate("curve"), certificate("stranger")]);
    assert!(app.wants_signed_assertions);
    assert!(!app.signs_requests);
}

#[test]
fn one_of_several_entities_must_be_named() {
    let entities = metadata() + &edit(&metadata(), "urn:example", "urn:other");
    let xml = format!(
        "<EntitiesDescriptor xmlns='{}' validUntil='1970-01-01T00:00:09Z'>{entities}</EntitiesDescriptor>",
        ns::METADATA
    );
    assert_eq!(IdentityProvider::parse(&xml, None), Err(Error::Repeated("IDPSSODescriptor")));
    assert_eq!(IdentityProvider::parse(&xml, Some("urn:third")), Err(Error::Missing("IDPSSODescriptor")));
    let provider = IdentityProvider::parse(&xml, Some("urn:other")).unwrap();
    assert_eq!(provider.entity_id, "urn:other");
    assert_eq!(provider.valid_until, Some(9));
}

#[test]
fn unusable_metadata_is_refused() {
    assert_eq!(IdentityProvider::parse(&fixture("metadata.xml"), None), Err(Error::Missing("a signing certificate")));
    for (from, to, error) in [
        ("https://idp.example/in", "javascript://%0aalert(1)", Error::Invalid("an endpoint's Location")),
        ("HTTP-Redirect", "PAOS", Error::Missing("a SingleSignOnService with the Redirect or POST binding")),
        ("2.0:protocol", "1.1:protocol", Error::Missing("IDPSSODescriptor")),
        ("urn:example", "", Error::Invalid("entityID")),
        (">MII", ">AII", Error::Invalid("the certificate")),
    ] {
        assert_eq!(IdentityProvider::parse(&edit(&metadata(), from, to), None), Err(error));
    }
}
