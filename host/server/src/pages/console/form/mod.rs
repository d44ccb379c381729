//! A form over a JSON document. What is submitted becomes the merge patch that the API would have been sent.

mod field;
pub mod schema;
#[cfg(test)]
mod tests;

pub use field::{Field, Kind};
use mortise_identity::crypto::digest;
use mortise_identity::management::{from_json, patched};
use mortise_identity::{Error, ErrorKind, Result};
use mortise_model::{Invalid, JsonObject};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// The name of the checkboxes that remove stored secrets. Each one's value is its field's name.
const FORGET: &str = "!forget";

#[derive(Serialize)]
struct Section {
    title: String,
    about: String,
    is_folded: bool,
    fields: Vec<Field>,
}

#[derive(Serialize)]
pub struct Form {
    #[serde(skip)]
    document: Value,
    /// Of the document. A form that was opened before another change would undo it.
    version: String,
    sections: Vec<Section>,
    is_editable: bool,
}

impl Form {
    pub fn new(document: Value) -> Self {
        Self { version: digest(&document.to_string()).0, document, sections: Vec::new(), is_editable: true }
    }

    /// A field that the form has already is left out, so a schema can supply all that was not placed by hand.
    pub fn section(self, title: &str, about: &str, fields: Vec<Field>) -> Self {
        self.add(Section { title: title.to_owned(), about: about.to_owned(), is_folded: false, fields })
    }

    /// A section that is closed until it is wanted, or has an error.
    pub fn folded(self, title: &str, about: &str, fields: Vec<Field>) -> Self {
        self.add(Section { title: title.to_owned(), about: about.to_owned(), is_folded: true, fields })
    }

    fn add(mut self, mut section: Section) -> Self {
        section.fields.retain(|new| !self.fields().any(|field| field.name == new.name));
        for field in &mut section.fields {
            let stored = field.value_in(&self.document);
            field.show(stored);
        }
        if !section.fields.is_empty() {
            self.sections.push(section);
        }
        self
    }

    pub fn editable_if(self, is_editable: bool) -> Self {
        Self { is_editable, ..self }
    }

    /// Says which keys of a table hold secrets that the document leaves out.
    pub fn with_secrets(mut self, table: &str, keys: &[String]) -> Self {
        for field in self.sections.iter_mut().flat_map(|section| &mut section.fields) {
            field.is_set |= field.secret && keys.iter().any(|key| field.name == format!("{table}.{key}"));
        }
        self
    }

    fn fields(&self) -> impl Iterator<Item = &Field> {
        self.sections.iter().flat_map(|section| &section.fields)
    }

    /// What was changed. From now on the form shows what was typed, secrets aside.
    pub fn patch(&mut self, submitted: &[(String, String)]) -> Result<JsonObject> {
        let is_stale = submitted.iter().any(|(name, value)| name == "!version" && *value != self.version);
        ErrorKind::Conflict.unless(!is_stale, "This has changed since you opened it. Look at it again.")?;
        let (mut patch, mut mistakes) = (JsonObject::new(), Vec::new());
        for field in self.sections.iter_mut().flat_map(|section| &mut section.fields) {
            let stored = field.value_in(&self.document);
            match read(field, stored, submitted) {
                Ok(Some(change)) => insert(&mut patch, &field.path, change),
                Ok(None) => {}
                Err(invalid) => mistakes.push(Error::from(invalid)),
            }
        }
        let Some(first) = mistakes.first().cloned() else { return Ok(patch) };
        Err(Error { fields: mistakes.into_iter().flat_map(|error| error.fields).collect(), ..first })
    }

    /// The whole document with the changes, for something new.
    pub fn whole<T: DeserializeOwned>(&mut self, submitted: &[(String, String)]) -> Result<T> {
        let patch = self.patch(submitted)?;
        from_json(patched(&self.document, patch)?)
    }

    /// Puts an error beside the fields that it names. Returns whether all of it has found a place.
    pub fn blame(&mut self, error: &Error) -> bool {
        let mut is_placed = !error.fields.is_empty();
        for (path, problem) in &error.fields {
            is_placed &= self.blame_field(path, &problem.to_string());
        }
        is_placed
    }

    fn blame_field(&mut self, path: &str, problem: &str) -> bool {
        // A tenant's settings name their keys as the configuration file has them.
        for path in [path.to_owned(), format!("settings.{path}")] {
            for section in &mut self.sections {
                for field in &mut section.fields {
                    let Some(inner) = path.strip_prefix(field.name.as_str()) else { continue };
                    if inner.is_empty() || inner.starts_with(['.', '[']) {
                        let message = sentence(&field.label, inner.trim_start_matches('.'), problem);
                        field.errors.push(message);
                        section.is_folded = false;
                        return true;
                    }
                }
            }
        }
        false
    }
}

/// A problem is either a sentence, or reads on from its field's name.
fn sentence(label: &str, inner: &str, problem: &str) -> String {
    match (problem.starts_with(char::is_uppercase), inner) {
        (true, _) => problem.to_owned(),
        (false, "") => format!("{label} {problem}."),
        (false, _) => format!("{label}: `{inner}` {problem}."),
    }
}

/// The patch for one field, if it was changed.
fn read(field: &mut Field, stored: &Value, submitted: &[(String, String)]) -> Result<Option<Value>, Invalid> {
    let own = submitted.iter().filter(|(name, _)| *name == field.name);
    let texts = field.tidy(own.map(|(_, text)| text.clone()).collect());
    if field.secret {
        let is_forgotten = submitted.iter().any(|(name, value)| name == FORGET && *value == field.name);
        return if texts.is_empty() { Ok(is_forgotten.then_some(Value::Null)) } else { field.parse(&texts).map(Some) };
    }
    // An unticked box is an answer too, where one is needed.
    let is_owed = field.required && stored.is_null() && matches!(field.kind, Kind::Flag | Kind::Choices | Kind::Lines);
    if texts == field.texts && !is_owed {
        return Ok(None);
    }
    field.texts = texts;
    field.parse(&field.texts).map(|value| Some(difference(stored, value)))
}

/// A merge patch (RFC 7396) merges tables, so it has to name the keys that are gone.
pub fn difference(old: &Value, new: Value) -> Value {
    match (old, new) {
        (Value::Object(old), Value::Object(mut new)) => {
            for (key, before) in old {
                let change = new.remove(key).map_or(Value::Null, |after| difference(before, after));
                new.insert(key.clone(), change);
            }
            Value::Object(new)
        }
        (_, new) => new,
    }
}

fn insert(patch: &mut JsonObject, path: &[String], value: Value) {
    let Some((key, rest)) = path.split_first() else { return };
    if rest.is_empty() {
        patch.insert(key.clone(), value);
    } else if let Value::Object(inner) = patch.entry(key.as_str()).or_insert(Value::Object(JsonObject::new())) {
        insert(inner, rest, value);
    }
}
