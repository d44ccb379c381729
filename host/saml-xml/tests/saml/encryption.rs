use aws_lc_rs::{aead, cipher, rsa};
use mortise_saml_xml::encryption::{Encrypted, unpad};
use mortise_saml_xml::{Assertion, Document, Error, Hash, Result, sole_assertion, verify};

use crate::support::*;

fn read(xml: &str) -> Result<Encrypted> {
    let document = Document::parse(xml)?;
    let Assertion::Encrypted(element) = sole_assertion(document.root())? else { panic!("it is not encrypted") };
    Encrypted::read(element)
}

fn decrypt(encrypted: &Encrypted) -> Vec<u8> {
    let private =
        rsa::OaepPrivateDecryptingKey::new(rsa::PrivateDecryptingKey::from_pkcs8(PRIVATE_KEY).unwrap()).unwrap();
    let mut buffer = [0; 256];
    let key = private.decrypt(&rsa::OAEP_SHA1_MGF1SHA1, &encrypted.keys[0].ciphertext, &mut buffer, None).unwrap();
    assert_eq!(key.len(), encrypted.cipher.key_bytes());
    let mut data = encrypted.ciphertext.clone();
    if encrypted.cipher.is_gcm() {
        let key = aead::LessSafeKey::new(aead::UnboundKey::new(&aead::AES_256_GCM, key).unwrap());
        let nonce = aead::Nonce::try_assume_unique_for_key(&encrypted.iv).unwrap();
        return key.open_in_place(nonce, aead::Aad::empty(), &mut data).unwrap().to_vec();
    }
    let key = cipher::DecryptingKey::cbc(cipher::UnboundCipherKey::new(&cipher::AES_256, key).unwrap()).unwrap();
    let context = cipher::DecryptionContext::Iv128(encrypted.iv.as_slice().try_into().unwrap());
    unpad(key.decrypt(&mut data, context).unwrap()).unwrap().to_vec()
}

#[test]
fn a_decrypted_assertion_keeps_the_namespaces_around_it() {
    for name in ["encrypted-cbc.xml", "encrypted-gcm.xml"] {
        let encrypted = read(&fixture(name)).unwrap();
        let document = encrypted.assertion(&decrypt(&encrypted)).unwrap();
        assert_eq!(name_id(verify(document.root(), &trust(&[certificate("provider")])).unwrap().root()), NAME);
    }
}

#[test]
fn the_key_may_stand_beside_the_data() {
    let xml = fixture("encrypted-cbc.xml");
    let key = source(&xml, "EncryptedKey");
    let with_keys = |count| {
        let xml = edit(&xml, key, "<RetrievalMethod URI='#key'/>");
        read(&edit(&xml, "</EncryptedData>", &format!("</EncryptedData>{}", key.repeat(count))))
    };
    assert_eq!(with_keys(1).unwrap().keys, read(&xml).unwrap().keys);
    assert_eq!(with_keys(0).unwrap_err(), Error::Missing("EncryptedKey"));
    assert_eq!(with_keys(5).unwrap_err(), Error::TooMany("encrypted keys"));
}

#[test]
fn the_parameters_of_oaep_are_read() {
    let method = "2009/xmlenc11#rsa-oaep\"><OAEPparams>YQ==</OAEPparams>
        <DigestMethod xmlns='http://www.w3.org/2000/09/xmldsig#' Algorithm='http://www.w3.org/2001/04/xmlenc#sha512'/>
        <MGF xmlns='http://www.w3.org/2009/xmlenc11#' Algorithm='http://www.w3.org/2009/xmlenc11#mgf1sha256'/>
        </EncryptionMethod>";
    let encrypted = read(&edit(&fixture("encrypted-gcm.xml"), "2001/04/xmlenc#rsa-oaep-mgf1p\"/>", method)).unwrap();
    assert_eq!(encrypted.keys[0].digest, Hash::Sha512);
    assert_eq!(encrypted.keys[0].mask, Hash::Sha256);
    assert_eq!(encrypted.keys[0].label, b"a");
}

#[test]
fn weak_algorithms_and_broken_data_are_refused() {
    let xml = fixture("encrypted-cbc.xml");
    for (from, to) in [("rsa-oaep-mgf1p", "rsa-1_5"), ("aes256-cbc", "tripledes-cbc")] {
        assert_eq!(
            read(&edit(&xml, from, to)).unwrap_err(),
            Error::Algorithm(format!("http://www.w3.org/2001/04/xmlenc#{to}"))
        );
    }
    let data = source(xml.split_once("</KeyInfo>").unwrap().1, "CipherValue");
    assert_eq!(read(&edit(&xml, data, "<CipherReference URI='a'/>")).unwrap_err(), Error::Missing("CipherValue"));
    for length in [0, 4, 24, 48] {
        let value = format!("<CipherValue>{}</CipherValue>", "A".repeat(length));
        assert_eq!(read(&edit(&xml, data, &value)).unwrap_err(), Error::Invalid("CipherValue"));
    }
    for padded in [&[][..], &[0; 16], &[17; 32], &[2]] {
        assert_eq!(unpad(padded), Err(Error::Invalid("the decrypted content")));
    }
}

#[test]
fn the_plaintext_is_one_assertion() {
    let encrypted = read(&fixture("encrypted-gcm.xml")).unwrap();
    encrypted.assertion(b"<?xml version='1.0'?>\n<Assertion/>").unwrap();
    for (plaintext, error) in [
        ("<Assertion/><Assertion/>", Error::Invalid("the decrypted content")),
        ("<Assertion><Advice><Assertion/></Advice></Assertion>", Error::Repeated("Assertion")),
        ("<Subject/>", Error::Missing("Assertion")),
        ("<!DOCTYPE a><Assertion/>", Error::Doctype),
    ] {
        assert_eq!(encrypted.assertion(plaintext.as_bytes()).unwrap_err(), error);
    }
    assert!(matches!(encrypted.assertion(b"<Assertion/></context><context>"), Err(Error::Malformed(_))));
}
