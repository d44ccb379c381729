use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::hmac::{self, HMAC_SHA256};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mortise_model::{Sealed, Secret};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{decode, encode, random_bytes};
use crate::{Error, Result};

const SALT_BYTES: usize = 24;

/// The key under which every stored secret is encrypted.
///
/// A ciphertext is `{key id}.{base64url(salt, AES-256-GCM)}`. Each has a key of its own, derived from its random
/// salt, so GCM's limit on messages under one key is never approached. It is bound to the place where it is stored.
pub struct MasterKey {
    id: String,
    key: hmac::Key,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum UnsealError {
    #[error("the stored data is encrypted under the master key {needed}, but this server was given the key {given}")]
    WrongKey { needed: String, given: String },
    #[error("a stored secret has been altered or moved")]
    Altered,
}

impl From<UnsealError> for Error {
    fn from(error: UnsealError) -> Self {
        Self::internal(error)
    }
}

impl MasterKey {
    /// A new key, in the form that [`MasterKey::parse`] reads.
    pub fn generate() -> Result<Secret> {
        Ok(STANDARD.encode(random_bytes::<32>()?).into())
    }

    pub fn parse(text: &Secret) -> Result<Self, &'static str> {
        let text = text.expose().trim();
        let bytes = STANDARD.decode(text).ok().or_else(|| decode(text.trim_end_matches('=')));
        let bytes = bytes.filter(|bytes| bytes.len() == 32);
        let key =
            hmac::Key::new(HMAC_SHA256, &bytes.ok_or("must be 32 bytes in base64, as from `openssl rand -base64 32`")?);
        Ok(Self { id: encode(&hmac::sign(&key, b"id").as_ref()[..6]), key })
    }

    /// A value that only a holder of this key can compute from `input`, apart for each purpose.
    pub(crate) fn derive(&self, purpose: &str, input: &[u8]) -> hmac::Tag {
        let mut context = hmac::Context::with_key(&self.key);
        [purpose.as_bytes(), b"\0", input].into_iter().for_each(|part| context.update(part));
        context.sign()
    }

    /// Whether this key made a ciphertext.
    pub fn check(&self, sealed: &Sealed) -> Result<(), UnsealError> {
        match sealed.0.split_once('.') {
            Some((id, _)) if id == self.id => Ok(()),
            Some((id, _)) => Err(UnsealError::WrongKey { needed: id.to_owned(), given: self.id.clone() }),
            None => Err(UnsealError::Altered),
        }
    }

    pub(crate) fn seal(&self, place: &str, value: &impl Serialize) -> Result<Sealed> {
        let salt = random_bytes::<SALT_BYTES>()?;
        let mut data = serde_json::to_vec(value).map_err(Error::internal)?;
        let (key, nonce) = self.cipher(&salt)?;
        key.seal_in_place_append_tag(nonce, Aad::from(place), &mut data).map_err(Error::internal)?;
        Ok(Sealed(format!("{}.{}", self.id, encode([&salt, data.as_slice()].concat()))))
    }

    pub(crate) fn unseal<T: DeserializeOwned>(&self, place: &str, sealed: &Sealed) -> Result<T> {
        self.check(sealed)?;
        let mut bytes = decode(&sealed.0[self.id.len() + 1..]).ok_or(UnsealError::Altered)?;
        let (salt, data) = bytes.split_at_mut_checked(SALT_BYTES).ok_or(UnsealError::Altered)?;
        let (key, nonce) = self.cipher(salt)?;
        let plain = key.open_in_place(nonce, Aad::from(place), data).map_err(|_| UnsealError::Altered)?;
        // Serde's message could quote the secret.
        serde_json::from_slice(plain).map_err(|_| Error::internal(format!("{place} has an unknown shape")))
    }

    fn cipher(&self, salt: &[u8]) -> Result<(LessSafeKey, Nonce)> {
        let key = UnboundKey::new(&AES_256_GCM, self.derive("seal", salt).as_ref()).map_err(Error::internal)?;
        Ok((LessSafeKey::new(key), Nonce::assume_unique_for_key([0; NONCE_LEN])))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn new_key() -> MasterKey {
        MasterKey::parse(&MasterKey::generate().unwrap()).unwrap()
    }

    #[test]
    fn a_secret_opens_only_in_its_place_and_under_its_key() {
        let key = new_key();
        let sealed = key.seal("here", &"hunter2").unwrap();
        assert_eq!(key.unseal::<String>("here", &sealed).unwrap(), "hunter2");
        assert_ne!(key.seal("here", &"hunter2").unwrap(), sealed);
        assert!(key.unseal::<String>("there", &sealed).is_err());
        assert!(key.unseal::<String>("here", &Sealed(sealed.0[..20].to_owned())).is_err());
        assert!(matches!(new_key().check(&sealed), Err(UnsealError::WrongKey { .. })));
    }
}
