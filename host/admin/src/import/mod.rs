//! Importing users from a file.
//!
//! The reader of each format produces JSON objects with Mortise's own field names, and only `record` validates them.
//! The records then wait in a temporary file, so that memory holds only a few bytes for each. `plan` checks them all,
//! and `write` creates the users in batches. `update` changes those who exist, if that is asked for.

mod auth0;
mod definitions;
pub mod installation;
mod json;
mod json_stream;
mod keycloak;
mod keycloak_credentials;
mod keycloak_roles;
mod keycloak_settings;
mod names;
mod plan;
mod record;
mod report;
mod resolve;
mod spool;
pub(crate) mod table;
mod text;
mod update;
mod values;
mod write;

use std::io::Read;

use definitions::Definitions;
use mortise_model::Invalid;
pub use plan::{ImportOptions, ImportPlan};
use record::Record;
pub(crate) use report::leave_out;
pub use report::{InvalidRows, LeftOut, Places, Progress};
pub use resolve::Renames;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use spool::{Spool, SpoolWriter};
use text::Text;

/// The users of a file, not yet compared with any tenant.
pub struct UserFile {
    entries: Spool,
    definitions: Definitions,
    left_out: LeftOut,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    /// Where it is in the file, such as "line 3".
    place: String,
    record: Result<Record, Invalid>,
}

impl UserFile {
    /// Detects the format from the content. An error concerns the whole file, and is worded to follow its name.
    pub fn read(input: impl Read, mut progress: impl FnMut(Progress)) -> Result<Self, String> {
        let mut text = Text::decode(input)?;
        let mut rows = Rows {
            entries: SpoolWriter::new(),
            definitions: Definitions::default(),
            left_out: LeftOut::new(),
            auth0: auth0::Exports::default(),
            progress: &mut progress,
        };
        match text.first_character() {
            None => return Err("is empty".to_owned()),
            Some('{' | '[') => json::read(&mut text, &mut rows)?,
            Some(_) => table::read(&mut text, &mut rows)?,
        }
        // Free its space on the disk before the entries are copied.
        drop(text);

        let entries = rows.auth0.reconcile(rows.entries.finish()?)?;
        if entries.count() == 0 {
            return Err("holds no users".to_owned());
        }
        Ok(Self { entries, definitions: rows.definitions, left_out: rows.left_out })
    }
}

/// Takes what the reader of a format finds.
struct Rows<'a> {
    entries: SpoolWriter,
    definitions: Definitions,
    left_out: LeftOut,
    auth0: auth0::Exports,
    progress: &'a mut dyn FnMut(Progress),
}

impl Rows<'_> {
    fn add(&mut self, place: String, fields: Vec<(String, Value)>) {
        let record = if auth0::is_user(&fields) { auth0::read(fields) } else { Record::read(fields) };
        self.add_entry(&Entry { place, record });
    }

    fn add_invalid(&mut self, place: String, problem: impl Into<String>) {
        self.add_entry(&Entry { place, record: Err(Invalid::new("row", problem)) });
    }

    fn add_entry(&mut self, entry: &Entry) {
        let offset = self.entries.push(entry);
        if let Ok(record) = &entry.record {
            self.definitions.group_names.extend(record.memberships.iter().map(|given| given.group.clone()));
        }
        self.auth0.note(entry, offset);
        (self.progress)(Progress::Read { rows: self.entries.count() });
    }
}

#[cfg(test)]
mod tests;
#[cfg(test)]
mod vendor_tests;
