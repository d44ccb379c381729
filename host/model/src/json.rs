//! Reading and patching JSON, with errors that name the field.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{Invalid, JsonObject};

/// How `serde_path_to_error` writes the path of the whole document.
const ROOT: &str = ".";

/// Reads JSON as a type. An error names the field, and never repeats a value, which could be a password.
pub fn from_json<T: DeserializeOwned>(json: Value) -> Result<T, Invalid> {
    serde_path_to_error::deserialize(json)
        .map_err(|error| describe_error(&error.path().to_string(), &error.inner().to_string()))
}

/// Rewords serde's message about the value at `path`.
fn describe_error(path: &str, message: &str) -> Invalid {
    if let Some(rest) = message.strip_prefix("missing field `") {
        let name = rest.trim_end_matches('`');
        let field = if path == ROOT { name.to_owned() } else { format!("{path}.{name}") };
        return Invalid::new(field, "is required");
    }
    if message.starts_with("unknown field") {
        return Invalid::new(path, "is not a known field");
    }

    let field = if path == ROOT { "body" } else { path };
    match message.rsplit_once("expected ") {
        Some((_, "u8" | "u16" | "u32" | "u64" | "usize")) => {
            Invalid::new(field, "must be a whole number that is neither negative nor too large")
        }
        Some((_, "i8" | "i16" | "i32" | "i64")) => Invalid::new(field, "must be a whole number that is not too large"),
        Some((_, expected)) => Invalid::new(field, format!("must be {expected}")),
        None => Invalid::new(field, message),
    }
}

/// Applies a JSON merge patch (RFC 7396): `null` returns a field to its default.
pub fn patched<T: Serialize + DeserializeOwned>(current: &T, patch: JsonObject) -> Result<T, Invalid> {
    let mut json =
        serde_json::to_value(current).map_err(|error| Invalid::new("body", format!("cannot be applied: {error}")))?;

    // Ignoring `null` for an unknown field would hide a misspelt name.
    for (name, value) in &patch {
        if value.is_null() && json.get(name).is_none() {
            return Err(Invalid::new(name, "is not a field that can be cleared"));
        }
    }

    merge(&mut json, patch.into());
    from_json(json)
}

/// The `MergePatch` function of RFC 7396 §2.
fn merge(target: &mut Value, patch: Value) {
    let Value::Object(patch) = patch else {
        *target = patch;
        return;
    };

    let mut object = match target.take() {
        Value::Object(object) => object,
        _ => JsonObject::new(),
    };
    for (name, value) in patch {
        if value.is_null() {
            object.remove(&name);
        } else {
            merge(object.entry(name).or_insert(Value::Null), value);
        }
    }
    *target = object.into();
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::Client;

    fn patch(json: Value) -> Result<Client, Invalid> {
        let current =
            Client { name: Some("Web".into()), claims: [("a".into(), "b".into())].into(), ..Client::default() };
        patched(&current, json.as_object().unwrap().clone())
    }

    #[test]
    fn a_patch_merges_tables_and_null_clears() {
        let client = patch(json!({ "name": null, "claims": { "c": "d" } })).unwrap();
        assert_eq!(client.name, None);
        assert_eq!(client.claims.len(), 2);
    }

    #[test]
    fn an_error_names_the_field_but_not_the_value() {
        assert_eq!(patch(json!({ "enabled": "hunter2" })).unwrap_err().to_string(), "`enabled` must be a boolean");
        assert_eq!(patch(json!({ "enabeld": true })).unwrap_err().to_string(), "`enabeld` is not a known field");
        assert!(patch(json!({ "nmae": null })).is_err());
    }
}
