//! Importing users from a file.
//!
//! The reader of each format produces JSON objects with Mortise's own field names, and only `record` validates them.

mod auth0;
mod json;
mod keycloak;
mod names;
mod plan;
mod record;
pub(crate) mod table;
mod text;
mod values;

use std::collections::BTreeMap;

use mortise_model::Invalid;
pub use plan::{ImportPlan, Renames};
use record::Record;
use serde_json::Value;

/// The users of a file, not yet compared with any tenant.
pub struct UserFile {
    entries: Vec<Entry>,
    left_out: LeftOut,
}

struct Entry {
    /// Where it is in the file, such as "line 3".
    place: String,
    record: Result<Record, Invalid>,
}

/// What cannot be carried over, each with the places where it was found.
pub type LeftOut = BTreeMap<String, Vec<String>>;

pub(crate) fn leave_out(all: &mut LeftOut, what: impl Into<String>, place: &str) {
    all.entry(what.into()).or_default().push(place.to_owned());
}

impl UserFile {
    pub const MAX_BYTES: usize = 256 << 20;

    /// Detects the format from the content. An error concerns the whole file, and is worded to follow its name.
    pub fn read(bytes: &[u8]) -> Result<Self, String> {
        if bytes.len() > Self::MAX_BYTES {
            return Err("is larger than 256 MiB; split it".to_owned());
        }

        let text = text::decode(bytes)?;
        let mut file = Self { entries: Vec::new(), left_out: LeftOut::new() };
        match text.trim_start().chars().next() {
            None => return Err("is empty".to_owned()),
            Some('{' | '[') => json::read(&text, &mut file)?,
            Some(_) => table::read(&text, &mut file)?,
        }

        auth0::merge_hashes(&mut file.entries);
        if file.entries.is_empty() {
            return Err("holds no users".to_owned());
        }
        Ok(file)
    }

    fn add(&mut self, place: String, fields: Vec<(String, Value)>) {
        let record = if auth0::is_user(&fields) { auth0::read(fields) } else { Record::read(fields) };
        self.entries.push(Entry { place, record });
    }

    fn add_invalid(&mut self, place: String, problem: impl Into<String>) {
        self.entries.push(Entry { place, record: Err(Invalid::new("row", problem)) });
    }
}

#[cfg(test)]
mod tests;
