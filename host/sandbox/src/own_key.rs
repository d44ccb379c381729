//! The key of one configured plugin. The private half never enters the guest.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{OAEP_SHA1_MGF1SHA1, OAEP_SHA256_MGF1SHA256, OaepPrivateDecryptingKey, PrivateDecryptingKey};
use aws_lc_rs::signature::{
    KeyPair, RSA_PKCS1_SHA256, RSA_PKCS1_SHA384, RSA_PKCS1_SHA512, RSA_PSS_SHA256, RsaEncoding, RsaKeyPair,
};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::ServiceError;
use crate::contract::Error;
use crate::contract::generated::mortise::signing::own_key::PublicKey;

/// An RSA key with its certificate. Store it only sealed.
#[derive(Serialize, Deserialize)]
pub struct OwnKey {
    pkcs8: Vec<u8>,
    public_pem: String,
    certificate: String,
}

fn failure(cause: impl std::fmt::Display) -> ServiceError {
    ServiceError(format!("the plugin's own key failed: {cause}"))
}

impl OwnKey {
    /// Off the async threads, since it takes a tenth of a second or more.
    pub async fn generate() -> Result<Self, ServiceError> {
        tokio::task::spawn_blocking(Self::generate_blocking).await.map_err(failure)?.map_err(failure)
    }

    fn generate_blocking() -> Result<Self, rcgen::Error> {
        let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256)?;
        let mut params = rcgen::CertificateParams::default();
        params.distinguished_name.push(rcgen::DnType::CommonName, "Mortise");
        // Other parties pin the certificate, so an expiry would only be an outage.
        params.not_before = rcgen::date_time_ymd(2020, 1, 1);
        params.not_after = rcgen::date_time_ymd(2120, 1, 1);
        let certificate = params.self_signed(&pair)?.pem();
        Ok(Self { pkcs8: pair.serialize_der(), public_pem: pair.public_key_pem(), certificate })
    }

    pub(crate) fn public_key(&self) -> Result<PublicKey, ServiceError> {
        let pair = RsaKeyPair::from_pkcs8(&self.pkcs8).map_err(failure)?;
        let public = pair.public_key();
        // The members that RFC 7638 §3.2 hashes, in its order.
        let mut jwk = json!({
            "e": URL_SAFE_NO_PAD.encode(public.exponent().big_endian_without_leading_zero()),
            "kty": "RSA",
            "n": URL_SAFE_NO_PAD.encode(public.modulus().big_endian_without_leading_zero()),
        });
        let id = URL_SAFE_NO_PAD.encode(digest(&SHA256, jwk.to_string().as_bytes()));
        jwk["kid"] = json!(id);

        Ok(PublicKey {
            id,
            pem: self.public_pem.clone(),
            jwk: jwk.to_string(),
            certificate: self.certificate.clone(),
            extensions: Vec::new(),
        })
    }

    pub(crate) fn sign(&self, algorithm: &str, message: &[u8]) -> Result<Vec<u8>, Error> {
        let encoding: &'static dyn RsaEncoding = match algorithm {
            "RS256" => &RSA_PKCS1_SHA256,
            "RS384" => &RSA_PKCS1_SHA384,
            "RS512" => &RSA_PKCS1_SHA512,
            "PS256" => &RSA_PSS_SHA256,
            _ => return Err(Error::Refused("the key signs with RS256, RS384, RS512 or PS256".to_owned())),
        };
        let failed = || Error::Unavailable("the key could not sign".to_owned());
        let pair = RsaKeyPair::from_pkcs8(&self.pkcs8).map_err(|_| failed())?;
        let mut signature = vec![0; pair.public_modulus_len()];
        pair.sign(encoding, &SystemRandom::new(), message, &mut signature).map_err(|_| failed())?;
        Ok(signature)
    }

    /// None whatever the cause, so that the answer is no oracle for the padding.
    pub(crate) fn decrypt(&self, algorithm: &str, ciphertext: &[u8]) -> Option<Vec<u8>> {
        let padding = match algorithm {
            "RSA-OAEP" => &OAEP_SHA1_MGF1SHA1,
            "RSA-OAEP-256" => &OAEP_SHA256_MGF1SHA256,
            _ => return None,
        };
        let key = OaepPrivateDecryptingKey::new(PrivateDecryptingKey::from_pkcs8(&self.pkcs8).ok()?).ok()?;
        let mut buffer = vec![0; key.min_output_size()];
        let plaintext = key.decrypt(padding, ciphertext, &mut buffer, None).ok()?;
        Some(plaintext.to_vec())
    }
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::rsa::OaepPublicEncryptingKey;
    use aws_lc_rs::signature::{RSA_PKCS1_2048_8192_SHA256, RsaPublicKeyComponents};

    use super::*;

    #[test]
    fn a_signature_verifies_with_the_published_key() {
        let key = OwnKey::generate_blocking().unwrap();
        let public = key.public_key().unwrap();
        assert!(public.certificate.starts_with("-----BEGIN CERTIFICATE-----"));

        let jwk: serde_json::Value = serde_json::from_str(&public.jwk).unwrap();
        let member = |name: &str| URL_SAFE_NO_PAD.decode(jwk[name].as_str().unwrap()).unwrap();
        let verifier = RsaPublicKeyComponents { n: member("n"), e: member("e") };
        let signature = key.sign("RS256", b"hello").unwrap();
        verifier.verify(&RSA_PKCS1_2048_8192_SHA256, b"hello", &signature).unwrap();

        assert!(matches!(key.sign("HS256", b"hello"), Err(Error::Refused(_))));
    }

    #[test]
    fn it_decrypts_only_with_the_padding_that_was_used() {
        let key = OwnKey::generate_blocking().unwrap();
        let public = PrivateDecryptingKey::from_pkcs8(&key.pkcs8).unwrap().public_key();
        let public = OaepPublicEncryptingKey::new(public).unwrap();
        let mut buffer = vec![0; public.ciphertext_size()];
        let ciphertext = public.encrypt(&OAEP_SHA1_MGF1SHA1, b"secret", &mut buffer, None).unwrap();

        assert_eq!(key.decrypt("RSA-OAEP", ciphertext), Some(b"secret".to_vec()));
        assert_eq!(key.decrypt("RSA-OAEP-256", ciphertext), None);
        assert_eq!(key.decrypt("RSA1_5", ciphertext), None);
    }
}
