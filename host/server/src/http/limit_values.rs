//! Reads the headers and fields that rate limits count by.

use mortise_identity::throttle::{Key, Values};
use mortise_model::Invalid;
use serde_json::Value;

use super::Call;

/// `queries` are those of the request that is counted, which at forward-auth is not the check itself.
pub(super) fn read(call: &Call, keys: &[Key], queries: &[&[u8]]) -> Result<Values, Invalid> {
    let mut values = Values::default();
    for key in keys {
        match key {
            Key::Header(name) => values.insert(key, &header_values(call, name))?,
            Key::Field(name) => values.insert(key, &field_values(call, name, queries))?,
            Key::Ip | Key::Account | Key::Client | Key::Tenant => {}
        }
    }
    Ok(values)
}

/// Apps that get their headers as CGI variables cannot tell `_` from `-`.
fn header_values(call: &Call, wanted: &str) -> Vec<String> {
    let wanted = wanted.replace('_', "-");
    let mut values = Vec::new();
    for (name, value) in &call.head.headers {
        if name.as_str().replace('_', "-") == wanted {
            values.push(String::from_utf8_lossy(value.as_bytes()).into_owned());
        }
    }
    values
}

/// Looks in every place, so that a decoy in one does not hide the value in another.
fn field_values(call: &Call, wanted: &str, queries: &[&[u8]]) -> Vec<String> {
    let mut pairs = call.form_pairs().unwrap_or_default();
    for query in queries {
        // This parser refuses nothing, so a malformed neighbour does not hide the field either.
        pairs.extend(form_urlencoded::parse(query).into_owned());
    }
    let mut values: Vec<String> =
        pairs.into_iter().filter(|(name, _)| names_field(name, wanted)).map(|(_, value)| value).collect();

    if let Ok(body) = call.json::<Value>() {
        // The sign-in routes also take their fields in the object `fields`.
        for object in [&body, &body["fields"]] {
            let at_dotted_path = wanted.split('.').fold(object, |parent, name| &parent[name]);
            add_texts(at_dotted_path, &mut values);
            add_texts(&object[wanted], &mut values);
        }
    }
    values
}

/// Many frameworks read `id[]` and `id[0]` as items of `id`.
fn names_field(name: &str, wanted: &str) -> bool {
    name.strip_prefix(wanted).is_some_and(|rest| rest.is_empty() || rest.starts_with('['))
}

fn add_texts(value: &Value, texts: &mut Vec<String>) {
    match value {
        Value::Null => {}
        Value::String(text) => texts.push(text.clone()),
        Value::Array(items) => {
            for item in items {
                add_texts(item, texts);
            }
        }
        Value::Bool(_) | Value::Number(_) | Value::Object(_) => texts.push(value.to_string()),
    }
}
