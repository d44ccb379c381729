//! An authenticator that holds one ES256 passkey for `http://localhost:8080`, and verifies its user.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair};
use mortise_identity::crypto::encode;
use serde_json::{Value, json};

const USER_PRESENT_AND_VERIFIED: u8 = 0x05;
const HAS_CREDENTIAL: u8 = 0x40;

pub struct Authenticator {
    id: [u8; 16],
    key: EcdsaKeyPair,
    user_handle: Value,
}

impl Authenticator {
    pub fn new(id: u8) -> Self {
        let key = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).unwrap();
        Self { id: [id; 16], key, user_handle: Value::Null }
    }

    /// What `navigator.credentials.create` gives, with the attestation format `none`.
    pub fn create(&mut self, options: &str) -> String {
        let options: Value = options.parse().unwrap();
        self.user_handle = options["user"]["id"].clone();
        let (x, y) = self.key.public_key().as_ref()[1..].split_at(32);

        // WebAuthn §6.5.1: the AAGUID, the id with its length, and the COSE key.
        let mut data = authenticator_data(USER_PRESENT_AND_VERIFIED | HAS_CREDENTIAL);
        data.extend([0_u8; 16]);
        data.extend(16_u16.to_be_bytes());
        data.extend(self.id);
        data.extend_from_slice(b"\xa5\x01\x02\x03\x26\x20\x01\x21\x58\x20");
        data.extend_from_slice(x);
        data.extend_from_slice(b"\x22\x58\x20");
        data.extend_from_slice(y);

        let mut attestation = b"\xa3\x63fmt\x64none\x67attStmt\xa0\x68authData\x58".to_vec();
        attestation.push(u8::try_from(data.len()).unwrap());
        attestation.extend(data);
        self.credential(&json!({
            "clientDataJSON": encode(client_data("webauthn.create", &options)),
            "attestationObject": encode(attestation),
        }))
    }

    /// What `navigator.credentials.get` gives.
    pub fn get(&self, options: &str) -> String {
        let data = authenticator_data(USER_PRESENT_AND_VERIFIED);
        let client_data = client_data("webauthn.get", &options.parse().unwrap());
        let mut signed = data.clone();
        signed.extend_from_slice(digest(&SHA256, &client_data).as_ref());
        let signature = self.key.sign(&SystemRandom::new(), &signed).unwrap();

        self.credential(&json!({
            "clientDataJSON": encode(client_data),
            "authenticatorData": encode(data),
            "signature": encode(signature),
            "userHandle": self.user_handle,
        }))
    }

    fn credential(&self, response: &Value) -> String {
        let id = encode(self.id);
        json!({ "id": id, "rawId": id, "type": "public-key", "response": response, "clientExtensionResults": {} })
            .to_string()
    }
}

/// WebAuthn §6.1, with a counter that stays at zero.
fn authenticator_data(flags: u8) -> Vec<u8> {
    let mut data = digest(&SHA256, b"localhost").as_ref().to_vec();
    data.push(flags);
    data.extend(0_u32.to_be_bytes());
    data
}

fn client_data(kind: &str, options: &Value) -> Vec<u8> {
    let data = json!({ "type": kind, "challenge": options["challenge"], "origin": "http://localhost:8080" });
    data.to_string().into_bytes()
}
