//! A fuzz target for each parser. None may panic, and what one accepts must make sense.

#![allow(clippy::unwrap_used)]

#[path = "../../../tests/fuzz/harness.rs"]
mod harness;
#[allow(dead_code, reason = "the other tests use the rest")]
#[path = "saml/support.rs"]
mod support;

use harness::fuzz;
use mortise_saml_xml::binding::{self, Kind, Redirect};
use mortise_saml_xml::encryption::Encrypted;
use mortise_saml_xml::metadata::{IdentityProvider, ServiceProvider};
use mortise_saml_xml::{
    Algorithm, Assertion, Certificate, Document, Element, format_time, parse_time, sole_assertion, verify,
};
use support::*;

const XML_WORDS: &[&str] = &[
    "<a>",
    "</a>",
    "<a/>",
    "<!---->",
    "<!--",
    "<?a b?>",
    "<![CDATA[]]>",
    "]]>",
    "<!DOCTYPE a>",
    "&#13;",
    "&#x",
    "&amp;",
    " xmlns=''",
    " xmlns:a='b'",
    " xml:a='b'",
    " ID='_assertion'",
    "a:",
    "'",
    "\"",
    "\r",
    " ",
    "ü",
    "\u{feff}",
];

#[test]
fn xml() {
    let example = "<?xml version='1.0'?><a xmlns='u:' xmlns:b='v:' b:c=\"&lt;\">d<b:e/><![CDATA[f]]><!--g-->&#xFC;</a>";
    fuzz(&[example], XML_WORDS, |input| {
        let Ok(document) = Document::parse_bytes(input) else { return };
        let text = document.root().text();
        let written = Element::new("a").text(&text).to_xml().unwrap();
        assert_eq!(Document::parse(&written).unwrap().root().text(), text);
    });
}

#[test]
fn signatures() {
    let certificates = [certificate("provider")];
    let trust = trust(&certificates);
    let genuine = verify_assertion(&fixture("assertion.xml")).unwrap();
    fuzz(&["assertion.xml", "response.xml", "both.xml"].map(fixture), XML_WORDS, |input| {
        let Ok(document) = Document::parse_bytes(input) else { return };
        if let Ok(response) = verify(document.root(), &trust) {
            assert_eq!(name_id(plain_assertion(response.root()).unwrap()), NAME);
        }
        if let Ok(assertion) = plain_assertion(document.root()).and_then(|assertion| verify(assertion, &trust)) {
            assert_eq!(assertion.root().text(), genuine.root().text());
        }
    });
}

#[test]
fn encrypted_assertions() {
    let read = |xml: &[u8]| match sole_assertion(Document::parse_bytes(xml).ok()?.root()).ok()? {
        Assertion::Encrypted(element) => Encrypted::read(element).ok(),
        Assertion::Plain(_) => None,
    };
    let examples = ["encrypted-cbc.xml", "encrypted-gcm.xml"].map(fixture);
    fuzz(&examples, XML_WORDS, |input| assert!(read(input).is_none_or(|encrypted| !encrypted.keys.is_empty())));

    let encrypted = read(examples[0].as_bytes()).unwrap();
    fuzz(&["<?xml version='1.0'?><Assertion><p:a/></Assertion>"], XML_WORDS, |input| {
        if let Ok(document) = encrypted.assertion(input) {
            assert_eq!(document.root().name(), "Assertion");
        }
    });
}

#[test]
fn bindings() {
    let certificates = [certificate("provider")];
    let query = binding::signed_redirect_query(Kind::Request, "<a>b</a>", Some("c"), Algorithm::RsaSha256, signer);
    let words = ["&", "=", "%", "%2B", "+", "&RelayState=d", "&SAMLResponse=", "AAAA", "\n"];
    fuzz(&[query.unwrap(), binding::encode_post("<a>b</a>")], &words, |input| {
        let input = String::from_utf8_lossy(input);
        let _ = binding::decode_post(&input);
        let _ = binding::decode_post_request(&input);
        if let Ok(redirect) = Redirect::parse(&input)
            && redirect.verify(&trust(&certificates)).is_ok()
        {
            assert_eq!(redirect.document().root().text(), "b");
            assert_eq!(redirect.relay_state(), Some("c"));
        }
    });
}

#[test]
fn metadata() {
    let key = Element::new("KeyDescriptor").child(certificate("curve").key_info()).to_xml().unwrap();
    fuzz(&[fixture("metadata.xml").replace("<!--keys-->", &key)], XML_WORDS, |input| {
        let input = String::from_utf8_lossy(input);
        if let Ok(provider) = IdentityProvider::parse(&input, None) {
            assert!(provider.sign_in[0].location.to_lowercase().starts_with("http"));
        }
        if let Ok(app) = ServiceProvider::parse(&input, None) {
            assert!(app.assertion_consumers[0].location.to_lowercase().starts_with("http"));
        }
    });
}

#[test]
fn certificates() {
    let examples = ["provider", "curve"].map(|name| certificate(name).der().to_vec());
    fuzz(&examples, &["0", "\0", "\u{2}\u{1}"], |input| {
        if let Ok(certificate) = Certificate::from_der(input) {
            assert_eq!(Certificate::parse(&certificate.to_base64()), Ok(certificate));
        }
    });
}

#[test]
fn times() {
    let examples = ["2026-01-01T00:00:00Z", "2026-12-31T23:59:59.123+01:00", "9999-12-31T23:59:59Z"];
    fuzz(&examples, &["0", "9", "-", ".", "Z", "ü"], |input| {
        if let Ok(seconds @ 0..) = parse_time(&String::from_utf8_lossy(input)) {
            assert_eq!(parse_time(&format_time(seconds)), Ok(seconds));
        }
    });
}
