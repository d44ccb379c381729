//! A browser with an authenticator that holds one ES256 passkey.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use mortise_sdk::testing::{Answer, ORIGIN, Value, json};
use p256::ecdsa::signature::Signer;
use p256::ecdsa::{Signature, SigningKey};
use webauthn_rs_core::crypto::compute_sha256;

const NO_FLAGS: u8 = 0x00;
const USER_PRESENT: u8 = 0x01;
const USER_VERIFIED: u8 = 0x04;
const HAS_CREDENTIAL: u8 = 0x40;

#[derive(Clone)]
pub struct Authenticator {
    id: [u8; 16],
    pub secret: [u8; 32],
    pub origin: &'static str,
    pub verifies_user: bool,
    pub counter: u32,
    pub user_handle: Value,
}

pub fn options(challenge: &Answer) -> Value {
    challenge.value("credential").parse().unwrap()
}

fn encode(bytes: &[u8]) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

impl Authenticator {
    pub fn new(seed: u8) -> Self {
        Self {
            id: [seed; 16],
            secret: [seed; 32],
            origin: ORIGIN,
            verifies_user: true,
            counter: 0,
            user_handle: Value::Null,
        }
    }

    /// What `navigator.credentials.create` gives, with the attestation format `none`.
    pub fn create(&mut self, challenge: &Answer) -> String {
        let options = options(challenge);
        self.user_handle = options["user"]["id"].clone();
        let point = self.key().verifying_key().to_sec1_point(false);
        let (x, y) = point.as_bytes()[1..].split_at(32);

        // WebAuthn §6.5.1: the AAGUID, the id with its length, and the COSE key.
        let mut data = self.data(&options["rp"]["id"], HAS_CREDENTIAL);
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
            "clientDataJSON": encode(&self.client_data("webauthn.create", &options)),
            "attestationObject": encode(&attestation),
            "transports": ["internal"],
            "publicKeyAlgorithm": -7,
        }))
    }

    /// What `navigator.credentials.get` gives.
    pub fn get(&mut self, challenge: &Answer) -> String {
        let options = options(challenge);
        self.counter += 1;

        let data = self.data(&options["rpId"], NO_FLAGS);
        let client_data = self.client_data("webauthn.get", &options);
        let signed = [data.as_slice(), compute_sha256(&client_data).as_slice()].concat();
        let signature: Signature = self.key().sign(&signed);

        let mut response = json!({
            "clientDataJSON": encode(&client_data),
            "authenticatorData": encode(&data),
            "signature": encode(signature.to_der().as_bytes()),
        });
        if !self.user_handle.is_null() {
            response["userHandle"] = self.user_handle.clone();
        }
        self.credential(&response)
    }

    fn key(&self) -> SigningKey {
        SigningKey::from_slice(&self.secret).unwrap()
    }

    /// WebAuthn §6.1.
    fn data(&self, rp_id: &Value, flags: u8) -> Vec<u8> {
        let mut data = compute_sha256(rp_id.as_str().unwrap().as_bytes()).to_vec();
        data.push(flags | USER_PRESENT | if self.verifies_user { USER_VERIFIED } else { 0 });
        data.extend(self.counter.to_be_bytes());
        data
    }

    fn client_data(&self, kind: &str, options: &Value) -> Vec<u8> {
        json!({ "type": kind, "challenge": options["challenge"], "origin": self.origin }).to_string().into_bytes()
    }

    fn credential(&self, response: &Value) -> String {
        let id = encode(&self.id);
        json!({ "id": id, "rawId": id, "type": "public-key", "response": response, "clientExtensionResults": {} })
            .to_string()
    }
}
