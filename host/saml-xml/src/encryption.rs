//! The structure of an `EncryptedAssertion` (SAML Core 2.3.4, XML Encryption 1.1). The caller decrypts.
//!
//! Anyone can encrypt to a public key, so a decrypted assertion needs a signature like any other. CBC has no integrity:
//! the caller must answer every failure from decryption to that signature's check in the same way.

use crate::ns::{ASSERTION, DSIG, XENC, XENC11};
use crate::verify::algorithm_of;
use crate::writer::write_attribute;
use crate::{Document, Error, Hash, Node, Result, decode_base64};

/// Each costs an operation with the private key.
const MAX_KEYS: usize = 4;
const BLOCK_BYTES: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cipher {
    Aes128Cbc,
    Aes256Cbc,
    Aes128Gcm,
    Aes256Gcm,
}

impl Cipher {
    /// The best first, as metadata should list them.
    pub const ALL: [Self; 4] = [Self::Aes256Gcm, Self::Aes128Gcm, Self::Aes256Cbc, Self::Aes128Cbc];

    pub fn uri(self) -> &'static str {
        match self {
            Self::Aes128Cbc => "http://www.w3.org/2001/04/xmlenc#aes128-cbc",
            Self::Aes256Cbc => "http://www.w3.org/2001/04/xmlenc#aes256-cbc",
            Self::Aes128Gcm => "http://www.w3.org/2009/xmlenc11#aes128-gcm",
            Self::Aes256Gcm => "http://www.w3.org/2009/xmlenc11#aes256-gcm",
        }
    }

    pub fn key_bytes(self) -> usize {
        match self {
            Self::Aes128Cbc | Self::Aes128Gcm => 16,
            Self::Aes256Cbc | Self::Aes256Gcm => 32,
        }
    }

    pub fn is_gcm(self) -> bool {
        matches!(self, Self::Aes128Gcm | Self::Aes256Gcm)
    }
}

/// The cipher's key, under RSA-OAEP. PKCS #1 v1.5 is refused, since it makes a padding oracle of the recipient.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct WrappedKey {
    pub digest: Hash,
    /// The hash of MGF1.
    pub mask: Hash,
    pub label: Vec<u8>,
    pub ciphertext: Vec<u8>,
}

#[derive(Debug)]
pub struct Encrypted {
    pub cipher: Cipher,
    /// One for each recipient or certificate, and at least one.
    pub keys: Vec<WrappedKey>,
    /// 12 bytes for GCM, and 16 for CBC.
    pub iv: Vec<u8>,
    /// For GCM it ends with the tag of 16 bytes. For CBC it is whole blocks; see [`unpad`].
    pub ciphertext: Vec<u8>,
    namespaces: Vec<(String, String)>,
}

impl Encrypted {
    /// Reads an `EncryptedAssertion`. If its response is signed, take it from the [`crate::Signed`] one.
    pub fn read(element: Node<'_>) -> Result<Self> {
        let data = element.child(XENC, "EncryptedData")?;
        let uri = algorithm_of(data.child(XENC, "EncryptionMethod")?)?;
        let cipher = Cipher::ALL.into_iter().find(|cipher| cipher.uri() == uri).ok_or_else(|| Error::algorithm(uri))?;

        let bytes = cipher_value(data)?;
        let (iv, ciphertext) =
            bytes.split_at_checked(if cipher.is_gcm() { 12 } else { BLOCK_BYTES }).unwrap_or_default();
        if ciphertext.len() < BLOCK_BYTES || (!cipher.is_gcm() && !ciphertext.len().is_multiple_of(BLOCK_BYTES)) {
            return Err(Error::Invalid("CipherValue"));
        }
        let keys = wrapped_keys(element, data)?;
        Ok(Self {
            cipher,
            keys,
            iv: iv.to_vec(),
            ciphertext: ciphertext.to_vec(),
            namespaces: element.namespaces_in_scope(),
        })
    }

    /// Parses the plaintext, which may use prefixes that were declared around it. The root is the `Assertion`.
    pub fn assertion(&self, plaintext: &[u8]) -> Result<Document> {
        let plaintext = str::from_utf8(plaintext).map_err(Error::malformed)?;
        let mut xml = String::from("<context");
        for (prefix, uri) in &self.namespaces {
            let name = if prefix.is_empty() { "xmlns".to_owned() } else { format!("xmlns:{prefix}") };
            write_attribute(&name, uri, &mut xml)?;
        }
        xml.extend([">", without_declaration(plaintext), "</context>"]);
        let document = Document::parse(&xml)?.into_only_child()?;
        let assertion = document.root().require(ASSERTION, "Assertion")?;
        if assertion.descendants().any(|node| node.is(ASSERTION, "Assertion")) {
            return Err(Error::Repeated("Assertion"));
        }
        Ok(document)
    }
}

/// Takes the padding off a CBC plaintext. Unlike in PKCS #7, only its last byte is fixed (XML Encryption 5.2.1).
pub fn unpad(padded: &[u8]) -> Result<&[u8]> {
    let length = usize::from(padded.last().copied().unwrap_or(0));
    if length == 0 || length > BLOCK_BYTES || length > padded.len() {
        return Err(Error::Invalid("the decrypted content"));
    }
    Ok(&padded[..padded.len() - length])
}

fn without_declaration(xml: &str) -> &str {
    let xml = xml.trim_start_matches('\u{feff}');
    xml.strip_prefix("<?xml ").and_then(|rest| rest.split_once("?>")).map_or(xml, |(_, content)| content)
}

/// Most providers put the key inside the data's `KeyInfo`, and Okta puts it beside the data. No URI is followed.
fn wrapped_keys(element: Node<'_>, data: Node<'_>) -> Result<Vec<WrappedKey>> {
    let holders = data.optional_child(DSIG, "KeyInfo")?.into_iter().chain([element]);
    let keys: Vec<Node> = holders.flat_map(|holder| holder.children(XENC, "EncryptedKey")).collect();
    if keys.is_empty() {
        return Err(Error::Missing("EncryptedKey"));
    }
    if keys.len() > MAX_KEYS {
        return Err(Error::TooMany("encrypted keys"));
    }
    keys.into_iter().map(wrapped_key).collect()
}

fn wrapped_key(key: Node<'_>) -> Result<WrappedKey> {
    let method = key.child(XENC, "EncryptionMethod")?;
    let mask = match algorithm_of(method)? {
        "http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p" => Hash::Sha1,
        "http://www.w3.org/2009/xmlenc11#rsa-oaep" => {
            method.optional_child(XENC11, "MGF")?.map_or(Ok(Hash::Sha1), mask)?
        }
        other => return Err(Error::algorithm(other)),
    };
    let digest = match method.optional_child(DSIG, "DigestMethod")? {
        Some(digest) => Hash::from_uri(algorithm_of(digest)?)?,
        None => Hash::Sha1,
    };
    let label = method.optional_child(XENC, "OAEPparams")?.map(Node::text).unwrap_or_default();
    Ok(WrappedKey { digest, mask, label: decode_base64(&label)?, ciphertext: cipher_value(key)? })
}

fn mask(function: Node<'_>) -> Result<Hash> {
    let uri = algorithm_of(function)?;
    match uri.strip_prefix(XENC11) {
        Some("mgf1sha1") => Ok(Hash::Sha1),
        Some("mgf1sha256") => Ok(Hash::Sha256),
        Some("mgf1sha384") => Ok(Hash::Sha384),
        Some("mgf1sha512") => Ok(Hash::Sha512),
        _ => Err(Error::algorithm(uri)),
    }
}

fn cipher_value(holder: Node<'_>) -> Result<Vec<u8>> {
    decode_base64(&holder.child(XENC, "CipherData")?.child(XENC, "CipherValue")?.text())
}
