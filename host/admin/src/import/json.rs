//! JSON: an array of users, an object with `users`, one user on each line, or several of these in a row.

use serde_json::{Deserializer, Value};

use super::values::trimmed;
use super::{UserFile, keycloak};

pub(super) fn read(text: &str, file: &mut UserFile) -> Result<(), String> {
    let documents = match documents(text) {
        Ok(documents) => documents,
        Err(_) if is_json_lines(text) => {
            read_lines(text, file);
            return Ok(());
        }
        Err(error) => return Err(format!("is not valid JSON: {error}")),
    };

    let realms = keycloak::realms_among(documents.iter().map(|(_, document)| document));
    if !realms.is_empty() {
        return keycloak::read(&realms, file);
    }

    for (line, mut document) in documents {
        if document["users"].is_array() {
            document = document["users"].take();
        }
        match document {
            Value::Array(users) => {
                for user in users {
                    let place = place_of(file.entries.len(), &user);
                    add(file, place, user);
                }
            }
            user => add(file, format!("line {line}"), user),
        }
    }
    Ok(())
}

/// The JSON documents of a text, each with the line on which it starts.
fn documents(text: &str) -> Result<Vec<(usize, Value)>, serde_json::Error> {
    let mut stream = Deserializer::from_str(text).into_iter::<Value>();
    let mut found = Vec::new();
    let mut line = 1;
    let mut counted_to = 0;
    loop {
        let rest = text.get(stream.byte_offset()..).unwrap_or_default();
        let start = text.len() - rest.trim_start().len();
        let Some(document) = stream.next().transpose()? else { return Ok(found) };
        line += text.get(counted_to..start).unwrap_or_default().matches('\n').count();
        counted_to = start;
        found.push((line, document));
    }
}

/// Whether a text that is not JSON as a whole is meant as JSON Lines, in which one broken line affects no other.
fn is_json_lines(text: &str) -> bool {
    let text = text.trim();
    if !text.starts_with('{') {
        return false;
    }
    let mut lines = text.lines();
    lines.next().is_some_and(is_object) || lines.next_back().is_some_and(is_object)
}

fn is_object(line: &str) -> bool {
    serde_json::from_str::<Value>(line).is_ok_and(|value| value.is_object())
}

fn read_lines(text: &str, file: &mut UserFile) {
    for (index, line) in text.lines().enumerate().filter(|(_, line)| !trimmed(line).is_empty()) {
        let place = format!("line {}", index + 1);
        match serde_json::from_str::<Value>(line) {
            Ok(user) => add(file, place, user),
            Err(error) => file.add_invalid(place, format!("is not valid JSON from column {} on", error.column())),
        }
    }
}

/// A user's position in a list, with a name by which to find them in the file.
pub(super) fn place_of(index: usize, user: &Value) -> String {
    match user["username"].as_str().or(user["email"].as_str()) {
        Some(name) => format!("user {} ({:?})", index + 1, name.chars().take(64).collect::<String>()),
        None => format!("user {}", index + 1),
    }
}

fn add(file: &mut UserFile, place: String, user: Value) {
    match user {
        Value::Object(fields) => file.add(place, fields.into_iter().collect()),
        _ => file.add_invalid(place, "must be a JSON object"),
    }
}
