//! One signing key: generating, storing and using it.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P256_SHA256_FIXED_SIGNING, ED25519, EcdsaKeyPair, Ed25519KeyPair, KeyPair,
    ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256, RSA_PKCS1_SHA256, RsaKeyPair,
};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mortise_model::{KeyAlgorithm, Span, StoredKey, TenantId, Timestamp};
use serde_json::{Value, json};

use crate::crypto::{MasterKey, decode, encode, place, sha256};
use crate::{Error, Result};

enum Pair {
    Rsa(RsaKeyPair),
    P256(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

impl Pair {
    fn parse(algorithm: KeyAlgorithm, pkcs8: &[u8]) -> Result<Self> {
        let pair = match algorithm {
            KeyAlgorithm::RS256 => RsaKeyPair::from_pkcs8(pkcs8).map(Self::Rsa),
            KeyAlgorithm::ES256 => EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, pkcs8).map(Self::P256),
            KeyAlgorithm::EdDSA => Ed25519KeyPair::from_pkcs8(pkcs8).map(Self::Ed25519),
        };
        pair.map_err(Error::internal)
    }

    /// The members that RFC 7638 §3.2 hashes, in its order.
    fn public_members(&self) -> Value {
        match self {
            Self::Rsa(pair) => {
                let public = pair.public_key();
                json!({
                    "e": encode(public.exponent().big_endian_without_leading_zero()),
                    "kty": "RSA",
                    "n": encode(public.modulus().big_endian_without_leading_zero()),
                })
            }
            Self::P256(pair) => {
                // SEC 1 §2.3.3: the byte 4, then both coordinates.
                let (x, y) = pair.public_key().as_ref()[1..].split_at(32);
                json!({ "crv": "P-256", "kty": "EC", "x": encode(x), "y": encode(y) })
            }
            Self::Ed25519(pair) => json!({ "crv": "Ed25519", "kty": "OKP", "x": encode(pair.public_key()) }),
        }
    }
}

/// A key that has been generated but not stored.
pub struct NewKey {
    pub(crate) algorithm: KeyAlgorithm,
    pkcs8: Vec<u8>,
}

impl NewKey {
    /// Off the async threads, since an RSA key takes a tenth of a second or more.
    pub async fn generate(algorithms: &[KeyAlgorithm]) -> Result<Vec<Self>> {
        let one = |algorithm| -> Result<Self, Unspecified> {
            let pkcs8 = match algorithm {
                KeyAlgorithm::RS256 => RsaKeyPair::generate(KeySize::Rsa2048)?.as_der()?.as_ref().to_vec(),
                KeyAlgorithm::ES256 => {
                    EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?.to_pkcs8v1()?.as_ref().to_vec()
                }
                KeyAlgorithm::EdDSA => Ed25519KeyPair::generate()?.to_pkcs8v1()?.as_ref().to_vec(),
            };
            Ok(Self { algorithm, pkcs8 })
        };
        let algorithms = algorithms.to_vec();
        let all = tokio::task::spawn_blocking(move || algorithms.into_iter().map(one).collect::<Result<_, _>>());
        all.await.map_err(Error::internal)?.map_err(Error::internal)
    }

    pub(crate) fn seal(
        &self,
        master_key: &MasterKey,
        tenant: &TenantId,
        created_at: Timestamp,
        active_at: Timestamp,
        longest_token: Span,
    ) -> Result<StoredKey> {
        let id = encode(sha256(Pair::parse(self.algorithm, &self.pkcs8)?.public_members().to_string().as_bytes()));
        let private_key = master_key.seal(&place(tenant, "signing_keys", &id), &encode(&self.pkcs8))?;
        Ok(StoredKey { id, algorithm: self.algorithm, private_key, created_at, active_at, longest_token })
    }
}

/// A key, parsed once: parsing an RSA key costs as much as signing with it.
pub struct SigningKey {
    /// Its thumbprint (RFC 7638).
    pub id: String,
    pub algorithm: KeyAlgorithm,
    pub created_at: Timestamp,
    pub active_at: Timestamp,
    pub(crate) longest_token: Span,
    pair: Pair,
    public: ParsedPublicKey,
}

impl SigningKey {
    pub(crate) fn open(master_key: &MasterKey, tenant: &TenantId, stored: StoredKey) -> Result<Self> {
        let StoredKey { id, algorithm, private_key, created_at, active_at, longest_token } = stored;
        let pkcs8: String = master_key.unseal(&place(tenant, "signing_keys", &id), &private_key)?;
        let pair = Pair::parse(algorithm, &decode(&pkcs8).unwrap_or_default())?;
        let public = match &pair {
            Pair::Rsa(pair) => ParsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, pair.public_key()),
            Pair::P256(pair) => ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, pair.public_key()),
            Pair::Ed25519(pair) => ParsedPublicKey::new(&ED25519, pair.public_key()),
        };
        Ok(Self { id, algorithm, created_at, active_at, longest_token, pair, public: public.map_err(Error::internal)? })
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        let signature = match &self.pair {
            Pair::Rsa(pair) => {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signature).map(|()| signature)
            }
            Pair::P256(pair) => pair.sign(&SystemRandom::new(), message).map(|signature| signature.as_ref().to_vec()),
            Pair::Ed25519(pair) => pair.try_sign(message).map(|signature| signature.as_ref().to_vec()),
        };
        signature.map_err(Error::internal)
    }

    pub(crate) fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        self.public.verify_sig(message, signature).is_ok()
    }

    pub fn jwk(&self) -> Value {
        let mut jwk = self.pair.public_members();
        jwk["kid"] = self.id.as_str().into();
        jwk["alg"] = self.algorithm.name().into();
        jwk["use"] = "sig".into();
        jwk
    }

    /// The public key as in RFC 7468 §13.
    pub fn public_pem(&self) -> Result<String> {
        let der = self.public.as_der().map_err(Error::internal)?;
        let lines: Vec<String> = der.as_ref().chunks(48).map(|line| STANDARD.encode(line)).collect();
        Ok(format!("-----BEGIN PUBLIC KEY-----\n{}\n-----END PUBLIC KEY-----\n", lines.join("\n")))
    }
}
