//! JSON Schema as a JSON Type Definition (RFC 8927), from which the front end builds its forms.

use mortise_model::JsonObject;
use serde_json::{Value, json};

/// The definition of each property of an object. One that no form could show is left out.
pub fn of_properties(schema: &Value) -> JsonObject {
    let mut definitions = JsonObject::new();
    for (name, property) in schema["properties"].as_object().into_iter().flatten() {
        let Some(mut definition) = convert(property) else { continue };
        // The form sends `null` for a field that is left empty.
        if !list(&schema["required"]).iter().any(|required| required == name) {
            definition["nullable"] = true.into();
        }
        definitions.insert(name.clone(), definition);
    }
    definitions
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map(Vec::as_slice).unwrap_or_default()
}

fn convert(schema: &Value) -> Option<Value> {
    if let Some(choices) = schema["enum"].as_array() {
        return enumeration(choices.iter());
    }
    let alternatives = list(&schema["oneOf"]).iter().chain(list(&schema["anyOf"]));
    let alternatives: Vec<&Value> = alternatives.filter(|alternative| alternative["type"] != "null").collect();
    match alternatives.as_slice() {
        [] => of_type(schema),
        [only] if only.get("const").is_none() => convert(only),
        several => of_constants(several),
    }
}

fn of_constants(alternatives: &[&Value]) -> Option<Value> {
    let mut choices = Vec::new();
    for alternative in alternatives {
        match alternative.get("const") {
            Some(constant) => choices.push(constant),
            None => choices.extend(alternative["enum"].as_array()?),
        }
    }
    enumeration(choices.into_iter())
}

/// RFC 8927 §2.2.4: only strings, and at least one.
fn enumeration<'a>(choices: impl Iterator<Item = &'a Value>) -> Option<Value> {
    let names: Vec<&str> = choices.filter(|choice| !choice.is_null()).map(Value::as_str).collect::<Option<_>>()?;
    if names.is_empty() {
        return None;
    }
    Some(json!({ "enum": names }))
}

fn of_type(schema: &Value) -> Option<Value> {
    let mut types: Vec<&str> = list(&schema["type"]).iter().filter_map(Value::as_str).collect();
    types.extend(schema["type"].as_str());
    types.retain(|name| *name != "null");

    let definition = match types.as_slice() {
        ["string"] => json!({ "type": "string" }),
        ["boolean"] => json!({ "type": "boolean" }),
        ["number"] => json!({ "type": "float64" }),
        ["integer"] if schema["minimum"].as_f64().is_some_and(|minimum| minimum >= 0.0) => json!({ "type": "uint32" }),
        ["integer"] => json!({ "type": "int32" }),
        ["array"] => json!({ "elements": convert(&schema["items"])? }),
        ["object"] if schema["properties"].is_object() => json!({ "properties": of_properties(schema) }),
        ["object"] => json!({ "values": convert(&schema["additionalProperties"])? }),
        _ => return None,
    };
    Some(definition)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_is_converted() {
        let choices = json!({ "oneOf": [{ "const": "a" }, { "enum": ["b", "c"] }] });
        for (schema, definition) in [
            (json!({ "type": ["string", "null"] }), json!({ "type": "string" })),
            (json!({ "type": "integer", "minimum": 0 }), json!({ "type": "uint32" })),
            (json!({ "enum": ["a", null] }), json!({ "enum": ["a"] })),
            (json!({ "anyOf": [choices, { "type": "null" }] }), json!({ "enum": ["a", "b", "c"] })),
            (json!({ "type": "array", "items": { "type": "number" } }), json!({ "elements": { "type": "float64" } })),
            (
                json!({ "type": "object", "additionalProperties": { "type": "boolean" } }),
                json!({ "values": { "type": "boolean" } }),
            ),
            (
                json!({ "type": "object", "properties": { "a": { "type": "integer" }, "b": true } }),
                json!({ "properties": { "a": { "type": "int32", "nullable": true } } }),
            ),
        ] {
            assert_eq!(convert(&schema), Some(definition));
        }
    }

    /// The front end throws on the empty form.
    #[test]
    fn what_no_form_can_show_is_left_out() {
        for schema in [
            json!(true),
            json!({ "$ref": "#/$defs/a" }),
            json!({ "enum": [1, 2] }),
            json!({ "type": ["string", "integer"] }),
            json!({ "type": "object", "additionalProperties": true }),
            json!({ "anyOf": [{ "type": "string" }, { "type": "array" }] }),
        ] {
            assert_eq!(convert(&schema), None, "{schema}");
        }
    }
}
