//! An instance's configuration as the front end's form shows it and sends it back.

use mortise_admin::InstanceView;
use mortise_model::{Invalid, JsonObject};
use mortise_sandbox::Manifest;
use serde_json::Value;

use super::{MASK, type_definition};

/// The keys that the form has, each with its type definition. A secret that is no string could not be masked.
pub fn fields(manifest: &Manifest) -> JsonObject {
    let all = type_definition::of_properties(&manifest.config_schema);
    let secrets = manifest.secret_keys(&all);
    let mut fields = all.clone();
    fields.retain(|key, definition| definition["type"] == "string" || !secrets.contains(&key.as_str()));
    fields
}

/// A switch that is not set shows its default, since the form would show it as off.
pub fn values(manifest: &Manifest, view: &InstanceView) -> JsonObject {
    let mut values = JsonObject::new();
    for (key, _) in fields(manifest) {
        let default = &manifest.config_schema["properties"][&key]["default"];
        if view.secret_keys.contains(&key) {
            values.insert(key, MASK.into());
        } else if let Some(stored) = view.instance.config.get(&key) {
            values.insert(key, stored.clone());
        } else if default.is_boolean() {
            values.insert(key, default.clone());
        }
    }
    values
}

/// The merge patch of what was changed in the form. A key that was not sent, or not changed, is not in it.
pub fn patch(manifest: &Manifest, shown: &JsonObject, sent: JsonObject) -> Result<JsonObject, Invalid> {
    let fields = fields(manifest);
    let mut patch = JsonObject::new();
    for (key, value) in sent {
        let before = shown.get(&key).unwrap_or(&Value::Null);
        let is_still_empty = before.is_null() && value == "";
        if value == *before || is_still_empty {
            continue;
        }
        let field = format!("instanceConfig.{key}");
        Invalid::unless(fields.contains_key(&key), &field, "is not a field of this strategy's form")?;
        // Typing into the masked field must not store the mask as part of the secret.
        let has_mask = value.as_str().is_some_and(|text| text.contains(MASK));
        Invalid::unless(!has_mask, &field, "must be entered in full, without the asterisks")?;
        patch.insert(key, replacing(before, value));
    }
    Ok(patch)
}

/// The merge patch that turns one value into another. An emptied field is removed.
fn replacing(before: &Value, after: Value) -> Value {
    match after {
        Value::Object(members) => {
            let old_keys = before.as_object().into_iter().flat_map(JsonObject::keys);
            let mut patch: JsonObject = old_keys.map(|key| (key.clone(), Value::Null)).collect();
            for (key, member) in members {
                let change = replacing(&before[&key], member);
                patch.insert(key, change);
            }
            Value::Object(patch)
        }
        Value::String(text) if text.is_empty() => Value::Null,
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_member_that_the_form_has_dropped_or_emptied_is_removed() {
        let before = json!({ "a": "1", "b": "2", "c": "3" });
        assert_eq!(replacing(&before, json!({ "a": "4", "b": "" })), json!({ "a": "4", "b": null, "c": null }));
    }
}
