//! Proofs of identity other than a password.

use jsonwebtoken::{Algorithm, EncodingKey, Header};
use mortise_model::Timestamp;
use rcgen::KeyPair;

use super::{Server, Value, json, text};

/// An issuer whose tokens the instance `ci` accepts.
pub struct OtherIssuer(KeyPair);

impl OtherIssuer {
    pub fn new() -> Self {
        Self(KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap())
    }

    pub fn instance(&self, keys: &str) -> String {
        let key = self.0.public_key_pem();
        format!(
            "[[strategies]]\nid = 'ci'\nplugin = 'jwt'\n{keys}\n[strategies.config]\nissuer = 'ci'\naudience = 'mortise'\n\
             algorithms = ['ES256']\npublic_key = '''{key}'''\n"
        )
    }

    pub fn token(&self, subject: &str) -> String {
        self.token_with(json!({ "sub": subject }))
    }

    pub fn token_with(&self, mut claims: Value) -> String {
        claims["exp"] = json!(jsonwebtoken::get_current_timestamp() + 600);
        (claims["iss"], claims["aud"]) = (json!("ci"), json!("mortise"));
        self.sign(&Header::new(Algorithm::ES256), &claims)
    }

    pub fn sign(&self, header: &Header, claims: &Value) -> String {
        jsonwebtoken::encode(header, claims, &EncodingKey::from_ec_pem(self.0.serialize_pem().as_bytes()).unwrap())
            .unwrap()
    }
}

/// Enrols an authenticator app at the instance `totp`, and returns the recovery codes.
pub async fn enrol_totp(server: &Server, token: &str) -> Vec<String> {
    let value = |reply: &Value, name: &str| {
        let fields = reply["challenge"]["fields"].as_array().unwrap();
        text(&fields.iter().find(|field| field["name"] == name).unwrap()["value"]).to_owned()
    };
    let asked = server.post("/v1/auth/identities").bearer(token).json(json!({ "instance": "totp" })).await.ok();
    let answer = |fields: Value| {
        server
            .post("/v1/auth/continue")
            .json(json!({ "continuation_token": asked["continuation_token"], "fields": fields }))
    };
    let shown = answer(json!({ "code": code_at(&value(&asked, "secret"), server.now()) })).await.ok();
    answer(json!({})).await.ok();
    value(&shown, "recovery_codes").lines().map(str::to_owned).collect()
}

/// RFC 6238, worked out here so as not to share a mistake with the plugin's library.
pub fn code_at(base32: &str, time: Timestamp) -> String {
    use aws_lc_rs::hmac;
    let digits = base32.chars().filter_map(|letter| "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".find(letter));
    let bits: String = digits.map(|digit| format!("{digit:05b}")).collect();
    let key: Vec<u8> = (0..bits.len() / 8).map(|at| u8::from_str_radix(&bits[at * 8..][..8], 2).unwrap()).collect();
    let step = time.as_secs() / 30;
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, &key), &step.to_be_bytes());
    let number = u32::from_be_bytes(*tag.as_ref()[usize::from(tag.as_ref()[19] & 15)..].first_chunk().unwrap());
    format!("{:06}", (number & 0x7fff_ffff) % 1_000_000)
}
