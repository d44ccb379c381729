//! Certificates. In SAML one only carries a key: its issuer and its dates decide nothing.

use base64::prelude::{BASE64_STANDARD, Engine};
use x509_cert::der::Decode;
use x509_cert::spki::ObjectIdentifier;

use crate::{Element, Error, Hash, Result, decode_base64, ns};

const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
const P256: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.3.1.7");
const P384: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.132.0.34");
const INVALID: Error = Error::Invalid("the certificate");

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum PublicKey {
    /// `RSAPublicKey` of PKCS #1, in DER. The caller's check refuses one that is too short.
    Rsa(Vec<u8>),
    /// A SEC 1 point.
    P256(Vec<u8>),
    P384(Vec<u8>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Certificate {
    der: Vec<u8>,
    key: PublicKey,
    not_after: i64,
}

impl Certificate {
    pub fn from_der(der: &[u8]) -> Result<Self> {
        let parsed = x509_cert::Certificate::from_der(der).map_err(|_| INVALID)?;
        let info = parsed.tbs_certificate().subject_public_key_info();
        let bytes = info.subject_public_key.as_bytes().ok_or(INVALID)?.to_vec();
        let key = match info.algorithm.parameters.as_ref().and_then(|curve| curve.decode_as().ok()) {
            None if info.algorithm.oid == RSA => PublicKey::Rsa(bytes),
            Some(P256) => PublicKey::P256(bytes),
            Some(P384) => PublicKey::P384(bytes),
            _ => return Err(Error::algorithm(&info.algorithm.oid.to_string())),
        };
        let not_after = parsed.tbs_certificate().validity().not_after.to_unix_duration().as_secs();
        Ok(Self { der: der.to_vec(), key, not_after: not_after.try_into().map_err(|_| INVALID)? })
    }

    /// One certificate, as PEM or as the bare base64 that metadata holds.
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim();
        let text = text.strip_prefix("-----BEGIN CERTIFICATE-----").unwrap_or(text);
        let text = text.strip_suffix("-----END CERTIFICATE-----").unwrap_or(text);
        Self::from_der(&decode_base64(text).map_err(|_| INVALID)?)
    }

    pub fn der(&self) -> &[u8] {
        &self.der
    }

    pub fn to_base64(&self) -> String {
        BASE64_STANDARD.encode(&self.der)
    }

    pub fn public_key(&self) -> &PublicKey {
        &self.key
    }

    /// In seconds since 1970.
    pub fn not_after(&self) -> i64 {
        self.not_after
    }

    /// SHA-256, in hex.
    pub fn fingerprint(&self) -> String {
        hex::encode(Hash::Sha256.digest(&self.der))
    }

    /// `ds:KeyInfo`, for a signature or for a `KeyDescriptor` in metadata.
    pub fn key_info(&self) -> Element {
        let data = Element::new("ds:X509Data").child(Element::new("ds:X509Certificate").text(self.to_base64()));
        Element::new("ds:KeyInfo").attribute("xmlns:ds", ns::DSIG).child(data)
    }
}
