//! Posts each event to a URL, signed by the [Standard Webhooks](https://www.standardwebhooks.com) scheme.

#[cfg(test)]
mod tests;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use mortise_sdk::http::Request;
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::{Value, json};
use mortise_sdk::{Event, Listener, clock};
use serde::Deserializer;
use sha2::Sha256;

const MIN_KEY_BYTES: usize = 16;
const SECRET_RULE: &str = "must be `whsec_` and at least 16 bytes in base64, as from `openssl rand -base64 32`";

/// A listener's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct Config {
    /// Where the events are posted.
    #[serde(deserialize_with = "web_url")]
    #[schemars(extend("format" = "uri"))]
    url: String,
    /// The key that signs each request: `whsec_` and at least 16 random bytes in base64.
    #[serde(deserialize_with = "signing_secret")]
    secret: Secret,
}

/// Unlike a [`BaseUrl`], it keeps its query and its trailing slash.
fn web_url<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let url = String::deserialize(deserializer)?;
    let address = url.split_once('?').map_or(url.as_str(), |(address, _)| address);
    BaseUrl::parse(address).map_err(serde::de::Error::custom)?;
    Ok(url)
}

fn signing_secret<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Secret, D::Error> {
    let secret = Secret::deserialize(deserializer)?;
    if signer(&secret).is_none() {
        return Err(serde::de::Error::custom(SECRET_RULE));
    }
    Ok(secret)
}

/// The plugin.
pub struct Webhook;

impl Listener for Webhook {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::listener("webhook", env!("CARGO_PKG_VERSION"))
            .description(env!("CARGO_PKG_DESCRIPTION"))
            .needs([Capability::Http])
    }

    fn handle(config: &Config, event: &Event) -> Result<()> {
        request(config, event, clock::now())?.send()?.success()?;
        Ok(())
    }
}

mortise_sdk::export!(Webhook: Listener);

/// The header has the time of this attempt, not of the event, because receivers refuse an old one as a replay.
fn request(config: &Config, event: &Event, now: u64) -> Result<Request> {
    let data: Value = event.data_as()?;
    let body = json!({ "type": event.kind, "timestamp": event.timestamp, "data": data });
    let request = Request::post(config.url.as_str()).json(&body);
    let signature = signature(&config.secret, &event.id, now, &request.body)?;
    Ok(request
        .header("webhook-id", event.id.as_str())
        .header("webhook-timestamp", now.to_string())
        .header("webhook-signature", signature))
}

fn signature(secret: &Secret, id: &str, now: u64, body: &[u8]) -> Result<String> {
    let mut mac = signer(secret).ok_or_else(|| Error::bad_configuration("secret", SECRET_RULE))?;
    mac.update(format!("{id}.{now}.").as_bytes());
    mac.update(body);
    Ok(format!("v1,{}", STANDARD.encode(mac.finalize().into_bytes())))
}

/// The prefix may be left out, as in the scheme's own libraries.
fn signer(secret: &Secret) -> Option<Hmac<Sha256>> {
    let text = secret.expose();
    let key = STANDARD.decode(text.strip_prefix("whsec_").unwrap_or(text)).ok()?;
    if key.len() < MIN_KEY_BYTES {
        return None;
    }
    Hmac::<Sha256>::new_from_slice(&key).ok()
}
