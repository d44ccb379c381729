//! Filling in `{{placeholders}}`. Only the strings of a parsed body are filled, and in one pass, so that a value can
//! neither add a field nor be read as a placeholder.

use mortise_sdk::serde_json::Value;

/// Fills each string within a value. The error is a placeholder for which `lookup` has nothing.
pub fn fill<'a>(template: &Value, lookup: &mut dyn FnMut(&str) -> Option<&'a str>) -> Result<Value, String> {
    let mut filled = template.clone();
    fill_in_place(&mut filled, lookup)?;
    Ok(filled)
}

fn fill_in_place<'a>(value: &mut Value, lookup: &mut dyn FnMut(&str) -> Option<&'a str>) -> Result<(), String> {
    match value {
        Value::String(text) => *text = fill_text(text, lookup)?,
        Value::Array(items) => {
            for item in items {
                fill_in_place(item, lookup)?;
            }
        }
        Value::Object(fields) => {
            for field in fields.values_mut() {
                fill_in_place(field, lookup)?;
            }
        }
        Value::Null | Value::Bool(_) | Value::Number(_) => {}
    }
    Ok(())
}

fn fill_text<'a>(template: &str, lookup: &mut dyn FnMut(&str) -> Option<&'a str>) -> Result<String, String> {
    let mut filled = String::new();
    let mut rest = template;
    while let Some((before, inside)) = rest.split_once("{{")
        && let Some((name, after)) = inside.split_once("}}")
    {
        filled.push_str(before);
        filled.push_str(lookup(name.trim()).ok_or_else(|| name.trim().to_owned())?);
        rest = after;
    }
    Ok(filled + rest)
}
