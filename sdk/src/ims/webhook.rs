//! Checking a webhook.

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::Delivery;
use crate::Secret;
use crate::http::first_header;

impl Delivery {
    /// The first header of this name.
    pub fn header(&self, name: &str) -> Option<&str> {
        first_header(&self.headers, name)
    }

    /// Whether a header holds `sha256=` and the body's HMAC-SHA256 in hex, as in WebSub §7.1. With an empty
    /// secret, no signature is accepted.
    pub fn is_signed(&self, header: &str, secret: &Secret) -> bool {
        if secret.expose().is_empty() {
            return false;
        }
        let Some(given) = self.header(header) else { return false };
        let Some(expected) = Self::signature(secret.expose(), &self.body) else { return false };

        // `Secret::matches` keeps the time of the comparison from revealing the expected signature.
        Secret::from(expected.as_str()).matches(&given.to_ascii_lowercase())
    }

    pub(crate) fn signature(secret: &str, body: &[u8]) -> Option<String> {
        let mut mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes()).ok()?;
        mac.update(body);

        let hex: Vec<String> = mac.finalize().into_bytes().iter().map(|byte| format!("{byte:02x}")).collect();
        Some(format!("sha256={}", hex.concat()))
    }
}
