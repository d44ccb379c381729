//! Decrypts an assertion. The host unwraps its content key.

use aes_gcm::aead::{Aead, KeyInit, Nonce};
use aes_gcm::aes::{Aes128, Aes256};
use aes_gcm::{Aes128Gcm, Aes256Gcm};
use cbc::Decryptor;
use cbc::cipher::block_padding::NoPadding;
use cbc::cipher::{BlockModeDecrypt, KeyIvInit};
use mortise_saml_xml::Hash;
use mortise_saml_xml::encryption::{Cipher, Encrypted, WrappedKey, unpad};
use mortise_sdk::{own_key, storage};

use crate::refusal::Refusal;
use crate::storage_key;

/// The time that a refusal takes could still tell how far a changed ciphertext got. An attack by that needs many tries
/// under one key for each byte, and a provider uses each key once.
const TRIES_PER_KEY: i64 = 3;
const TRIES_SECONDS: u32 = 24 * 60 * 60;

/// None for any failure that depends on a secret.
pub fn plaintext(encrypted: &Encrypted) -> Result<Option<Vec<u8>>, Refusal> {
    if encrypted.keys.iter().all(|key| algorithm_of(key).is_none()) {
        return Err("its key is not wrapped with RSA-OAEP, with SHA-1 or with SHA-256 for both digest and mask".into());
    }
    let unwrapped = encrypted.keys.iter().find_map(|key| own_key::decrypt(algorithm_of(key)?, &key.ciphertext).ok());
    let Some(key) = unwrapped else { return Ok(None) };
    if storage::increment(&storage_key("content-key", &[&hex::encode(&key)]), 1, TRIES_SECONDS) > TRIES_PER_KEY {
        return Ok(None);
    }

    Ok(match encrypted.cipher {
        Cipher::Aes128Gcm => open_gcm::<Aes128Gcm>(&key, encrypted),
        Cipher::Aes256Gcm => open_gcm::<Aes256Gcm>(&key, encrypted),
        Cipher::Aes128Cbc => open_cbc::<Decryptor<Aes128>>(&key, encrypted),
        Cipher::Aes256Cbc => open_cbc::<Decryptor<Aes256>>(&key, encrypted),
    })
}

fn algorithm_of(key: &WrappedKey) -> Option<&'static str> {
    match (key.digest, key.mask) {
        _ if !key.label.is_empty() => None,
        (Hash::Sha1, Hash::Sha1) => Some("RSA-OAEP"),
        (Hash::Sha256, Hash::Sha256) => Some("RSA-OAEP-256"),
        _ => None,
    }
}

fn open_gcm<C: KeyInit + Aead>(key: &[u8], encrypted: &Encrypted) -> Option<Vec<u8>> {
    let nonce = Nonce::<C>::try_from(encrypted.iv.as_slice()).ok()?;
    C::new_from_slice(key).ok()?.decrypt(&nonce, encrypted.ciphertext.as_slice()).ok()
}

fn open_cbc<C: KeyIvInit + BlockModeDecrypt>(key: &[u8], encrypted: &Encrypted) -> Option<Vec<u8>> {
    let mut buffer = encrypted.ciphertext.clone();
    let padded = C::new_from_slices(key, &encrypted.iv).ok()?.decrypt_padded::<NoPadding>(&mut buffer).ok()?;
    unpad(padded).ok().map(<[u8]>::to_vec)
}
