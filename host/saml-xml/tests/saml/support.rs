use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self, RsaKeyPair, UnparsedPublicKey, VerificationAlgorithm};
use mortise_saml_xml::{
    Algorithm, Assertion, Certificate, Document, Element, Error, Node, PublicKey, Result, Signed, Trust, ns, sign,
    sole_assertion, verify,
};
use proptest::test_runner::{Config, RngSeed};

pub const NAME: &str = "ada@example.com.evil.example";
pub const PRIVATE_KEY: &[u8] = include_bytes!("fixtures/provider.pk8");

pub fn fixture(name: &str) -> String {
    std::fs::read_to_string(format!("{}/tests/saml/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

pub fn certificate(name: &str) -> Certificate {
    Certificate::parse(&fixture(&format!("{name}.crt"))).unwrap()
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn trust(certificates: &[Certificate]) -> Trust<'_> {
    Trust { certificates, allow_sha1: false, check }
}

fn check(key: &PublicKey, algorithm: Algorithm, message: &[u8], value: &[u8]) -> bool {
    let (scheme, key): (&dyn VerificationAlgorithm, _) = match (key, algorithm) {
        (PublicKey::Rsa(key), Algorithm::RsaSha1) => (&signature::RSA_PKCS1_2048_8192_SHA1_FOR_LEGACY_USE_ONLY, key),
        (PublicKey::Rsa(key), Algorithm::RsaSha256) => (&signature::RSA_PKCS1_2048_8192_SHA256, key),
        (PublicKey::Rsa(key), Algorithm::RsaSha512) => (&signature::RSA_PKCS1_2048_8192_SHA512, key),
        (PublicKey::P256(key), Algorithm::EcdsaSha256) => (&signature::ECDSA_P256_SHA256_FIXED, key),
        _ => return false,
    };
    UnparsedPublicKey::new(scheme, key).verify(message, value).is_ok()
}

pub fn signer(message: &[u8]) -> Result<Vec<u8>> {
    let key = RsaKeyPair::from_pkcs8(PRIVATE_KEY).unwrap();
    let mut value = vec![0; key.public_modulus_len()];
    key.sign(&signature::RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut value).unwrap();
    Ok(value)
}

pub fn signed(element: Element) -> Element {
    sign(element, Algorithm::RsaSha256, &certificate("provider"), signer).unwrap()
}

pub fn plain_assertion(response: Node<'_>) -> Result<Node<'_>> {
    match sole_assertion(response)? {
        Assertion::Plain(assertion) => Ok(assertion),
        Assertion::Encrypted(_) => Err(Error::Missing("Assertion")),
    }
}

pub fn verify_assertion_with(xml: &str, trust: &Trust<'_>) -> Result<Signed> {
    verify(plain_assertion(Document::parse(xml)?.root())?, trust)
}

pub fn verify_assertion(xml: &str) -> Result<Signed> {
    verify_assertion_with(xml, &trust(&[certificate("provider")]))
}

pub fn name_id(assertion: Node<'_>) -> String {
    assertion.child(ns::ASSERTION, "Subject").unwrap().child(ns::ASSERTION, "NameID").unwrap().text()
}

pub fn attribute_values(assertion: Node<'_>) -> Vec<String> {
    let statement = assertion.child(ns::ASSERTION, "AttributeStatement").unwrap();
    statement.child(ns::ASSERTION, "Attribute").unwrap().elements().map(Node::text).collect()
}

/// The first element of that name, as it is written.
pub fn source<'a>(xml: &'a str, name: &str) -> &'a str {
    let start = [' ', '>'].iter().filter_map(|next| xml.find(&format!("<{name}{next}"))).min().unwrap();
    let end_tag = format!("</{name}>");
    &xml[start..start + xml[start..].find(&end_tag).unwrap() + end_tag.len()]
}

/// `replacen`, which fails if there is nothing to replace.
#[track_caller]
pub fn edit(xml: &str, from: &str, to: &str) -> String {
    assert!(xml.contains(from), "{from}");
    xml.replacen(from, to, 1)
}
