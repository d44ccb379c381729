//! Documents that xmlsec1 signed: see `fixtures/generate`.

use mortise_saml_xml::{Document, Error, Trust, is_signed, verify};

use crate::support::*;

fn refusal(xml: &str) -> Error {
    verify_assertion(xml).unwrap_err()
}

#[test]
fn a_signed_assertion_is_read_without_its_signature() {
    for name in ["assertion.xml", "sha512-with-comments.xml", "both.xml"] {
        let assertion = verify_assertion(&fixture(name)).unwrap();
        assert_eq!(name_id(assertion.root()), NAME);
        assert_eq!(attribute_values(assertion.root()), ["Straße 1\r\n<Köln>"]);
        assert!(!is_signed(assertion.root()));
    }
}

#[test]
fn a_signed_response_covers_its_assertion() {
    for name in ["response.xml", "both.xml"] {
        let document = Document::parse(&fixture(name)).unwrap();
        let response = verify(document.root(), &trust(&[certificate("provider")])).unwrap();
        assert_eq!(name_id(plain_assertion(response.root()).unwrap()), NAME);
    }
}

#[test]
fn a_signature_counts_only_for_its_own_element() {
    assert_eq!(refusal(&fixture("response.xml")), Error::NotSigned);
    let document = Document::parse(&fixture("assertion.xml")).unwrap();
    assert_eq!(verify(document.root(), &trust(&[certificate("provider")])).unwrap_err(), Error::NotSigned);
}

#[test]
fn any_configured_certificate_will_do_and_no_other() {
    let all = [certificate("curve"), certificate("stranger"), certificate("provider")];
    for name in ["ecdsa.xml", "stranger.xml", "assertion.xml"] {
        verify_assertion_with(&fixture(name), &trust(&all)).unwrap();
        assert_eq!(verify_assertion_with(&fixture(name), &trust(&[])).unwrap_err(), Error::NoCertificate);
    }
    // Its own certificate is in its `KeyInfo`.
    assert_eq!(refusal(&fixture("stranger.xml")), Error::Signature);
}

#[test]
fn sha1_needs_to_be_allowed() {
    let certificates = [certificate("provider")];
    for name in ["sha1.xml", "sha1-digest.xml"] {
        assert_eq!(refusal(&fixture(name)), Error::Sha1);
        verify_assertion_with(&fixture(name), &Trust { allow_sha1: true, ..trust(&certificates) }).unwrap();
    }
}

#[test]
fn good_signatures_of_another_shape_are_refused() {
    assert_eq!(refusal(&fixture("whole-document.xml")), Error::Reference);
    assert_eq!(refusal(&fixture("other-element.xml")), Error::Reference);
    assert_eq!(refusal(&fixture("xpath.xml")), Error::Transforms);
    assert_eq!(refusal(&fixture("two-references.xml")), Error::Repeated("Reference"));
}

#[test]
fn an_external_reference_is_refused_whoever_signed_it() {
    let certificates = [certificate("provider")];
    let credulous = Trust { check: |_, _, _, _| true, ..trust(&certificates) };
    let xml = edit(&fixture("assertion.xml"), "URI=\"#", "URI=\"other.xml#");
    assert_eq!(verify_assertion_with(&xml, &credulous).unwrap_err(), Error::Reference);
}

#[test]
fn other_algorithms_are_refused() {
    for (from, to) in [
        ("2001/04/xmldsig-more#rsa-sha256", "2001/04/xmldsig-more#hmac-sha256"),
        ("2001/04/xmldsig-more#rsa-sha256", "2001/04/xmldsig-more#rsa-md5"),
        ("2001/10/xml-exc-c14n#", "TR/2001/REC-xml-c14n-20010315"),
    ] {
        assert_eq!(
            refusal(&edit(&fixture("assertion.xml"), from, to)),
            Error::Algorithm(format!("http://www.w3.org/{to}"))
        );
    }
}

#[test]
fn a_change_is_noticed() {
    let xml = fixture("assertion.xml");
    assert_eq!(refusal(&edit(&xml, "ada@", "eve@")), Error::Digest);
    assert_eq!(refusal(&edit(&xml, ".evil.example", "<?x .evil.example?>")), Error::Digest);
    assert_eq!(refusal(&edit(&xml, "ID=\"_assertion", "ID=\"_other")), Error::Reference);
    assert_eq!(refusal(&edit(&xml, "<DigestValue>", "<DigestValue>AAAA")), Error::Signature);
    assert_eq!(refusal(&edit(&xml, source(&xml, "SignatureValue"), "<SignatureValue/>")), Error::Signature);
    assert_eq!(refusal(&edit(&xml, source(&xml, "Signature"), "")), Error::NotSigned);
    for name in ["Signature", "SignedInfo", "SignatureValue"] {
        let part = source(&xml, name);
        assert_eq!(refusal(&edit(&xml, part, &part.repeat(2))), Error::Repeated(name));
    }
}

#[test]
fn a_comment_shortens_no_name_and_replaces_no_digest() {
    let xml = edit(&fixture("assertion.xml"), ".evil.example", "<!---->.evil.example");
    assert_eq!(name_id(verify_assertion(&xml).unwrap().root()), NAME);

    let forged = digest_of_a_forgery(&xml);
    let xml = edit(&xml, "<DigestValue>", &format!("<DigestValue><!--{forged}-->"));
    assert_eq!(refusal(&edit(&xml, "ada@", "eve@")), Error::Digest);
}

fn digest_of_a_forgery(xml: &str) -> String {
    let forgery = edit(&edit(xml, source(xml, "Signature"), ""), "ada@", "eve@");
    let none: &[&str] = &[];
    let mode = bergshamra_c14n::C14nMode::Exclusive;
    let canonical = bergshamra_c14n::canonicalize(source(&forgery, "Assertion"), mode, None, none).unwrap();
    base64::Engine::encode(&base64::prelude::BASE64_STANDARD, mortise_saml_xml::Hash::Sha256.digest(&canonical))
}

#[test]
fn a_second_assertion_is_refused_wherever_it_is() {
    let xml = fixture("assertion.xml");
    for name in ["Assertion", "EncryptedAssertion"] {
        let second = format!("<{name} xmlns='urn:oasis:names:tc:SAML:2.0:assertion'/>");
        for place in ["<Assertion ", "</p:Response>", "</Signature>"] {
            assert_eq!(refusal(&edit(&xml, place, &format!("{second}{place}"))), Error::Repeated("Assertion"));
        }
    }
}

#[test]
fn canonicalization_that_swells_fails_closed() {
    let flood = format!("<a xmlns:b='u:{}'>{}</a>", "u".repeat(250), "<b:c/>".repeat(5_000));
    for place in ["</SignedInfo>", "</Subject>"] {
        assert_eq!(
            refusal(&edit(&fixture("assertion.xml"), place, &format!("{flood}{place}"))),
            Error::Canonicalization
        );
    }
    let prefixes = format!("PrefixList=\"{}", "a ".repeat(17));
    let list = format!(
        "c14n#\"><InclusiveNamespaces xmlns='http://www.w3.org/2001/10/xml-exc-c14n#' {prefixes}\"/></CanonicalizationMethod>"
    );
    assert_eq!(refusal(&edit(&fixture("assertion.xml"), "c14n#\"/>", &list)), Error::Invalid("PrefixList"));
}
