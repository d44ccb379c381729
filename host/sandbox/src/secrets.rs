//! Keeps secrets that a careless plugin repeats out of logs and error messages.

use std::ops::Range;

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

/// What an event's data says of a person. A listener's errors and log lines are stored under no user's id, so
/// erasing the user would not find it there.
pub(crate) fn about_user(event_data: &str, config: &str) -> Vec<String> {
    let data: Value = serde_json::from_str(event_data).unwrap_or_default();
    let mut values = Vec::new();
    if let Some(id) = data["user_id"].as_str() {
        collect_scalars(&data["changes"], &mut values);
        collect_scalars(&data["user"], &mut values);
        // The id outlasts an erasure, and the operator needs it to find the event.
        values.retain(|value| value != id);
    }
    collect_scalars(&data["address"], &mut values);

    // A request may come from the listener's own service, whose host the operator needs to see in an error.
    values.retain(|value| !is_configured_host(value, config));
    values
}

/// Whether a value is the whole host of a URL in a configuration's JSON text.
fn is_configured_host(value: &str, config: &str) -> bool {
    config.split("://").skip(1).any(|after_scheme| {
        let rest = after_scheme.trim_start_matches('[').strip_prefix(value);
        rest.is_some_and(|rest| rest.starts_with([':', ']', '/', '?', '"']))
    })
}

/// For values that need not be secrets at all, such as a port among secret headers.
pub(crate) fn drop_short(secrets: &mut Vec<String>) {
    secrets.retain(|secret| secret.len() >= MIN_SECRET_BYTES);
}

/// Replaces each secret in the text with asterisks, and cuts off a very long text.
pub(crate) fn mask(text: &str, secrets: &[String]) -> String {
    hide(text, occurrences(text, &spellings(secrets)))
}

/// [`mask`], for a text whose beginning is lost, and which may so begin in the middle of a secret.
pub(crate) fn mask_tail(text: &str, secrets: &[String]) -> String {
    let spellings = spellings(secrets);
    let mut ranges = occurrences(text, &spellings);
    for spelling in &spellings {
        let mut endings = spelling.char_indices().map(|(index, _)| &spelling[index..]);
        if let Some(ending) = endings.find(|ending| text.starts_with(*ending)) {
            ranges.push(0..ending.len());
        }
    }
    hide(text, ranges)
}

/// Each secret as it is, and as it looks in a printed JSON string.
fn spellings(secrets: &[String]) -> Vec<String> {
    let mut spellings = Vec::new();
    for secret in secrets.iter().filter(|secret| !secret.is_empty()) {
        let quoted = Value::from(secret.as_str()).to_string();
        let escaped = &quoted[1..quoted.len() - 1];
        if escaped != secret.as_str() {
            spellings.push(escaped.to_owned());
        }
        spellings.push(secret.clone());
    }
    spellings.sort_unstable();
    spellings.dedup();
    spellings
}

/// All are found before any is replaced, since one secret may contain another, as a password may the username.
fn occurrences(text: &str, spellings: &[String]) -> Vec<Range<usize>> {
    let mut ranges = Vec::new();
    for spelling in spellings {
        for (start, found) in text.match_indices(spelling.as_str()) {
            let range = start..start + found.len();
            if found.len() >= MIN_SECRET_BYTES || !is_within_word(text, &range) {
                ranges.push(range);
            }
        }
    }
    ranges
}

fn hide(text: &str, mut ranges: Vec<Range<usize>>) -> String {
    ranges.sort_unstable_by_key(|range| range.start);

    let mut masked = String::new();
    let mut done = 0;
    for range in ranges {
        if range.start >= done {
            masked.push_str(&text[done..range.start]);
            masked.push_str(MASK);
        }
        done = done.max(range.end);
    }
    masked.push_str(&text[done..]);
    masked.chars().take(MAX_TEXT_CHARS).collect()
}

fn is_within_word(text: &str, range: &Range<usize>) -> bool {
    text[..range.start].ends_with(char::is_alphanumeric) || text[range.end..].starts_with(char::is_alphanumeric)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_that_contains_another_is_masked_whole() {
        let secrets = ["annabel".to_owned(), "annabel2024!".to_owned()];
        assert_eq!(mask("annabel typed annabel2024!.", &secrets), "****** typed ******.");
    }

    #[test]
    fn an_events_address_is_masked_unless_it_is_a_configured_host() {
        let config = r#"{"url":"http://192.0.2.1:22001/in","spare":"http://[2001:db8::1]/in"}"#;
        let masked = |address: &str| about_user(&format!(r#"{{"address":"{address}"}}"#), config);
        assert!(masked("192.0.2.1").is_empty());
        assert!(masked("2001:db8::1").is_empty());
        assert_eq!(masked("192.0.2.17"), ["192.0.2.17"]);
    }

    #[test]
    fn a_secret_is_masked_within_json() {
        assert_eq!(mask(r#"{"key":"say \"friend\""}"#, &[r#"say "friend""#.to_owned()]), r#"{"key":"******"}"#);
    }
}
