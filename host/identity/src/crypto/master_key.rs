//! Encryption of the secrets in the database.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::hmac::{self, HMAC_SHA256};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mortise_model::{Sealed, Secret};
use mortise_store::{SealedValue, Store};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{decode, encode, place, random_bytes};
use crate::{Error, Result};

const KEY_BYTES: usize = 32;
const KEY_ID_BYTES: usize = 6;
const SALT_BYTES: usize = 24;
const MALFORMED_KEY: &str = "must be 32 bytes in base64, as from `openssl rand -base64 32`";

/// The key under which every stored secret is encrypted, and during a rotation the others that may still decrypt.
///
/// A ciphertext is `{key id}.{base64url(salt, AES-256-GCM)}`. Each has a key of its own, derived from its random
/// salt, so GCM's limit on messages under one key is never approached. It is bound to the place where it is stored.
pub struct MasterKey {
    current: Key,
    others: Vec<Key>,
}

struct Key {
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

#[derive(Debug, thiserror::Error)]
pub enum ResealError {
    #[error("{place} cannot be decrypted: {cause}")]
    Unreadable { place: String, cause: UnsealError },
    #[error(transparent)]
    Store(#[from] mortise_store::Error),
}

impl From<UnsealError> for Error {
    fn from(error: UnsealError) -> Self {
        Self::internal(error)
    }
}

impl Key {
    fn parse(text: &str) -> Result<Self, &'static str> {
        let bytes = match STANDARD.decode(text) {
            Ok(bytes) => bytes,
            Err(_) => decode(text.trim_end_matches('=')).ok_or(MALFORMED_KEY)?,
        };
        if bytes.len() != KEY_BYTES {
            return Err(MALFORMED_KEY);
        }

        let key = hmac::Key::new(HMAC_SHA256, &bytes);
        let id = encode(&hmac::sign(&key, b"id").as_ref()[..KEY_ID_BYTES]);
        Ok(Self { id, key })
    }

    fn derive(&self, purpose: &str, input: &[u8]) -> hmac::Tag {
        let mut context = hmac::Context::with_key(&self.key);
        context.update(purpose.as_bytes());
        context.update(b"\0");
        context.update(input);
        context.sign()
    }

    /// The key for one salt. It encrypts only one plaintext, so the nonce can be constant.
    fn cipher(&self, salt: &[u8]) -> Result<(LessSafeKey, Nonce), Unspecified> {
        let key = UnboundKey::new(&AES_256_GCM, self.derive("seal", salt).as_ref())?;
        Ok((LessSafeKey::new(key), Nonce::assume_unique_for_key([0; NONCE_LEN])))
    }

    fn encrypt(&self, place: &str, salt: &[u8], mut data: Vec<u8>) -> Result<Sealed, Unspecified> {
        let (key, nonce) = self.cipher(salt)?;
        key.seal_in_place_append_tag(nonce, Aad::from(place), &mut data)?;
        Ok(Sealed(format!("{}.{}", self.id, encode([salt, data.as_slice()].concat()))))
    }
}

impl MasterKey {
    /// A new key, in the form that [`MasterKey::parse`] reads.
    pub fn generate() -> Result<Secret> {
        Ok(STANDARD.encode(random_bytes::<KEY_BYTES>()?).into())
    }

    /// The keys in a list, which has commas or white space between them.
    pub fn split(list: &Secret) -> Vec<Secret> {
        let keys = list.expose().split(|c: char| c == ',' || c.is_whitespace()).filter(|key| !key.is_empty());
        keys.map(|key| Secret::from(key.to_owned())).collect()
    }

    /// Reads one key or a list. The first encrypts, and all decrypt.
    pub fn parse(list: &Secret) -> Result<Self, &'static str> {
        let keys = Self::split(list);
        let (first, rest) = keys.split_first().ok_or(MALFORMED_KEY)?;
        Ok(Self {
            current: Key::parse(first.expose())?,
            others: rest.iter().map(|key| Key::parse(key.expose())).collect::<Result<_, _>>()?,
        })
    }

    /// The id of the key that encrypts. It reveals nothing about the key.
    pub fn id(&self) -> &str {
        &self.current.id
    }

    /// The ids of all the keys, in order.
    pub fn ids(&self) -> Vec<&str> {
        self.keys().map(|key| key.id.as_str()).collect()
    }

    fn keys(&self) -> impl Iterator<Item = &Key> {
        std::iter::once(&self.current).chain(&self.others)
    }

    fn key(&self, id: &str) -> Result<&Key, UnsealError> {
        match self.keys().find(|key| key.id == id) {
            Some(key) => Ok(key),
            None => Err(UnsealError::WrongKey { needed: id.to_owned(), given: self.ids().join(" and ") }),
        }
    }

    /// A value that only a holder of this key can compute from `input`. It differs for each purpose. A rotation of
    /// the master key changes it, so nothing that must last may be stored under it.
    pub(crate) fn derive(&self, purpose: &str, input: &[u8]) -> hmac::Tag {
        self.current.derive(purpose, input)
    }

    /// Whether one of the keys has this id.
    pub fn check_id(&self, id: &str) -> Result<(), UnsealError> {
        self.key(id).map(drop)
    }

    /// Whether one of the keys made a ciphertext.
    pub fn check(&self, sealed: &Sealed) -> Result<(), UnsealError> {
        let (id, _) = sealed.0.split_once('.').ok_or(UnsealError::Altered)?;
        self.check_id(id)
    }

    pub(crate) fn seal(&self, place: &str, value: &impl Serialize) -> Result<Sealed> {
        let data = serde_json::to_vec(value).map_err(Error::internal)?;
        self.current.encrypt(place, &random_bytes::<SALT_BYTES>()?, data).map_err(Error::internal)
    }

    pub(crate) fn unseal<T: DeserializeOwned>(&self, place: &str, sealed: &Sealed) -> Result<T> {
        let (_, plain) = self.decrypt(place, sealed)?;
        // Serde's message could quote the secret.
        serde_json::from_slice(&plain).map_err(|_| Error::internal(format!("{place} has an unknown shape")))
    }

    /// The salt and the plaintext.
    fn decrypt(&self, place: &str, sealed: &Sealed) -> Result<(Vec<u8>, Vec<u8>), UnsealError> {
        let (id, encoded) = sealed.0.split_once('.').ok_or(UnsealError::Altered)?;
        let master = self.key(id)?;

        let mut bytes = decode(encoded).ok_or(UnsealError::Altered)?;
        let (salt, data) = bytes.split_at_mut_checked(SALT_BYTES).ok_or(UnsealError::Altered)?;
        let (key, nonce) = master.cipher(salt).map_err(|_| UnsealError::Altered)?;
        let plain = key.open_in_place(nonce, Aad::from(place), data).map_err(|_| UnsealError::Altered)?;
        Ok((salt.to_vec(), plain.to_vec()))
    }

    /// The same secret under the current key. The salt stays, which is safe because the plaintext does too. So every
    /// node gets the same result, and can tell a value that was rotated from one that was changed.
    pub(crate) fn reseal(&self, place: &str, sealed: &Sealed) -> Result<Sealed, UnsealError> {
        let (salt, plain) = self.decrypt(place, sealed)?;
        self.current.encrypt(place, &salt, plain).map_err(|_| UnsealError::Altered)
    }

    /// Brings every stored secret under the current key, and returns how many were under another. It may be
    /// interrupted and run again, and nodes that hold all the keys may go on serving.
    pub async fn reseal_all(&self, store: &Store) -> Result<u64, ResealError> {
        let reseal = |value: &SealedValue| {
            let place = place(&value.tenant, &value.table, &value.row);
            let resealed = self.reseal(&place, &value.sealed);
            resealed.map_err(|cause| ResealError::Unreadable { place, cause })
        };
        store.reseal(reseal).await
    }
}

#[cfg(test)]
mod tests;
