//! One box for trusting a provider's addresses.
//!
//! Every instance has the key `trust_email`, and the `ldap` plugin has one of its own. Either is enough, so the form
//! shows only the instance's, and lets it stand for both.

use mortise_model::{Instance, JsonObject};
use serde_json::{Value, json};

const KEY: &str = "trust_email";

fn is_set_in_config(instance: &Instance) -> bool {
    instance.config.get(KEY).and_then(Value::as_bool) == Some(true)
}

/// A plugin's schema, without the key that would make a second box.
pub fn schema_without_key(schema: &Value) -> Value {
    let mut schema = schema.clone();
    if let Some(Value::Object(properties)) = schema.get_mut("properties") {
        properties.remove(KEY);
    }
    schema
}

/// The instance as the form shows it: the box is ticked if either key is set.
pub fn document_of(instance: &Instance) -> Value {
    let mut document = json!(instance);
    if is_set_in_config(instance) {
        document[KEY] = Value::Bool(true);
    }
    document
}

/// Makes a patch that unticks the box clear the plugin's key too.
pub fn clear_both_keys(instance: &Instance, patch: &mut JsonObject) {
    let is_unticked = patch.get(KEY).and_then(Value::as_bool) == Some(false);
    if is_unticked
        && is_set_in_config(instance)
        && let Value::Object(config) = patch.entry("config").or_insert(Value::Object(JsonObject::new()))
    {
        config.insert(KEY.to_owned(), Value::Null);
    }
}
