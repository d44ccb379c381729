//! Queries, and the pages that answer them.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Comment, Issue, Item, Page, Query, RichText, Selection, Value, flag, has_flag};
use crate::{Error, Result};

/// How much the items of a page may weigh. It leaves a margin below the server's cap on a plugin's reply.
pub const PAGE_BYTES: usize = 3 * 1024 * 1024;

/// Stands for the ids, names and stamps of an item, or for one choice or user.
const RECORD_BYTES: usize = 512;
const COMMENTS_COMPLETE: &str = "comments-complete";
const COMMENTS_APART: &str = "comments-apart";

/// How many of these items fit into one page.
pub fn fitting(items: &[Item]) -> usize {
    let mut bytes = 0;
    let fits = |item: &&Item| {
        bytes += item_bytes(item);
        bytes <= PAGE_BYTES
    };
    items.iter().take_while(fits).count()
}

fn item_bytes(item: &Item) -> usize {
    let content: usize = match item {
        Item::Issue(issue) => issue.fields.iter().map(|(_, value)| value_bytes(value)).sum(),
        Item::Comment(comment) => text_bytes(&comment.body),
        Item::FieldChange(change) => value_bytes(&change.before) + value_bytes(&change.after),
        Item::Unreadable((_, reason)) => reason.len(),
    };
    RECORD_BYTES + content
}

fn value_bytes(value: &Value) -> usize {
    match value {
        Value::Text(text) | Value::Date(text) | Value::Other(text) => text.len(),
        Value::RichText(text) => text_bytes(text),
        Value::Choices(choices) => choices.len() * RECORD_BYTES,
        Value::Users(users) => users.len() * RECORD_BYTES,
        Value::Empty | Value::Number(_) => 0,
    }
}

fn text_bytes(text: &RichText) -> usize {
    text.markdown.len() + text.original.as_ref().map_or(0, String::len)
}

impl Query {
    /// The first page of a selection, with no filter and only the common fields.
    pub fn new(selection: Selection) -> Self {
        Self { selection, filter: None, fields: Vec::new(), page: None, extensions: Vec::new() }
    }

    /// What the page before gave to [`Page::followed_by`]; none on the first.
    pub fn position<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        let position = self.page.as_deref().map(serde_json::from_str::<T>).transpose();
        position.map_err(|_| Error::unavailable("the page token is not one of this connector's"))
    }
}

impl Page {
    /// The last page of a read.
    pub fn new(items: Vec<Item>) -> Self {
        Self { items, next: None, checkpoint: None, extensions: Vec::new() }
    }

    /// Says where the next page begins, if there is one. [`Query::position`] hands it back.
    pub fn followed_by(self, position: Option<impl Serialize>) -> Result<Self> {
        let next = position.map(|position| serde_json::to_string(&position)).transpose();
        Ok(Self { next: next.map_err(|error| Error::unavailable(format!("no page token: {error}")))?, ..self })
    }

    /// Says where a later cycle may resume once this page is stored.
    #[must_use]
    pub fn resuming_at(self, checkpoint: impl Into<String>) -> Self {
        Self { checkpoint: Some(checkpoint.into()), ..self }
    }

    /// The issues among the items.
    pub fn issues(&self) -> Vec<&Issue> {
        self.items.iter().filter_map(|item| if let Item::Issue(issue) = item { Some(issue) } else { None }).collect()
    }

    /// The comments among the items.
    pub fn comments(&self) -> Vec<&Comment> {
        self.items.iter().filter_map(|item| if let Item::Comment(found) = item { Some(found) } else { None }).collect()
    }
}

impl Issue {
    /// The value of a field; empty if the issue lacks it.
    pub fn field(&self, name: &str) -> &Value {
        static EMPTY: Value = Value::Empty;
        self.fields.iter().find(|(key, _)| key == name).map_or(&EMPTY, |(_, value)| value)
    }

    /// Says whether all of its comments follow in the same page, so that any other was deleted.
    #[must_use]
    pub fn with_all_comments(mut self, is_complete: bool) -> Self {
        self.extensions.extend(flag(COMMENTS_COMPLETE, is_complete));
        self
    }

    /// Says that it has comments which this read leaves out, so that the host asks for them.
    #[must_use]
    pub fn with_comments_apart(mut self) -> Self {
        self.extensions.extend(flag(COMMENTS_APART, true));
        self
    }

    /// Whether all of its comments follow in the same page.
    pub fn has_all_comments(&self) -> bool {
        has_flag(&self.extensions, COMMENTS_COMPLETE)
    }
}

impl Item {
    /// Sets an issue or a comment aside, so that the rest still sync.
    pub fn unreadable(id: impl Into<String>, reason: impl Into<String>) -> Self {
        Self::Unreadable((id.into(), reason.into()))
    }
}
