//! Checkboxes for a list that is too long to show: what is chosen, and a few matches of a search.
//!
//! A search submits the whole form, which comes back unsaved. So it needs no script, and loses nothing that was typed.

use mortise_identity::{ErrorKind, Result};
use mortise_model::{Listing, Page};
use serde::Serialize;

use super::{Field, Form, Kind};
use crate::pages::forms::value_of;

/// With a field's name after it, the name of that field's search box.
const FIND: &str = "!find.";
/// The name of the search buttons. Each one's value is its field's name.
const SEARCH: &str = "!search";
const MAX_MATCHES: u32 = 20;

#[derive(Serialize)]
pub(super) struct Picker {
    query: String,
    matches: usize,
    has_more: bool,
    /// Whether this request searched in it.
    is_searched: bool,
}

impl Field {
    /// `fields` is what was submitted or kept, and `search` lists the ids that match.
    ///
    /// Any id that was submitted counts as a choice, so the operation that saves it must check that it exists.
    pub fn picker(
        name: &str,
        label: &str,
        fields: &[(String, String)],
        search: impl FnOnce(&Listing) -> Result<Page<String>>,
    ) -> Result<Self> {
        let query = value_of(fields, &format!("{FIND}{name}")).unwrap_or_default().trim().to_owned();
        let found = search(&Listing { q: query.clone(), cursor: String::new(), limit: Some(MAX_MATCHES) })?;
        let is_searched = !query.is_empty() || value_of(fields, SEARCH) == Some(name);
        let picker = Picker { query, matches: found.items.len(), has_more: found.next_cursor.is_some(), is_searched };

        let field = Self { picker: Some(picker), ..Self::new(Kind::Choices, name, label) };
        let mut ids = field.texts_in(fields);
        ids.extend(found.items);
        ids.sort();
        ids.dedup();
        Ok(field.choices(ids))
    }
}

impl Form {
    /// Enter in a search box presses the button that saves, so a box that holds text counts as a search too.
    pub fn is_search(submitted: &[(String, String)]) -> bool {
        submitted.iter().any(|(name, text)| name == SEARCH || (name.starts_with(FIND) && !text.trim().is_empty()))
    }

    /// Keeps a search from saving, and shows what was typed.
    pub(super) fn stop_at_search(&mut self, submitted: &[(String, String)]) -> Result<()> {
        if !Self::is_search(submitted) {
            return Ok(());
        }

        self.keep(submitted);
        self.has_searched = true;
        for section in &mut self.sections {
            let mut pickers = section.fields.iter().filter_map(|field| field.picker.as_ref());
            if pickers.any(|picker| picker.is_searched) {
                section.is_folded = false;
            }
        }
        Err(ErrorKind::Conflict.because("A search saves nothing."))
    }
}
