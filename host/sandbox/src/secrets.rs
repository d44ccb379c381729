//! Keeps secrets that a careless plugin repeats out of logs and error messages.

use mortise_model::JsonObject;
use serde_json::Value;

use crate::Manifest;

/// To mask a shorter secret wherever it occurs would garble ordinary words.
const MIN_SECRET_BYTES: usize = 6;
const MASK: &str = "******";
const MAX_TEXT_CHARS: usize = 20_000;

/// Every string and number under the secret keys of a configuration.
pub(crate) fn in_config(manifest: &Manifest, config: &JsonObject) -> Vec<String> {
    let mut secrets = Vec::new();
    for key in manifest.secret_keys(config) {
        collect_scalars(&config[key], &mut secrets);
    }
    drop_short(&mut secrets);
    secrets
}

/// For values that need not be secrets at all, such as a port among secret headers.
pub(crate) fn drop_short(secrets: &mut Vec<String>) {
    secrets.retain(|secret| secret.len() >= MIN_SECRET_BYTES);
}

/// Replaces each secret in the text with asterisks, and cuts off a very long text.
pub(crate) fn mask(text: &str, secrets: &[String]) -> String {
    let mut masked = text.to_owned();
    for secret in secrets {
        if secret.len() >= MIN_SECRET_BYTES {
            masked = masked.replace(secret.as_str(), MASK);
        } else if !secret.is_empty() {
            masked = mask_word(&masked, secret);
        }
    }
    masked.chars().take(MAX_TEXT_CHARS).collect()
}

/// Masks a short secret where it is not part of a longer word.
fn mask_word(text: &str, word: &str) -> String {
    let mut masked = String::new();
    let mut copied = 0;
    for (start, _) in text.match_indices(word) {
        let end = start + word.len();
        if text[..start].ends_with(char::is_alphanumeric) || text[end..].starts_with(char::is_alphanumeric) {
            continue;
        }
        masked.push_str(&text[copied..start]);
        masked.push_str(MASK);
        copied = end;
    }
    masked.push_str(&text[copied..]);
    masked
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
