//! Writing comments, and finding such writes again.

use mortise_sdk::Result;
use mortise_sdk::ims::{HiddenMarker, Receipt, RichText, Write, shorten};
use serde_json::{Value, json};

use crate::client::{Client, optional, written};
use crate::remote::{self, RemoteComment, RemoteIssue, split_body};
use crate::time;

pub const BODY_LIMIT: usize = 65_536;

/// A description or a comment, as it is sent.
pub struct Body {
    pub text: String,
    pub is_cut: bool,
}

impl Body {
    pub fn new(markdown: &str, marker: Option<&str>) -> Self {
        let suffix = marker.map(|marker| HiddenMarker::HTML.suffix(marker)).unwrap_or_default();
        let kept = shorten(markdown, BODY_LIMIT.saturating_sub(suffix.len()));
        Self { is_cut: kept != markdown, text: format!("{kept}{suffix}") }
    }

    /// The body that takes the place of another, and keeps its marker.
    pub fn replacing(current: Option<&str>, markdown: &str) -> Self {
        Self::new(markdown, split_body(current).1.as_deref())
    }

    pub fn says_the_same_as(&self, current: Option<&str>) -> bool {
        split_body(Some(&self.text)).0 == split_body(current).0
    }
}

pub fn add(client: &Client, issue: &str, text: &RichText, marker: &str) -> Result<Receipt> {
    let url = RemoteIssue::fetch(client, issue)?.url(client, "/comments");
    let body = Body::new(&text.markdown, Some(marker));
    let added: RemoteComment = written(&client.write("POST", &url, &json!({ "body": body.text }))?)?;
    Ok(Receipt::created(added.to_item(issue)).with_text_cut(body.is_cut))
}

pub fn find_added(client: &Client, issue: &str, text: &RichText, write: &Write) -> Result<Option<Receipt>> {
    write.settle(client.lag_seconds, || {
        let path = format!("/issues/{}/comments?per_page=100", client.number_of(issue)?);
        let recent = client.get_all(&client.url(&format!("{path}{}", time::since_param(write.not_before()))))?;
        let comments = recent.iter().filter_map(|entry| remote::parse::<RemoteComment>(entry.get()).ok());
        let marked = comments.filter(|comment| split_body(comment.body.as_deref()).1.as_ref() == Some(&write.marker));
        let is_cut = Body::new(&text.markdown, Some(&write.marker)).is_cut;
        // A later one is a quotation.
        Ok(marked
            .min_by_key(|comment| comment.id)
            .map(|found| Receipt::created(found.to_item(issue)).with_text_cut(is_cut)))
    })
}

pub fn edit(client: &Client, issue: &str, comment: &str, text: &RichText) -> Result<Receipt> {
    let url = RemoteIssue::fetch(client, issue)?.comment_url(client, comment)?;
    let mut stored: RemoteComment = client.get(&url)?;
    let body = Body::replacing(stored.body.as_deref(), &text.markdown);
    if !body.says_the_same_as(stored.body.as_deref()) {
        stored = written(&client.write("PATCH", &url, &json!({ "body": body.text }))?)?;
    }
    Ok(Receipt::changed(stored.to_item(issue)).with_text_cut(body.is_cut))
}

pub fn find_edited(client: &Client, issue: &str, comment: &str, text: &RichText) -> Result<Option<Receipt>> {
    let stored: RemoteComment = client.get(&RemoteIssue::fetch(client, issue)?.comment_url(client, comment)?)?;
    let body = Body::replacing(stored.body.as_deref(), &text.markdown);
    let is_done = body.says_the_same_as(stored.body.as_deref());
    Ok(is_done.then(|| Receipt::changed(stored.to_item(issue)).with_text_cut(body.is_cut)))
}

/// The issue can be read, so a comment that is not found is gone already.
pub fn delete(client: &Client, issue: &str, comment: &str) -> Result<Receipt> {
    let url = RemoteIssue::fetch(client, issue)?.comment_url(client, comment)?;
    optional(client.write("DELETE", &url, &Value::Null))?;
    Ok(Receipt::new(comment))
}

pub fn find_deleted(client: &Client, issue: &str, comment: &str) -> Result<Option<Receipt>> {
    let url = RemoteIssue::fetch(client, issue)?.comment_url(client, comment)?;
    Ok(optional(client.fetch(&url))?.is_none().then(|| Receipt::new(comment)))
}
