//! A SAML identity provider, for the tests of the plugin `saml` and for those of the API.

#![allow(dead_code, reason = "each of the two uses a part")]

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{RSA_PKCS1_SHA256, RsaKeyPair};
use mortise_saml_xml::binding::{self, Kind, Redirect};
use mortise_saml_xml::{Algorithm, Certificate, Element, Result, format_time, ns, sign};

pub const ENTITY_ID: &str = "https://idp.example";
pub const SIGN_IN_URL: &str = "https://idp.example/sso?idpid=7";
pub const SIGN_OUT_URL: &str = "https://idp.example/slo";
pub const PERSISTENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent";

pub struct Key {
    pair: RsaKeyPair,
    pub certificate: Certificate,
}

impl Key {
    pub fn generate() -> Self {
        let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256).unwrap();
        let certificate = rcgen::CertificateParams::default().self_signed(&pair).unwrap();
        Self {
            pair: RsaKeyPair::from_pkcs8(&pair.serialize_der()).unwrap(),
            certificate: Certificate::from_der(certificate.der()).unwrap(),
        }
    }

    pub fn signature(&self, message: &[u8]) -> Result<Vec<u8>> {
        let mut signature = vec![0; self.pair.public_modulus_len()];
        self.pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signature).unwrap();
        Ok(signature)
    }

    pub fn sign(&self, element: Element) -> Element {
        sign(element, Algorithm::RsaSha256, &self.certificate, |message| self.signature(message)).unwrap()
    }

    /// The query of a request in the Redirect binding.
    pub fn query(&self, request: &Element) -> String {
        let xml = request.to_xml().unwrap();
        let signer = |message: &[u8]| self.signature(message);
        binding::signed_redirect_query(Kind::Request, &xml, Some("relay"), Algorithm::RsaSha256, signer).unwrap()
    }
}

pub fn metadata(keys: &[&Key]) -> String {
    let keys = keys.iter().map(|key| Element::new("KeyDescriptor").child(key.certificate.key_info()));
    let endpoint = |name: &'static str, url: &str| {
        Element::new(name).attribute("Binding", binding::REDIRECT).attribute("Location", url)
    };
    let role = Element::new("IDPSSODescriptor")
        .attribute("protocolSupportEnumeration", ns::PROTOCOL)
        .children(keys)
        .child(endpoint("SingleLogoutService", SIGN_OUT_URL))
        .child(endpoint("SingleSignOnService", SIGN_IN_URL));
    let entity = Element::new("EntityDescriptor").attribute("xmlns", ns::METADATA).attribute("entityID", ENTITY_ID);
    entity.child(role).to_xml().unwrap()
}

/// The message in the query of a URL.
pub fn message_at(url: &str) -> Redirect {
    Redirect::parse(url.split_once('?').expect(url).1).unwrap()
}

/// What the provider is about to say. It writes default namespaces, as Entra does.
#[derive(Clone)]
pub struct Claims {
    pub id: String,
    pub issuer: String,
    pub audience: String,
    pub recipient: String,
    pub request_id: Option<String>,
    pub relay_state: String,
    pub issued_at: i64,
    pub authenticated_at: i64,
    pub name_id: String,
    pub format: &'static str,
    pub attributes: Vec<(&'static str, Vec<String>)>,
}

impl Claims {
    /// The right answer to the request in a URL.
    pub fn answering(url: &str, now: i64) -> Self {
        let message = message_at(url);
        let request = message.document().root();
        let request_id = request.attribute("ID").unwrap();
        Self {
            id: format!("{request_id}-assertion"),
            issuer: ENTITY_ID.to_owned(),
            audience: request.child(ns::ASSERTION, "Issuer").unwrap().text(),
            recipient: request.attribute("AssertionConsumerServiceURL").unwrap().to_owned(),
            request_id: Some(request_id.to_owned()),
            relay_state: message.relay_state().unwrap().to_owned(),
            issued_at: now,
            authenticated_at: now,
            name_id: "u-1815".to_owned(),
            format: PERSISTENT,
            attributes: Vec::new(),
        }
    }

    pub fn with(mut self, name: &'static str, values: &[&str]) -> Self {
        self.attributes.push((name, values.iter().map(|value| (*value).to_owned()).collect()));
        self
    }

    pub fn assertion(&self) -> Element {
        let data = Element::new("SubjectConfirmationData")
            .optional_attribute("InResponseTo", self.request_id.as_deref())
            .attribute("NotOnOrAfter", format_time(self.issued_at + 300))
            .attribute("Recipient", self.recipient.as_str());
        let bearer = Element::new("SubjectConfirmation").attribute("Method", "urn:oasis:names:tc:SAML:2.0:cm:bearer");
        let name_id = Element::new("NameID").attribute("Format", self.format).text(self.name_id.as_str());
        let audience = Element::new("AudienceRestriction").child(Element::new("Audience").text(self.audience.as_str()));
        let attributes = self.attributes.iter().map(|(name, values)| {
            let values = values.iter().map(|value| Element::new("AttributeValue").text(value.as_str()));
            Element::new("Attribute").attribute("Name", *name).children(values)
        });

        Element::new("Assertion")
            .attribute("xmlns", ns::ASSERTION)
            .attribute("ID", self.id.as_str())
            .attribute("Version", "2.0")
            .child(Element::new("Issuer").text(self.issuer.as_str()))
            .child(Element::new("Subject").child(name_id).child(bearer.child(data)))
            .child(Element::new("Conditions").attribute("NotBefore", format_time(self.issued_at)).child(audience))
            .child(Element::new("AttributeStatement").children(attributes))
            .child(Element::new("AuthnStatement").attribute("AuthnInstant", format_time(self.authenticated_at)))
    }

    /// A response that has no assertion yet.
    pub fn response(&self) -> Element {
        let code = Element::new("p:StatusCode").attribute("Value", "urn:oasis:names:tc:SAML:2.0:status:Success");
        Element::new("p:Response")
            .attribute("xmlns:p", ns::PROTOCOL)
            .attribute("ID", "_response")
            .attribute("Version", "2.0")
            .optional_attribute("InResponseTo", self.request_id.as_deref())
            .child(Element::new("p:Status").child(code))
    }

    /// A response whose assertion is signed.
    pub fn signed_by(&self, key: &Key) -> String {
        self.response().child(key.sign(self.assertion())).to_xml().unwrap()
    }

    /// The form that posts a response.
    pub fn form(&self, xml: &str) -> String {
        let encoded = binding::encode_post(xml).replace('+', "%2B");
        format!("SAMLResponse={encoded}&RelayState={}", self.relay_state)
    }
}

pub fn logout_request(id: &str, destination: &str, now: i64) -> Element {
    Element::new("p:LogoutRequest")
        .attribute("xmlns:p", ns::PROTOCOL)
        .attribute("xmlns:a", ns::ASSERTION)
        .attribute("ID", id)
        .attribute("Version", "2.0")
        .attribute("IssueInstant", format_time(now))
        .attribute("Destination", destination)
        .child(Element::new("a:Issuer").text(ENTITY_ID))
        .child(Element::new("a:NameID").text("u-1815"))
}
