//! Values as other programs and people write them. A cell of a table is a string, whatever it means.

use mortise_model::{Invalid, JsonObject, Timestamp};
use serde_json::Value;

/// Up to here, a whole number that was written with a decimal point has lost no digit.
const EXACT_WITHIN: f64 = 9e15;

pub(super) fn trimmed(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}'))
}

pub(super) fn is_blank(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::String(text) => trimmed(text).is_empty(),
        Value::Array(items) => items.is_empty(),
        Value::Object(object) => object.is_empty(),
        Value::Bool(_) | Value::Number(_) => false,
    }
}

/// A string, or a whole number.
pub(super) fn text(field: &str, value: &Value) -> Result<String, Invalid> {
    match (value, value.as_f64()) {
        (Value::String(text), _) => Ok(trimmed(text).to_owned()),
        (Value::Number(number), _) if !number.is_f64() => Ok(number.to_string()),
        (_, Some(number)) if number.fract() == 0.0 && number.abs() < EXACT_WITHIN => Ok(format!("{number:.0}")),
        _ => Err(Invalid::new(field, "must be text or a whole number")),
    }
}

pub(super) fn flag(field: &str, value: &Value) -> Result<bool, Invalid> {
    let word = value.as_str().map_or_else(|| value.to_string(), |text| trimmed(text).to_lowercase());
    match word.as_str() {
        "true" | "t" | "yes" | "y" | "1" | "1.0" | "wahr" | "vrai" => Ok(true),
        "false" | "f" | "no" | "n" | "0" | "0.0" | "falsch" | "faux" => Ok(false),
        _ => Err(Invalid::new(field, "must be true or false")),
    }
}

/// An array, an array as JSON text, or text with `;`, `|` or `,` between its items.
pub(super) fn list(field: &str, value: Value) -> Result<Vec<Value>, Invalid> {
    let text = match value {
        Value::Array(items) => return Ok(items),
        Value::String(text) => text,
        single => return Ok(vec![single]),
    };
    if trimmed(&text).starts_with('[') {
        return serde_json::from_str(trimmed(&text)).map_err(|_| Invalid::new(field, "is not a valid JSON array"));
    }
    // The commas of an LDAP name and the bar of an Auth0 subject separate nothing.
    let is_within_item = |mark: char| (mark == ',' && text.contains('=')) || (mark == '|' && text.contains(':'));
    let separator = [';', '|', ','].into_iter().find(|mark| text.contains(*mark) && !is_within_item(*mark));
    Ok(text.split(separator.unwrap_or(';')).map(Value::from).filter(|item| !is_blank(item)).collect())
}

pub(super) fn texts(field: &str, value: Value) -> Result<Vec<String>, Invalid> {
    list(field, value)?.iter().map(|item| text(field, item)).collect()
}

/// An object, or an object as JSON text.
pub(super) fn object(field: &str, value: Value) -> Result<JsonObject, Invalid> {
    let object = match value {
        Value::Object(object) => Some(object),
        Value::String(text) => serde_json::from_str::<JsonObject>(trimmed(&text)).ok(),
        _ => None,
    };
    object.ok_or_else(|| Invalid::new(field, "must be a JSON object"))
}

/// Only RFC 3339 in UTC: of 01/02/2024 nobody can tell the month.
pub(super) fn time(value: &Value) -> Option<Timestamp> {
    serde_json::from_value(Value::from(trimmed(value.as_str()?))).ok()
}

/// The items of an array; none of anything else.
pub(super) fn items(value: &Value) -> &[Value] {
    value.as_array().map(Vec::as_slice).unwrap_or_default()
}
