//! Writes, and the receipts that answer them.

use super::{Item, Receipt, Value, Write, field, flag, has_flag};
use crate::{Error, Extension, Result, clock};

const TEXT_CUT: &str = "text-cut";
const RETRY_AFTER: &str = "retry-after";
/// How far the tracker's clock may be behind the server's.
const CLOCK_SKEW_MILLIS: i64 = 10 * 60 * 1000;

impl Write {
    /// The earliest time that the tracker can have put on this write, in milliseconds since 1970.
    pub fn not_before(&self) -> i64 {
        (self.intended_at - CLOCK_SKEW_MILLIS).max(0)
    }

    /// The answer of [`Connector::find_write`](crate::Connector::find_write) after a search, for a tracker that may
    /// take this long to show a write. Until then, finding nothing proves nothing.
    pub fn settle(
        &self,
        lag_seconds: u32,
        search: impl FnOnce() -> Result<Option<Receipt>>,
    ) -> Result<Option<Receipt>> {
        // Read the clock before the search, since the search shows the tracker as it was when the search began.
        let search_started_at = i64::try_from(clock::now()).unwrap_or(i64::MAX);
        let surely_visible_at = self.intended_at / 1000 + i64::from(lag_seconds);
        let is_early = search_started_at < surely_visible_at;

        match search()? {
            None if is_early => Err(Error::OutcomeUnknown("the tracker does not show it yet".to_owned())),
            found => Ok(found),
        }
    }
}

impl Receipt {
    /// The receipt for something of which only the id is known.
    pub fn new(id: impl Into<String>) -> Self {
        Self { id: id.into(), author: None, stored: None, extensions: Vec::new() }
    }

    /// The receipt for something that was changed, as the tracker now has it.
    pub fn changed(stored: Item) -> Self {
        let id = match &stored {
            Item::Issue(issue) => issue.id.clone(),
            Item::Comment(comment) => comment.id.clone(),
            Item::FieldChange(change) => change.id.clone(),
            Item::Unreadable((id, _)) => id.clone(),
        };
        Self { stored: Some(stored), ..Self::new(id) }
    }

    /// As [`Receipt::changed`], for something new. Its creator is the write's author.
    pub fn created(stored: Item) -> Self {
        let author = match &stored {
            Item::Issue(issue) => issue.created.by.clone(),
            Item::Comment(comment) => comment.created.by.clone(),
            Item::FieldChange(_) | Item::Unreadable(_) => None,
        };
        Self { author, ..Self::changed(stored) }
    }

    /// Says whether the connector shortened text, which the server then does not take for someone's edit.
    #[must_use]
    pub fn with_text_cut(mut self, is_cut: bool) -> Self {
        if is_cut {
            self.extensions.push(flag(TEXT_CUT));
        }
        self
    }

    /// Passes on the seconds of a pause that the tracker asked for after the change was made.
    #[must_use]
    pub fn with_pause(mut self, seconds: Option<u32>) -> Self {
        if let Some(seconds) = seconds {
            self.extensions.push(Extension { name: RETRY_AFTER.to_owned(), value: seconds.to_string() });
        }
        self
    }

    /// Whether the connector shortened text.
    pub fn is_text_cut(&self) -> bool {
        has_flag(&self.extensions, TEXT_CUT)
    }

    /// Gives the stored issue's labels the names under which they were sent, as pairs of id and name. That is how the
    /// server learns the tracker's form of a label.
    #[must_use]
    pub fn with_label_names(mut self, sent: &[(String, String)]) -> Self {
        let Some(Item::Issue(issue)) = &mut self.stored else { return self };
        let labels_field = issue.fields.iter_mut().find(|(name, _)| name == field::LABELS);
        let Some((_, Value::Choices(labels))) = labels_field else { return self };

        for label in labels {
            if let Some((_, name)) = sent.iter().find(|(id, _)| *id == label.id) {
                label.name.clone_from(name);
            }
        }
        self
    }
}
