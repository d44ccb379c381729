//! Which requests are refused, and signed ones.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{RSA_PKCS1_SHA256, RsaKeyPair};
use mortise_saml_xml::binding::{self, Kind};
use mortise_saml_xml::{Algorithm, Certificate, Element, Error, ns, sign};

use super::{ACS, ENTITY_ID, name_id, redirect_to, request, response_in, sso_url, start};
use crate::support::*;

struct AppKey {
    pair: RsaKeyPair,
    pem: String,
}

impl AppKey {
    fn new() -> Self {
        let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256).unwrap();
        let pem = rcgen::CertificateParams::default().self_signed(&pair).unwrap().pem();
        Self { pair: RsaKeyPair::from_pkcs8(&pair.serialize_der()).unwrap(), pem }
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        let mut signature = vec![0; self.pair.public_modulus_len()];
        self.pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signature).unwrap();
        Ok(signature)
    }

    fn redirect(&self, attributes: &str) -> String {
        let xml = request("AuthnRequest", attributes, "");
        let signer = |message: &[u8]| self.sign(message);
        let query = binding::signed_redirect_query(Kind::Request, &xml, Some("a"), Algorithm::RsaSha256, signer);
        format!("/saml/sso?{}", query.unwrap())
    }

    fn signed_xml(&self, destination: &str) -> String {
        let element = Element::new("p:AuthnRequest")
            .attribute("xmlns:p", ns::PROTOCOL)
            .attribute("ID", "_r1")
            .attribute("Version", "2.0")
            .attribute("Destination", destination)
            .attribute("ForceAuthn", "false")
            .child(Element::new("Issuer").attribute("xmlns", ns::ASSERTION).text(ENTITY_ID));
        let certificate = Certificate::parse(&self.pem).unwrap();
        sign(element, Algorithm::RsaSha256, &certificate, |message| self.sign(message)).unwrap().to_xml().unwrap()
    }
}

#[tokio::test]
async fn a_bad_request_is_refused_on_the_page_with_its_cause() {
    let server = start("");
    let good = request("AuthnRequest", "", "");
    let with = |attributes: &str| request("AuthnRequest", attributes, "");
    for (xml, cause) in [
        (with("AssertionConsumerServiceURL=\"https://wiki.example.org/acs/other\""), "is not among the client"),
        (with("Destination=\"https://other.example.org/saml/sso\""), "its Destination is not"),
        (with("ProtocolBinding=\"urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Artifact\""), "is not HTTP-POST"),
        (with("AssertionConsumerServiceIndex=\"1\""), "names none of the client"),
        (with("AssertionConsumerServiceIndex=\"-1\""), "is not valid"),
        (with("IsPassive=\"perhaps\""), "is not valid"),
        (good.replace(ENTITY_ID, "https://other.example.org"), "is not known"),
        (good.replace("Version=\"2.0\"", "Version=\"1.1\""), "its Version is not 2.0"),
        (good.replace("_r1", "1 2"), "its ID is not"),
        (format!("<!DOCTYPE a>{good}"), "DOCTYPE"),
        (request("AuthnRequest", "", &" ".repeat(1_000_000)), "is larger than"),
        (request("LogoutRequest", "", ""), "AuthnRequest"),
    ] {
        server.get(&redirect_to("/saml/sso", &xml)).await.fails_saying(400, cause);
    }
}

#[tokio::test]
async fn an_app_with_a_certificate_must_sign_by_either_binding() {
    let key = AppKey::new();
    let stranger = AppKey::new();
    let server = start(&format!("saml.certificates = '''\n{}'''", key.pem));
    let mut browser = Browser::new(&server);
    browser.sign_in("/signin", "sam").await;
    let own_url = format!("{}/saml/sso", server.issuer);
    let destination = format!("Destination=\"{own_url}\"");

    assert_eq!(name_id(&browser.open(&key.redirect(&destination)).await), "sam");
    for (url, cause) in [
        (sso_url(&destination), "there is no signature"),
        (stranger.redirect(&destination), "does not match"),
        (key.redirect(&destination).replace("RelayState=a", "RelayState=b"), "does not match"),
        (key.redirect(""), "its Destination is not"),
    ] {
        browser.open(&url).await.fails_saying(400, cause);
    }

    let post = |xml: &str| server.post("/saml/sso").form(&[("SAMLRequest", binding::encode_post(xml).as_str())]);
    assert_eq!(name_id(&browser.send(post(&key.signed_xml(&own_url))).await), "sam");
    for (xml, cause) in [
        (request("AuthnRequest", &destination, ""), "there is no signature"),
        (stranger.signed_xml(&own_url), "does not match"),
        (key.signed_xml(&own_url).replace("\"false\"", "\"true\""), "was changed"),
    ] {
        browser.send(post(&xml)).await.fails_saying(400, cause);
    }
}

#[tokio::test]
async fn an_address_that_is_removed_during_a_sign_in_gets_nothing() {
    let server = Server::start("");
    let app = json!({ "id": "wiki", "saml": { "entity_id": ENTITY_ID, "acs_urls": ["https://old.example.org/"] } });
    server.admin("POST", "/clients").json(app).await.ok();
    let mut browser = Browser::new(&server);
    let page = browser.open(&sso_url("")).await;

    let moved = json!({ "saml": { "acs_urls": ["https://new.example.org/"] } });
    server.admin("PATCH", "/clients/wiki").json(moved).await.ok();
    let refused = browser.submit(&page, &[("username", "sam"), ("password", PASSWORD)]).await;
    refused.fails_saying(400, "is not among the client");
}

#[tokio::test]
async fn a_request_can_name_its_address_by_an_index() {
    const SECOND: &str = "https://wiki.example.org/second";
    let server = Server::start("");
    let app = json!({ "id": "wiki", "saml": { "entity_id": ENTITY_ID, "acs_urls": [ACS, SECOND] } });
    server.admin("POST", "/clients").json(app).await.ok();
    let mut browser = Browser::new(&server);
    browser.sign_in("/signin", "sam").await;
    let by_index = |index: u16| sso_url(&format!("AssertionConsumerServiceIndex=\"{index}\""));
    let destination = |page: Reply| response_in(&page).root().attribute("Destination").unwrap().to_owned();

    assert_eq!(destination(browser.open(&by_index(0)).await), ACS);
    assert_eq!(destination(browser.open(&by_index(1)).await), SECOND);
    let both = sso_url(&format!("AssertionConsumerServiceIndex=\"1\" AssertionConsumerServiceURL=\"{ACS}\""));
    assert_eq!(destination(browser.open(&both).await), ACS);

    let indexes = json!([{ "index": 7, "url": SECOND }, { "index": 8, "url": "https://gone.example.org/acs" }]);
    server.admin("PATCH", "/clients/wiki").json(json!({ "saml": { "acs_indexes": indexes } })).await.ok();
    assert_eq!(destination(browser.open(&by_index(7)).await), SECOND);
    for index in [0, 8] {
        browser.open(&by_index(index)).await.fails_saying(400, "names none of the client");
    }
}
