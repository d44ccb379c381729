//! Detached signatures of components, in minisign's format.
//!
//! A plugin's name and version are in its manifest, and so among the signed bytes. A signature therefore fits no other
//! plugin or version, and neither a file's name nor a signature's comments decide anything.

use std::io::Cursor;

use minisign::{PublicKey, SignatureBox};
use serde::Deserialize;

use crate::LoadError;

/// The keys of which one must have signed each component that is not built in. Without any, none needs a signature.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(transparent)]
pub struct TrustedKeys(Vec<TrustedKey>);

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
struct TrustedKey(PublicKey);

impl TryFrom<String> for TrustedKey {
    type Error = &'static str;

    /// Takes the key's line, or its whole file.
    fn try_from(text: String) -> Result<Self, Self::Error> {
        let mut lines = text.trim().lines().filter(|line| !line.starts_with("untrusted comment:"));
        let key = match (lines.next(), lines.next()) {
            (Some(line), None) => PublicKey::from_base64(line).ok(),
            _ => None,
        };
        key.map(Self).ok_or("must be one minisign public key, as in the last line of its .pub file")
    }
}

impl TrustedKeys {
    /// What is added to the name of a component's file to give that of its signature.
    pub const SUFFIX: &str = ".minisig";
    /// Enough for the longest signature with the longest comments.
    pub const SIGNATURE_BYTES: usize = 32 * 1024;

    pub fn need_signature(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn verify(&self, wasm: &[u8], signature: Option<&str>) -> Result<(), LoadError> {
        if !self.need_signature() {
            return Ok(());
        }
        let signature = parse(signature.ok_or(LoadError::Unsigned)?)?;

        // Whoever makes a key chooses its id, so two may share one.
        let mut refusal = LoadError::UntrustedKey(key_id(&signature));
        for TrustedKey(key) in &self.0 {
            if key.keynum() != signature.keynum() {
                continue;
            }
            let is_quiet = true;
            let prints_the_file = false;
            let allows_legacy = false;
            if minisign::verify(key, &signature, Cursor::new(wasm), is_quiet, prints_the_file, allows_legacy).is_ok() {
                return Ok(());
            }
            refusal = LoadError::WrongSignature;
        }
        Err(refusal)
    }

    /// The id of the key that made a signature which [`Self::verify`] has accepted. None if it was not checked.
    pub fn signer_of_verified(&self, signature: Option<&str>) -> Option<String> {
        if !self.need_signature() {
            return None;
        }
        parse(signature?).ok().map(|signature| key_id(&signature))
    }
}

fn parse(text: &str) -> Result<SignatureBox, LoadError> {
    let signature = SignatureBox::from_string(text).map_err(|_| LoadError::MalformedSignature)?;
    if !signature.is_prehashed() {
        return Err(LoadError::LegacySignature);
    }
    Ok(signature)
}

/// As minisign prints it.
fn key_id(signature: &SignatureBox) -> String {
    let big_endian: Vec<u8> = signature.keynum().iter().rev().copied().collect();
    hex::encode_upper(big_endian)
}

#[cfg(test)]
mod tests {
    use minisign::{KeyAlgorithm, KeyPair};
    use serde_json::json;

    use super::*;

    const WASM: &[u8] = b"the plugin `guests`";

    fn new_key() -> KeyPair {
        KeyPair::generate_unencrypted_keypair(KeyAlgorithm::Ed25519).unwrap()
    }

    fn sign(key: &KeyPair) -> String {
        minisign::sign(None, &key.sk, WASM, Some("file:guests.wasm"), None).unwrap().into_string()
    }

    fn trusting(keys: &[&KeyPair]) -> TrustedKeys {
        TrustedKeys(keys.iter().map(|key| TrustedKey(key.pk.clone())).collect())
    }

    #[test]
    fn without_keys_nothing_is_checked_and_nobody_is_named() {
        assert_eq!(TrustedKeys::default().verify(WASM, None), Ok(()));
        assert_eq!(TrustedKeys::default().signer_of_verified(Some(&sign(&new_key()))), None);
    }

    #[test]
    fn any_trusted_key_may_sign_and_no_other() {
        let [old, new, stranger] = [new_key(), new_key(), new_key()];
        let keys = trusting(&[&old, &new]);
        assert_eq!(keys.verify(WASM, Some(&sign(&old))), Ok(()));
        assert_eq!(keys.verify(WASM, Some(&sign(&new).replace('\n', "\r\n"))), Ok(()));
        assert_eq!(keys.verify(WASM, None), Err(LoadError::Unsigned));
        assert_eq!(keys.verify(WASM, Some("")), Err(LoadError::MalformedSignature));

        let Err(LoadError::UntrustedKey(id)) = keys.verify(WASM, Some(&sign(&stranger))) else { panic!("it passed") };
        assert!(stranger.pk.to_box().unwrap().into_string().contains(&id));
    }

    #[test]
    fn a_signature_fits_no_other_plugin_and_no_other_comment() {
        let key = new_key();
        let keys = trusting(&[&key]);
        let signature = sign(&key);
        assert_eq!(keys.verify(b"the plugin `oidc`", Some(&signature)), Err(LoadError::WrongSignature));

        let relabelled = signature.replace("guests.wasm", "oidc.wasm");
        assert_eq!(keys.verify(WASM, Some(&relabelled)), Err(LoadError::WrongSignature));
    }

    #[test]
    fn a_key_is_its_line_or_its_file() {
        let key = new_key();
        let file = key.pk.to_box().unwrap().into_string();
        let read = |text: &str| serde_json::from_value::<TrustedKeys>(json!([text]));
        assert_eq!(read(&key.pk.to_base64()).unwrap(), trusting(&[&key]));
        assert_eq!(read(&file).unwrap(), trusting(&[&key]));

        let secret = key.sk.to_box(None).unwrap().into_string();
        for wrong in ["", "minisign.pub", file.repeat(2).as_str(), secret.as_str()] {
            assert!(read(wrong).unwrap_err().to_string().starts_with("must be one minisign public key"));
        }
    }
}
