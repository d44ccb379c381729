//! Turns public keys in PEM (RFC 7468) into a JSON Web Key Set (RFC 7517).

use jsonwebtoken::DecodingKey;
use jsonwebtoken::jwk::Jwk;
use serde_json::{Value, json};

/// A line such as `kid: 2027` before a key gives it that id. None if the text holds anything but public keys.
pub fn key_set_of_pem(text: &str) -> Option<Value> {
    let mut keys = Vec::new();
    let mut lines = Vec::new();
    for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
        lines.push(line);
        if line.starts_with("-----END ") {
            keys.push(key_of(&lines)?);
            lines.clear();
        }
    }
    if keys.is_empty() || !lines.is_empty() {
        return None;
    }
    Some(json!({ "keys": keys }))
}

fn key_of(lines: &[&str]) -> Option<Jwk> {
    let id = lines.first()?.strip_prefix("kid:");
    let block = if id.is_some() { lines.get(1..)? } else { lines };
    if !matches!(*block.first()?, "-----BEGIN PUBLIC KEY-----" | "-----BEGIN RSA PUBLIC KEY-----") {
        return None;
    }

    let pem = block.join("\n").into_bytes();
    let key = DecodingKey::from_rsa_pem(&pem)
        .or_else(|_| DecodingKey::from_ec_pem(&pem))
        .or_else(|_| DecodingKey::from_ed_pem(&pem))
        .ok()?;
    let mut jwk = Jwk::from_decoding_key(&key, None).ok()?;
    jwk.common.key_id = id.map(|id| id.trim().to_owned());
    Some(jwk)
}
