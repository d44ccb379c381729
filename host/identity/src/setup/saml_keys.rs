//! The keys that sign SAML messages. Apps pin their certificates, so these are apart from the keys that rotate.

use std::sync::OnceLock;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{RSA_PKCS1_SHA256, RsaKeyPair};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mortise_model::Timestamp;
use serde::{Deserialize, Serialize};

use super::Definition;
use crate::crypto::{decode, encode, sha256};
use crate::{Error, Result};

#[derive(Serialize, Deserialize)]
pub struct SamlKeys {
    pub signing: SamlKey,
    /// Published, so that apps can have it before it signs.
    pub next: Option<SamlKey>,
}

impl Definition for SamlKeys {
    const KIND: &'static str = "saml_keys";
    const NOUN: &'static str = "SAML certificate";

    fn id(&self) -> &str {
        "saml"
    }
}

#[derive(Serialize, Deserialize)]
pub struct SamlKey {
    pkcs8: String,
    /// DER in base64, as XML carries it.
    pub certificate: String,
    /// The certificate's SHA-256 digest, as in `AB:CD:…`.
    pub fingerprint: String,
    pub created_at: Timestamp,
    /// Parsing an RSA key costs as much as signing with it.
    #[serde(skip)]
    pair: OnceLock<Option<RsaKeyPair>>,
}

impl Clone for SamlKey {
    fn clone(&self) -> Self {
        Self {
            pkcs8: self.pkcs8.clone(),
            certificate: self.certificate.clone(),
            fingerprint: self.fingerprint.clone(),
            created_at: self.created_at,
            pair: OnceLock::new(),
        }
    }
}

impl SamlKey {
    /// Off the async threads, since it takes a tenth of a second or more.
    pub(crate) async fn generate(now: Timestamp) -> Result<Self> {
        let generated = tokio::task::spawn_blocking(move || Self::generate_blocking(now)).await;
        generated.map_err(Error::internal)?.map_err(Error::internal)
    }

    fn generate_blocking(created_at: Timestamp) -> Result<Self, rcgen::Error> {
        let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256)?;
        let mut params = rcgen::CertificateParams::default();
        params.distinguished_name.push(rcgen::DnType::CommonName, "Mortise");
        // Apps pin the certificate, so an expiry would only be an outage.
        params.not_before = rcgen::date_time_ymd(2020, 1, 1);
        params.not_after = rcgen::date_time_ymd(2120, 1, 1);
        let certificate = params.self_signed(&pair)?;

        let der: &[u8] = certificate.der();
        let digits: Vec<String> = sha256(der).as_ref().iter().map(|byte| format!("{byte:02X}")).collect();
        Ok(Self {
            pkcs8: encode(pair.serialize_der()),
            certificate: STANDARD.encode(der),
            fingerprint: digits.join(":"),
            created_at,
            pair: OnceLock::new(),
        })
    }

    /// RSASSA-PKCS1-v1_5 with SHA-256.
    pub fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        let pair = self.pair.get_or_init(|| RsaKeyPair::from_pkcs8(&decode(&self.pkcs8)?).ok());
        let pair = pair.as_ref().ok_or_else(|| Error::internal("the SAML key cannot be read"))?;

        let mut signature = vec![0; pair.public_modulus_len()];
        pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signature).map_err(Error::internal)?;
        Ok(signature)
    }

    /// RFC 7468 §5.
    pub fn certificate_pem(&self) -> String {
        let lines: Vec<_> = self.certificate.as_bytes().chunks(64).map(String::from_utf8_lossy).collect();
        format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", lines.join("\n"))
    }
}
