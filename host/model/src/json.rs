//! Reading and patching JSON, with errors that name the field.

use serde::Serialize;
use serde::de::{self, DeserializeOwned, Visitor};
use serde_json::Value;

use crate::{Invalid, JsonObject};

/// How `serde_path_to_error` writes the path of the whole document.
const ROOT: &str = ".";
const NOT_CLEARABLE: &str = "is not a field that can be cleared";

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
        if value.is_null() && json.get(name).is_none() && !field_names::<T>().contains(&name.as_str()) {
            return Err(Invalid::new(name, NOT_CLEARABLE));
        }
    }

    merge(&mut json, patch.into());
    from_json(json)
}

/// Refuses `null` for write-only fields. [`patched`] would take it, and a secret that seems cleared would stay.
pub fn refuse_clearing(patch: &JsonObject, write_only: &[&str]) -> Result<(), Invalid> {
    match write_only.iter().find(|name| patch.get(**name).is_some_and(Value::is_null)) {
        Some(name) => Err(Invalid::new(*name, NOT_CLEARABLE)),
        None => Ok(()),
    }
}

/// The fields of a struct, also those that its JSON leaves out while they have their default.
fn field_names<T: DeserializeOwned>() -> &'static [&'static str] {
    let mut names: &'static [&'static str] = &[];
    // It always fails, once it has been told the names.
    let _ = T::deserialize(FieldNames(&mut names));
    names
}

struct FieldNames<'a>(&'a mut &'static [&'static str]);

impl<'de> de::Deserializer<'de> for FieldNames<'_> {
    type Error = de::value::Error;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Self::Error> {
        Err(de::Error::custom("there is no value"))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Self::Error> {
        *self.0 = fields;
        de::Deserializer::deserialize_any(self, visitor)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit unit_struct
        newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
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
    fn null_clears_a_field_that_is_left_out_at_its_default() {
        let hook: crate::Hook = from_json(json!({ "plugin": "rules", "clients": ["web"] })).unwrap();
        let clear = |name: &str| patched(&hook, JsonObject::from_iter([(name.to_owned(), Value::Null)]));
        for name in ["points", "timeout", "optional", "permissions"] {
            assert_eq!(json!(clear(name).unwrap()), json!(hook));
        }
        assert!(clear("clients").unwrap().clients.is_empty());
        assert!(clear("pionts").err().unwrap().to_string().contains("is not a field that can be cleared"));
    }

    #[test]
    fn null_is_refused_for_a_write_only_field() {
        let clearing = JsonObject::from_iter([("secret".to_owned(), Value::Null)]);
        assert!(refuse_clearing(&clearing, &["secret"]).unwrap_err().to_string().contains(NOT_CLEARABLE));
        assert!(refuse_clearing(&clearing, &["password"]).is_ok());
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
