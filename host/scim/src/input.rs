//! Brings what a client has sent into the form that is stored: the schema's names and types, and nothing else.

use mortise_identity::{Error, Result};
use mortise_model::JsonObject;
use serde_json::Value;

use crate::error::ScimType;
use crate::schema::{self, Attribute, Attributes, Type};

/// A key of a message, in any letter case.
pub(crate) fn field<'a>(object: &'a JsonObject, name: &str) -> Option<&'a Value> {
    object.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value)
}

/// Unknown and read-only attributes are ignored (RFC 7644 §3.3).
pub(crate) fn clean_object(attributes: Attributes, sent: &JsonObject) -> Result<JsonObject> {
    let mut object = JsonObject::new();
    for (name, value) in sent {
        if let Some(attribute) = schema::named(attributes, name)
            && !attribute.is_read_only
            && let Some(value) = clean(attribute, value)?
        {
            object.insert(attribute.name.to_owned(), value);
        }
    }
    if let Some(missing) = attributes.iter().find(|one| one.is_required && !object.contains_key(one.name)) {
        return Err(ScimType::InvalidValue.because(format!("`{}` is required.", missing.name)));
    }
    Ok(object)
}

/// None for what counts as unassigned (RFC 7643 §2.5).
pub(crate) fn clean(attribute: &Attribute, sent: &Value) -> Result<Option<Value>> {
    if !attribute.is_list {
        return clean_one(attribute, sent);
    }
    let items = clean_items(attribute, sent)?;
    if items.is_empty() {
        return Ok(None);
    }
    Ok(Some(Value::Array(items)))
}

/// A single value counts as a list of one.
pub(crate) fn clean_items(attribute: &Attribute, sent: &Value) -> Result<Vec<Value>> {
    let sent = match sent {
        Value::Array(items) => items.as_slice(),
        single => std::slice::from_ref(single),
    };
    let mut items = Vec::new();
    for item in sent {
        items.extend(clean_one(attribute, item)?);
    }
    Ok(items)
}

fn clean_one(attribute: &Attribute, sent: &Value) -> Result<Option<Value>> {
    match (attribute.kind, sent) {
        (_, Value::Null) => Ok(None),
        (Type::Boolean, _) => match boolean_of(sent) {
            Some(flag) => Ok(Some(Value::Bool(flag))),
            None => Err(wrong_type(attribute, "true or false")),
        },
        (_, Value::String(text)) if text.is_empty() => Ok(None),
        (Type::Complex, Value::Object(object)) => {
            let object = clean_object(attribute.parts, object)?;
            if object.is_empty() { Ok(None) } else { Ok(Some(Value::Object(object))) }
        }
        // Entra sends `manager` as a bare id, or as a list of one.
        (Type::Complex, Value::String(_)) if schema::named(attribute.parts, "value").is_some() => {
            Ok(Some(serde_json::json!({ "value": sent })))
        }
        (Type::Complex, Value::Array(items)) if items.len() == 1 => clean_one(attribute, &items[0]),
        (Type::Complex, _) => Err(wrong_type(attribute, "an object")),
        (_, Value::String(_)) => Ok(Some(sent.clone())),
        _ => Err(wrong_type(attribute, "a string")),
    }
}

/// Entra sends `"True"` and `"False"`.
pub(crate) fn boolean_of(value: &Value) -> Option<bool> {
    match value {
        Value::Bool(flag) => Some(*flag),
        Value::String(text) => text.to_ascii_lowercase().parse().ok(),
        _ => None,
    }
}

fn wrong_type(attribute: &Attribute, wanted: &str) -> Error {
    ScimType::InvalidValue.because(format!("`{}` must be {wanted}.", attribute.name))
}
