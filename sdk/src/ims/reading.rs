//! Queries, and the pages that answer them.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Comment, Issue, Item, Page, Query, RichText, Selection, Value, flag, has_flag};
use crate::{Error, Result};

/// The most bytes that the items of a page may have. It leaves a margin below the server's cap on a plugin's reply.
pub const PAGE_BYTES: usize = 3 * 1024 * 1024;

/// The estimated size of an item's ids, names and stamps, or of one choice or user.
const RECORD_BYTES: usize = 512;
const COMMENTS_COMPLETE: &str = "comments-complete";
const COMMENTS_APART: &str = "comments-apart";

/// How many of these items fit into one page.
pub fn fitting(items: &[Item]) -> usize {
    let mut bytes = 0;
    for (index, item) in items.iter().enumerate() {
        bytes += item_bytes(item);
        if bytes > PAGE_BYTES {
            return index;
        }
    }
    items.len()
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
        let Some(token) = &self.page else { return Ok(None) };
        match serde_json::from_str(token) {
            Ok(position) => Ok(Some(position)),
            Err(_) => Err(Error::unavailable("the page token is not one of this connector's")),
        }
    }
}

impl Page {
    /// The last page of a read.
    pub fn new(items: Vec<Item>) -> Self {
        Self { items, next: None, checkpoint: None, extensions: Vec::new() }
    }

    /// Says where the next page begins, if there is one. [`Query::position`] hands it back.
    pub fn followed_by(self, position: Option<impl Serialize>) -> Result<Self> {
        let Some(position) = position else { return Ok(Self { next: None, ..self }) };
        let token =
            serde_json::to_string(&position).map_err(|error| Error::unavailable(format!("no page token: {error}")))?;
        Ok(Self { next: Some(token), ..self })
    }

    /// Says where a later cycle may resume once this page is stored.
    #[must_use]
    pub fn resuming_at(self, checkpoint: impl Into<String>) -> Self {
        Self { checkpoint: Some(checkpoint.into()), ..self }
    }

    /// The issues among the items.
    pub fn issues(&self) -> Vec<&Issue> {
        let mut issues = Vec::new();
        for item in &self.items {
            if let Item::Issue(issue) = item {
                issues.push(issue);
            }
        }
        issues
    }

    /// The comments among the items.
    pub fn comments(&self) -> Vec<&Comment> {
        let mut comments = Vec::new();
        for item in &self.items {
            if let Item::Comment(comment) = item {
                comments.push(comment);
            }
        }
        comments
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
        if is_complete {
            self.extensions.push(flag(COMMENTS_COMPLETE));
        }
        self
    }

    /// Says that it has comments which this read leaves out, so that the host asks for them.
    #[must_use]
    pub fn with_comments_apart(mut self) -> Self {
        self.extensions.push(flag(COMMENTS_APART));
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
