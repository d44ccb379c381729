//! An app's certificates, and checking a signature with one.

use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P384_SHA384_FIXED, RSA_PKCS1_2048_8192_SHA256, RSA_PKCS1_2048_8192_SHA384,
    RSA_PKCS1_2048_8192_SHA512, UnparsedPublicKey, VerificationAlgorithm,
};
use mortise_model::{Client, Invalid};
use mortise_saml_xml::{Algorithm, Certificate, PublicKey, Trust};

const PEM_START: &str = "-----BEGIN CERTIFICATE-----";
const PEM_END: &str = "-----END CERTIFICATE-----";

/// Fails if a client's `saml.certificates` cannot be read.
pub fn check_certificates(client: &Client) -> Result<(), Invalid> {
    let Some(pem) = client.saml.as_ref().and_then(|app| app.certificates.as_deref()) else { return Ok(()) };
    let is_readable = parse_all(pem).is_ok();
    Invalid::unless(is_readable, "saml.certificates", "must be X.509 certificates in PEM, with RSA or ECDSA keys")
}

pub(crate) fn parse_all(pem: &str) -> mortise_saml_xml::Result<Vec<Certificate>> {
    let blocks = pem.trim().split_inclusive(PEM_END);
    let certificates = blocks.map(Certificate::parse).collect::<Result<Vec<_>, _>>()?;
    if certificates.is_empty() {
        return Err(mortise_saml_xml::Error::NoCertificate);
    }
    Ok(certificates)
}

pub(crate) fn to_pem(certificate: &Certificate) -> String {
    let base64 = certificate.to_base64();
    let lines: Vec<_> = base64.as_bytes().chunks(64).map(String::from_utf8_lossy).collect();
    format!("{PEM_START}\n{}\n{PEM_END}\n", lines.join("\n"))
}

pub(crate) fn trust(certificates: &[Certificate]) -> Trust<'_> {
    Trust { certificates, allow_sha1: false, check: is_signature_of }
}

fn is_signature_of(key: &PublicKey, algorithm: Algorithm, message: &[u8], signature: &[u8]) -> bool {
    let verifies = |scheme: &'static dyn VerificationAlgorithm, key: &[u8]| {
        UnparsedPublicKey::new(scheme, key).verify(message, signature).is_ok()
    };
    match (key, algorithm) {
        (PublicKey::Rsa(key), Algorithm::RsaSha256) => verifies(&RSA_PKCS1_2048_8192_SHA256, key),
        (PublicKey::Rsa(key), Algorithm::RsaSha384) => verifies(&RSA_PKCS1_2048_8192_SHA384, key),
        (PublicKey::Rsa(key), Algorithm::RsaSha512) => verifies(&RSA_PKCS1_2048_8192_SHA512, key),
        (PublicKey::P256(key), Algorithm::EcdsaSha256) => verifies(&ECDSA_P256_SHA256_FIXED, key),
        (PublicKey::P384(key), Algorithm::EcdsaSha384) => verifies(&ECDSA_P384_SHA384_FIXED, key),
        _ => false,
    }
}
