use aes_gcm::Aes256Gcm;
use aes_gcm::aead::{Aead, KeyInit};
use aes_gcm::aes::Aes256;
use base64::prelude::{BASE64_STANDARD, Engine};
use cbc::cipher::block_padding::Pkcs7;
use cbc::cipher::{BlockModeEncrypt, KeyIvInit};
use mortise_saml_xml::encryption::Cipher;

use super::*;

pub fn in_base64(bytes: &[u8]) -> String {
    BASE64_STANDARD.encode(bytes)
}

/// The initialization vector and the ciphertext, under a key that repeats one byte.
fn encrypt(cipher: Cipher, key: u8, assertion: &Element) -> Vec<u8> {
    let plaintext = assertion.to_xml().unwrap().into_bytes();
    if cipher.is_gcm() {
        let nonce = [1_u8; 12];
        let sealed = Aes256Gcm::new_from_slice(&[key; 32]).unwrap().encrypt(&nonce.into(), plaintext.as_slice());
        return [nonce.to_vec(), sealed.unwrap()].concat();
    }
    let mut buffer = plaintext.clone();
    buffer.extend([0; 16]);
    let encryptor = cbc::Encryptor::<Aes256>::new_from_slices(&[key; 32], &[1; 16]).unwrap();
    [vec![1; 16], encryptor.encrypt_padded::<Pkcs7>(&mut buffer, plaintext.len()).unwrap().to_vec()].concat()
}

/// With the key beside the data, as Okta puts it.
fn encrypted(saml: &Instance<Saml>, cipher: Cipher, key: u8, ciphertext: &[u8]) -> Element {
    let part = |name: &'static str, algorithm: &str, bytes: &[u8]| {
        Element::new(name)
            .attribute("xmlns", ns::XENC)
            .child(Element::new("EncryptionMethod").attribute("Algorithm", algorithm))
            .child(Element::new("CipherData").child(Element::new("CipherValue").text(in_base64(bytes))))
    };
    let wrapped = saml.encrypt_for_own_key("RSA-OAEP", &[key; 32]);
    Element::new("EncryptedAssertion")
        .attribute("xmlns", ns::ASSERTION)
        .child(part("EncryptedData", cipher.uri(), ciphertext))
        .child(part("EncryptedKey", "http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p", &wrapped))
}

/// A sign-in with an assertion that `signer` has signed, and whose ciphertext `change` has had.
fn send(saml: &Instance<Saml>, cipher: Cipher, key: u8, signer: Option<&Key>, change: fn(&mut [u8])) -> Answer {
    sign_in(saml, |claims| {
        let assertion = signer.map_or_else(|| claims.assertion(), |signer| signer.sign(claims.assertion()));
        let mut ciphertext = encrypt(cipher, key, &assertion);
        change(&mut ciphertext);
        claims.response().child(encrypted(saml, cipher, key, &ciphertext)).to_xml().unwrap()
    })
}

#[test]
fn an_encrypted_assertion_needs_its_own_signature_or_the_responses() {
    let saml = instance(json!({ "require_encryption": true }));
    for (key, cipher) in [(1, Cipher::Aes256Gcm), (2, Cipher::Aes256Cbc)] {
        assert_eq!(send(&saml, cipher, key, Some(&*KEY), |_| ()).authenticated().subject, "u-1815");

        let answer = sign_in(&saml, |claims| {
            let element = encrypted(&saml, cipher, key, &encrypt(cipher, key, &claims.assertion()));
            KEY.sign(claims.response().child(element)).to_xml().unwrap()
        });
        assert_eq!(answer.authenticated().subject, "u-1815");
    }
    assert_refused(&sign_in_with(&saml, |claims| claims), "is not encrypted");
}

#[test]
fn every_failure_up_to_the_signature_looks_the_same() {
    let saml = instance(json!({}));
    let cbc = Cipher::Aes256Cbc;
    let unsigned = send(&saml, cbc, 1, None, |_| ());
    assert_refused(&unsigned, "could not be decrypted and verified");

    let wrong_padding = send(&saml, cbc, 2, Some(&*KEY), |bytes| bytes[bytes.len() - 17] ^= 0x80);
    let wrong_xml = send(&saml, cbc, 3, Some(&*KEY), |bytes| bytes[0] ^= 1);
    let wrong_tag = send(&saml, Cipher::Aes256Gcm, 4, Some(&*KEY), |bytes| bytes[20] ^= 1);
    let wrong_signer = send(&saml, cbc, 5, Some(&*OTHER_KEY), |_| ());
    for answer in [wrong_padding, wrong_xml, wrong_tag, wrong_signer] {
        assert_eq!(answer, unsigned);
    }
}

#[test]
fn one_content_key_gets_three_tries() {
    let saml = instance(json!({}));
    for _ in 0..3 {
        send(&saml, Cipher::Aes256Cbc, 1, Some(&*KEY), |bytes| bytes[0] ^= 1).error();
    }
    assert_refused(&send(&saml, Cipher::Aes256Cbc, 1, Some(&*KEY), |_| ()), "could not be decrypted");
}
