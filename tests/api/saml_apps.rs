//! Mortise as a SAML provider.

mod management;
mod organizations;
mod recipes;
mod requests;
mod signing_out;

use aws_lc_rs::signature::{RSA_PKCS1_2048_8192_SHA256, UnparsedPublicKey};
use mortise_saml_xml::binding::{self, Kind};
use mortise_saml_xml::metadata::IdentityProvider;
use mortise_saml_xml::{Certificate, Document, Node, PublicKey, Trust, is_signed, ns, verify};

use crate::support::*;

const ENTITY_ID: &str = "https://wiki.example.org/saml";
const ACS: &str = "https://wiki.example.org/acs";
const LAUNCH: &str = "/saml/sso?client_id=wiki";

/// A server with the app `wiki`, which has these further keys.
fn start(keys: &str) -> Server {
    Server::start(&format!(
        "[[clients]]\nid = 'wiki'\nsaml.entity_id = '{ENTITY_ID}'\nsaml.acs_urls = ['{ACS}']\n{keys}\n"
    ))
}

fn request(name: &str, attributes: &str, children: &str) -> String {
    format!(
        r#"<p:{name} xmlns:p="{}" ID="_r1" Version="2.0" {attributes}><Issuer xmlns="{}">{ENTITY_ID}</Issuer>{children}</p:{name}>"#,
        ns::PROTOCOL,
        ns::ASSERTION,
    )
}

fn redirect_to(path: &str, xml: &str) -> String {
    format!("{path}?{}", binding::redirect_query(Kind::Request, xml, Some("page-7")))
}

fn sso_url(attributes: &str) -> String {
    redirect_to("/saml/sso", &request("AuthnRequest", attributes, ""))
}

#[track_caller]
fn field<'a>(page: &'a Reply, name: &str) -> &'a str {
    let (_, rest) = page.text.split_once(&format!("name=\"{name}\" value=\"")).expect(&page.text);
    rest.split_once('"').unwrap().0
}

#[track_caller]
fn response_in(page: &Reply) -> Document {
    binding::decode_post(field(page, "SAMLResponse")).unwrap()
}

/// Follows a path of children in the namespace of assertions.
#[track_caller]
fn at<'a>(node: Node<'a>, path: &'static str) -> Node<'a> {
    path.split('/').fold(node, |parent, name| parent.child(ns::ASSERTION, name).unwrap())
}

fn name_id(page: &Reply) -> String {
    at(response_in(page).root(), "Assertion/Subject/NameID").text()
}

fn attribute(page: &Reply, name: &str) -> Vec<String> {
    let response = response_in(page);
    let all = at(response.root(), "Assertion/AttributeStatement").elements();
    let named = all.filter(|attribute| attribute.attribute("Name") == Some(name));
    named.flat_map(Node::elements).map(Node::text).collect()
}

/// The last word of the innermost status code.
fn status(response: &Document) -> String {
    let outer = response.root().child(ns::PROTOCOL, "Status").unwrap().child(ns::PROTOCOL, "StatusCode").unwrap();
    let code = outer.elements().next().unwrap_or(outer);
    code.attribute("Value").unwrap().rsplit(':').next().unwrap().to_owned()
}

async fn published(server: &Server) -> Vec<Certificate> {
    IdentityProvider::parse(&server.get("/saml/metadata").await.text, None).unwrap().signing_certificates
}

fn trust(certificates: &[Certificate]) -> Trust<'_> {
    Trust {
        certificates,
        allow_sha1: false,
        check: |key, _, message, signature| {
            let PublicKey::Rsa(key) = key else { return false };
            UnparsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, key).verify(message, signature).is_ok()
        },
    }
}

/// Whether the response is signed, and whether its assertion is. A signature that is there must be good.
fn signatures(page: &Reply, certificates: &[Certificate]) -> [bool; 2] {
    let response = response_in(page);
    [response.root(), at(response.root(), "Assertion")].map(|element| {
        if is_signed(element) {
            verify(element, &trust(certificates)).unwrap();
        }
        is_signed(element)
    })
}

#[tokio::test]
async fn a_request_gets_a_signed_assertion_and_an_audit_entry() {
    let server = start("");
    let page = Browser::new(&server).sign_in(&sso_url(""), "sam").await;
    assert!(page.text.contains(&format!("action=\"{ACS}\"")), "{page:?}");
    assert_eq!(field(&page, "RelayState"), "page-7");
    assert_eq!(signatures(&page, &published(&server).await), [false, true]);
    assert_eq!(name_id(&page), "sam");
    assert_eq!(attribute(&page, "email"), ["sam@example.org"]);
    assert!(attribute(&page, "roles").is_empty());

    let response = response_in(&page);
    let assertion = at(response.root(), "Assertion");
    assert_eq!(status(&response), "Success");
    assert_eq!(response.root().attribute("Destination"), Some(ACS));
    assert_eq!(at(assertion, "Issuer").text(), format!("{}/saml/metadata", server.issuer));
    assert_eq!(at(assertion, "Conditions/AudienceRestriction/Audience").text(), ENTITY_ID);
    let confirmation = at(assertion, "Subject/SubjectConfirmation/SubjectConfirmationData");
    assert_eq!(confirmation.attribute("InResponseTo"), Some("_r1"));

    let events = server.admin("GET", "/events?user_id=sam").await;
    assert!(events.text.contains("\"client\":\"wiki\""), "{events:?}");
}

#[tokio::test]
async fn a_post_from_another_site_finds_the_session() {
    let server = start("");
    let mut browser = Browser::new(&server);
    browser.sign_in("/signin", "sam").await;

    // Such a POST has no cookies, and the GET that follows it has them.
    let xml = binding::encode_post(&request("AuthnRequest", "", ""));
    let form = [("SAMLRequest", xml.as_str()), ("RelayState", "page-8")];
    let parked = server.post("/saml/sso").header("origin", "https://wiki.example.org").form(&form).await;
    let page = browser.open(parked.header("location")).await;
    assert_eq!(name_id(&page), "sam");
    assert_eq!(field(&page, "RelayState"), "page-8");
}

#[tokio::test]
async fn a_passive_request_shows_no_page_and_a_forced_one_asks_again() {
    let server = start("");
    let mut browser = Browser::new(&server);
    let passive = sso_url("IsPassive=\"true\"");
    assert_eq!(status(&response_in(&browser.open(&passive).await)), "NoPassive");

    browser.sign_in("/signin", "sam").await;
    server.advance(Span::secs(5));
    assert_eq!(name_id(&browser.open(&passive).await), "sam");
    let both = sso_url("IsPassive=\"1\" ForceAuthn=\"1\"");
    assert_eq!(status(&response_in(&browser.open(&both).await)), "NoPassive");

    let page = browser.open(&sso_url("ForceAuthn=\"true\"")).await;
    assert!(page.text.contains("name=\"password\""), "{page:?}");
    assert_eq!(name_id(&browser.submit(&page, &[("username", "sam"), ("password", PASSWORD)]).await), "sam");
}

#[tokio::test]
async fn the_form_can_be_sent_twice_and_giving_up_tells_the_app() {
    let server = start("");
    let mut browser = Browser::new(&server);
    let page = browser.open(&sso_url("")).await;

    let (_, link) = page.text.split_once("/signin?cancel=1").expect(&page.text);
    let query = link.split_once('"').unwrap().0.replace("&amp;", "&");
    assert_eq!(status(&response_in(&browser.open(&format!("/signin?cancel=1{query}")).await)), "RequestDenied");

    for _ in 0..2 {
        assert_eq!(name_id(&browser.submit(&page, &[("username", "sam"), ("password", PASSWORD)]).await), "sam");
    }
}

#[tokio::test]
async fn the_launcher_opens_an_app_for_those_whom_it_admits() {
    let server = start("require_roles = ['admin']\nsaml.relay_state = 'home'");
    let mut browser = Browser::new(&server);
    assert!(browser.sign_in("/account/apps", "ada").await.text.contains(LAUNCH));
    let page = browser.open(&format!("{LAUNCH}&RelayState=elsewhere")).await;
    assert_eq!(field(&page, "RelayState"), "home");
    assert_eq!(response_in(&page).root().attribute("InResponseTo"), None);

    let mut browser = Browser::new(&server);
    assert!(!browser.sign_in("/account/apps", "sam").await.text.contains(LAUNCH));
    let refused = browser.open(LAUNCH).await;
    assert!(refused.status == 403 && !refused.text.contains("SAMLResponse"), "{refused:?}");
    assert_eq!(status(&response_in(&browser.open(&sso_url("IsPassive=\"true\"")).await)), "RequestDenied");
}

#[tokio::test]
async fn an_app_can_insist_on_its_own_requests_and_on_consent() {
    let server = start("consent = true\nsaml.idp_initiated = false");
    let mut browser = Browser::new(&server);
    browser.open(LAUNCH).await.fails_saying(400, "must begin the sign-in itself");

    let question = browser.sign_in(&sso_url(""), "sam").await;
    assert!(question.text.contains("Allow wiki?"), "{question:?}");
    assert_eq!(name_id(&browser.submit(&question, &[]).await), "sam");
}

#[tokio::test]
async fn a_client_that_has_only_saml_gets_no_token() {
    let server = start("secret = 'secret'");
    let password = [("grant_type", "password"), ("username", "sam"), ("password", PASSWORD)];
    for form in [
        &password[..],
        &[("grant_type", "client_credentials")],
        &[("grant_type", "authorization_code"), ("code", "any")],
        &[("grant_type", "refresh_token"), ("refresh_token", "any")],
    ] {
        server.post("/oauth/token").basic("wiki", "secret").form(form).await.fails(400, "unauthorized_client");
    }
    let authorize = format!("/oauth/authorize?client_id=wiki&response_type=code&redirect_uri={ACS}");
    server.get(&authorize).await.fails_saying(400, "is not registered for this client");
    server.get("/saml/sso?client_id=web").await.fails_saying(400, "is not known");
}
