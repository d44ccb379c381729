//! Moving users in from a file, and out to one.
//!
//! Each format's reader gives JSON objects under Mortise's own field names, and [`record`] alone checks them.

mod auth0;
mod export;
mod import;
mod json;
mod keycloak;
mod names;
mod record;
mod table;
mod text;
mod values;

use std::collections::BTreeMap;

pub use export::{ExportFormat, Exported};
pub use import::{ImportPlan, Renames};
use mortise_model::Invalid;
use record::Record;

/// The users of a file, not yet compared with any tenant.
pub struct UserFile {
    entries: Vec<Entry>,
    left_out: LeftOut,
}

struct Entry {
    /// Such as "line 3".
    place: String,
    record: Result<Record, Invalid>,
}

/// What cannot be carried over, each with the places where it was found.
pub type LeftOut = BTreeMap<String, Vec<String>>;

fn leave_out(all: &mut LeftOut, what: impl Into<String>, place: &str) {
    all.entry(what.into()).or_default().push(place.to_owned());
}

impl UserFile {
    pub const MAX_BYTES: usize = 256 << 20;

    /// Tells the format from the content. An error is about the file as a whole, and reads on from its name.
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
        if file.entries.is_empty() { Err("holds no users".to_owned()) } else { Ok(file) }
    }

    fn add(&mut self, place: String, fields: Vec<(String, serde_json::Value)>) {
        let record = if auth0::is_user(&fields) { auth0::read(fields) } else { Record::read(fields) };
        self.entries.push(Entry { place, record });
    }

    fn refuse(&mut self, place: String, problem: impl Into<String>) {
        self.entries.push(Entry { place, record: Err(Invalid::new("row", problem)) });
    }
}

#[cfg(test)]
mod tests;
