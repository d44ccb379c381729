//! Keeps secrets that a careless plugin repeats out of logs and error messages.

use mortise_model::JsonObject;
use serde_json::Value;

use crate::Manifest;

/// Shorter secrets are not masked, since that would garble ordinary words.
const MIN_SECRET_BYTES: usize = 6;
const MAX_TEXT_CHARS: usize = 20_000;

/// Every string and number under the secret keys of a configuration.
pub(crate) fn in_config(manifest: &Manifest, config: &JsonObject) -> Vec<String> {
    let mut secrets = Vec::new();
    for key in manifest.secret_keys(config) {
        collect_scalars(&config[key], &mut secrets);
    }
    secrets
}

/// Replaces each secret in the text with asterisks, and cuts off a very long text.
pub(crate) fn mask(text: &str, secrets: &[String]) -> String {
    let mut masked = text.to_owned();
    for secret in secrets {
        if secret.len() >= MIN_SECRET_BYTES {
            masked = masked.replace(secret.as_str(), "******");
        }
    }
    masked.chars().take(MAX_TEXT_CHARS).collect()
}

fn collect_scalars(value: &Value, scalars: &mut Vec<String>) {
    match value {
        Value::String(text) => scalars.push(text.clone()),
        Value::Number(number) => scalars.push(number.to_string()),
        Value::Array(items) => {
            for item in items {
                collect_scalars(item, scalars);
            }
        }
        Value::Object(object) => {
            for item in object.values() {
                collect_scalars(item, scalars);
            }
        }
        Value::Null | Value::Bool(_) => {}
    }
}
