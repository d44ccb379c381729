//! The values of fields, between Jira's JSON and the contract's kinds.

use mortise_sdk::ims::{Choice, ImsUser, Value};
use serde_json::{Value as Json, json};

use crate::text::Document;
use crate::time;

/// Jira sends an id as a string or as a number.
pub fn id(json: &Json) -> Option<String> {
    json.as_str().map(str::to_owned).or_else(|| json.as_u64().map(|number| number.to_string()))
}

/// Cloud's `accountId` and Data Center's `key` survive a rename, unlike `name`.
pub fn user(json: &Json) -> Option<ImsUser> {
    let text = |key: &str| json[key].as_str().filter(|text| !text.is_empty()).map(str::to_owned);
    let id = text("accountId").or_else(|| text("key"))?;
    Some(ImsUser { username: text("name"), display_name: text("displayName"), ..ImsUser::new(id) })
}

/// A status, a component, an option or a label.
pub fn choice(json: &Json) -> Option<Choice> {
    if let Some(label) = json.as_str() {
        return Some(Choice::named(label));
    }
    Some(Choice::new(id(&json["id"])?, json["name"].as_str().or(json["value"].as_str())?))
}

/// The entries of a list, or a single value as one.
pub fn each(json: &Json) -> &[Json] {
    mortise_sdk::claims::as_list(json)
}

pub fn choices(json: &Json) -> Vec<Choice> {
    each(json).iter().filter_map(choice).collect()
}

pub fn users(json: &Json) -> Vec<ImsUser> {
    each(json).iter().filter_map(user).collect()
}

/// The case of `value` that a field with this schema has.
pub fn kind(schema: &Json) -> &'static str {
    let single = schema["type"].as_str().unwrap_or_default();
    match (single, schema["items"].as_str().unwrap_or(single)) {
        ("string", _) => "text",
        ("number", _) => "number",
        ("date" | "datetime", _) => "date",
        (_, "user") => "users",
        (_, "option" | "priority" | "resolution" | "version" | "component" | "string") => "choices",
        _ => "other",
    }
}

/// Whether API 3 holds the field as ADF.
pub fn is_multiline(schema: &Json) -> bool {
    schema["system"] == "environment" || schema["custom"].as_str().is_some_and(|kind| kind.ends_with(":textarea"))
}

/// A mapped field's value. Its shape tells its kind, but only the schema tells a date from text that looks like one.
pub fn read(json: &Json, schema: &Json) -> Result<Value, String> {
    Ok(match json {
        Json::Null => Value::Empty,
        Json::Array(items) if items.is_empty() => Value::Empty,
        Json::Number(number) => number.as_f64().map_or(Value::Empty, Value::Number),
        Json::String(text) if kind(schema) == "text" => Value::Text(text.clone()),
        Json::String(text) => date(text).map_or_else(|| Value::Text(text.clone()), Value::Date),
        _ if json["type"] == "doc" => Value::Text(Document::read(json)?.markdown()),
        _ => match (users(json), choices(json)) {
            (people, _) if !people.is_empty() && kind(schema) != "choices" => Value::Users(people),
            (_, options) if !options.is_empty() => Value::Choices(options),
            _ => Value::Other(json.to_string()),
        },
    })
}

fn date(text: &str) -> Option<String> {
    match time::parse(text) {
        Some(millis) => time::to_rfc3339(millis),
        None => time::parse(&format!("{text}T00:00:00Z")).map(|_| text.to_owned()),
    }
}

/// A date as a field of this schema takes it.
pub fn write_date(text: &str, schema: &Json) -> Option<String> {
    let millis = time::parse(text).or_else(|| time::parse(&format!("{text}T00:00:00Z")))?;
    if schema["type"] == "datetime" { time::to_jira(millis) } else { text.get(..10).map(str::to_owned) }
}

/// How a write names a choice: by its id, or if it has none, by the key that holds its name.
pub fn reference(choice: &Choice, name_key: &str) -> Json {
    if choice.id.is_empty() { json!({ name_key: choice.name }) } else { json!({ "id": choice.id }) }
}

pub fn is_same_choice(a: &Choice, b: &Choice) -> bool {
    if a.id.is_empty() || b.id.is_empty() { a.name.to_lowercase() == b.name.to_lowercase() } else { a.id == b.id }
}

/// Jira refuses the whole issue for a label with a space in it, or of more than 255 characters.
pub fn label_form(label: &Choice) -> String {
    let name = if label.id.is_empty() { &label.name } else { &label.id };
    mortise_sdk::ims::shorten(&name.split_whitespace().collect::<Vec<_>>().join("_"), 255)
}

/// The most characters that a text field takes.
pub fn text_limit(schema: &Json) -> usize {
    if is_multiline(schema) { crate::text::LIMIT } else { 255 }
}
