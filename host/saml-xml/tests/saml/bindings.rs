use base64::prelude::{BASE64_STANDARD, Engine};
use mortise_saml_xml::binding::{self, Kind, MAX_REDIRECT_BYTES, Redirect};
use mortise_saml_xml::{Algorithm, Error, MAX_BYTES, Result};

use crate::support::*;

const XML: &str = "<AuthnRequest ID='_1'/>";

fn signed_query(algorithm: Algorithm) -> String {
    binding::signed_redirect_query(Kind::Request, XML, Some("a b&c=/ü"), algorithm, signer).unwrap()
}

fn verify(query: &str) -> Result<()> {
    Redirect::parse(query)?.verify(&trust(&[certificate("provider")]))
}

fn deflated(xml: &str) -> String {
    BASE64_STANDARD.encode(miniz_oxide::deflate::compress_to_vec(xml.as_bytes(), 6))
}

#[test]
fn a_signed_redirect_is_read_in_any_order() {
    let query = signed_query(Algorithm::RsaSha256);
    let redirect = Redirect::parse(&query).unwrap();
    assert_eq!(redirect.kind(), Kind::Request);
    assert_eq!(redirect.document().root().attribute("ID"), Some("_1"));
    assert_eq!(redirect.relay_state(), Some("a b&c=/ü"));
    verify(&query).unwrap();
    verify(&query.rsplit('&').chain(["other=1"]).collect::<Vec<_>>().join("&")).unwrap();
}

#[test]
fn the_signature_covers_the_senders_own_escapes() {
    let algorithm = "http%3a%2f%2fwww.w3.org%2f2001%2f04%2fxmldsig-more%23rsa-sha256";
    let signed = format!("SAMLResponse={}&RelayState=%2f%20&SigAlg={algorithm}", deflated(XML));
    let query = format!("{signed}&Signature={}", BASE64_STANDARD.encode(signer(signed.as_bytes()).unwrap()));
    verify(&query).unwrap();
    assert_eq!(verify(&edit(&query, "%2f%20", "%2F%20")), Err(Error::Signature));
}

#[test]
fn a_changed_or_ambiguous_query_is_refused() {
    let query = signed_query(Algorithm::RsaSha256);
    for (from, to, error) in [
        ("RelayState=a", "RelayState=b", Error::Signature),
        ("RelayState=", "other=", Error::Signature),
        ("SAMLRequest=", "SAMLResponse=", Error::Signature),
        ("&Signature=", "&other=", Error::NotSigned),
        ("&SigAlg=", "&other=", Error::Missing("SigAlg")),
        ("&SigAlg=", "&SAMLRequest=x&SigAlg=", Error::Repeated("SAMLRequest")),
        ("&SigAlg=", "&%52elayState=x&SigAlg=", Error::Repeated("RelayState")),
        ("&SigAlg=", "&SAMLResponse=x&SigAlg=", Error::Repeated("message")),
        ("rsa-sha256", "hmac-sha256", Error::Algorithm("http://www.w3.org/2001/04/xmldsig-more#hmac-sha256".into())),
    ] {
        assert_eq!(verify(&edit(&query, from, to)), Err(error));
    }
    assert_eq!(verify(&signed_query(Algorithm::RsaSha1)), Err(Error::Sha1));
}

#[test]
fn a_deflate_bomb_is_refused() {
    let bomb = deflated(&format!("<a>{}</a>", " ".repeat(1_000_000)));
    assert_eq!(verify(&format!("SAMLRequest={bomb}")), Err(Error::TooLarge(MAX_REDIRECT_BYTES)));
    assert_eq!(binding::decode_post_request(&bomb).unwrap_err(), Error::TooLarge(MAX_REDIRECT_BYTES));
    assert_eq!(verify(&format!("SAMLRequest={}", &deflated(XML)[..8])), Err(Error::Invalid("the DEFLATE stream")));
}

#[test]
fn a_posted_request_may_be_deflated() {
    for value in [binding::encode_post(XML), deflated(XML)] {
        assert_eq!(binding::decode_post_request(&value).unwrap().root().name(), "AuthnRequest");
    }
    assert_eq!(binding::decode_post(&"A".repeat(2 * MAX_BYTES)).unwrap_err(), Error::TooLarge(MAX_BYTES));
}

#[test]
fn an_endpoint_keeps_its_own_query() {
    assert_eq!(binding::redirect_url("https://idp.example/?idpid=1", "a=b"), "https://idp.example/?idpid=1&a=b");
    assert_eq!(binding::redirect_url("https://idp.example/#top", "a=b"), "https://idp.example/?a=b");
}
