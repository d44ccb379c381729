//! Checks the provider's signatures, and makes the instance's own.

use mortise_saml_xml::binding::{self, Kind};
use mortise_saml_xml::{self as xml, Algorithm, Hash, PublicKey, Trust};
use mortise_sdk::{Result, own_key};
use p256::ecdsa::signature::hazmat::PrehashVerifier;
use rsa::pkcs1::DecodeRsaPublicKey;
use rsa::traits::PublicKeyParts;
use rsa::{Pkcs1v15Sign, RsaPublicKey};

use crate::provider::Provider;
use crate::{Config, cache};

const MIN_RSA_BYTES: usize = 2048 / 8;

pub struct Verifier<'a> {
    config: &'a Config,
    pub provider: Provider,
}

impl<'a> Verifier<'a> {
    pub fn new(config: &'a Config) -> Result<Self> {
        Ok(Self { config, provider: cache::provider(config)? })
    }

    /// Runs a check, and again with the latest certificates if none of the known ones fits.
    pub fn verify<T>(&mut self, check: impl Fn(&Trust<'_>) -> xml::Result<T>) -> xml::Result<T> {
        match self.with_known_certificates(&check) {
            Err(xml::Error::Signature) => {
                self.refresh();
                self.with_known_certificates(&check)
            }
            result => result,
        }
    }

    pub fn refresh(&mut self) {
        if let Ok(provider) = cache::latest_provider(self.config) {
            self.provider = provider;
        }
    }

    fn with_known_certificates<T>(&self, check: &impl Fn(&Trust<'_>) -> T) -> T {
        let certificates = self.provider.certificates();
        check(&Trust { certificates: &certificates, allow_sha1: self.config.allow_sha1, check: is_valid })
    }
}

pub fn is_usable(key: &PublicKey) -> bool {
    match key {
        PublicKey::Rsa(der) => rsa_key(der).is_some(),
        PublicKey::P256(_) | PublicKey::P384(_) => true,
    }
}

fn rsa_key(der: &[u8]) -> Option<RsaPublicKey> {
    let key = RsaPublicKey::from_pkcs1_der(der).ok()?;
    if key.size() < MIN_RSA_BYTES { None } else { Some(key) }
}

fn is_valid(key: &PublicKey, algorithm: Algorithm, message: &[u8], signature: &[u8]) -> bool {
    let digest = algorithm.hash().digest(message);
    let is_ecdsa = matches!(algorithm, Algorithm::EcdsaSha256 | Algorithm::EcdsaSha384);
    match key {
        PublicKey::Rsa(der) if !is_ecdsa => {
            rsa_key(der).is_some_and(|key| key.verify(rsa_scheme(algorithm.hash()), &digest, signature).is_ok())
        }
        PublicKey::P256(point) if is_ecdsa => verify_p256(point, &digest, signature).is_ok(),
        PublicKey::P384(point) if is_ecdsa => verify_p384(point, &digest, signature).is_ok(),
        _ => false,
    }
}

fn rsa_scheme(hash: Hash) -> Pkcs1v15Sign {
    match hash {
        Hash::Sha1 => Pkcs1v15Sign::new::<sha1::Sha1>(),
        Hash::Sha256 => Pkcs1v15Sign::new::<sha2::Sha256>(),
        Hash::Sha384 => Pkcs1v15Sign::new::<sha2::Sha384>(),
        Hash::Sha512 => Pkcs1v15Sign::new::<sha2::Sha512>(),
    }
}

fn verify_p256(point: &[u8], digest: &[u8], signature: &[u8]) -> Result<(), p256::ecdsa::Error> {
    let signature = p256::ecdsa::Signature::from_slice(signature)?;
    p256::ecdsa::VerifyingKey::from_sec1_bytes(point)?.verify_prehash(digest, &signature)
}

fn verify_p384(point: &[u8], digest: &[u8], signature: &[u8]) -> Result<(), p384::ecdsa::Error> {
    let signature = p384::ecdsa::Signature::from_slice(signature)?;
    p384::ecdsa::VerifyingKey::from_sec1_bytes(point)?.verify_prehash(digest, &signature)
}

/// With [`Algorithm::RsaSha256`].
pub fn sign(message: &[u8]) -> Result<Vec<u8>> {
    own_key::sign("RS256", message)
}

pub fn signed_query(kind: Kind, xml: &str, relay_state: Option<&str>) -> Result<String> {
    binding::signed_redirect_query(kind, xml, relay_state, Algorithm::RsaSha256, sign)
}
