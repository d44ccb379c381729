//! Reading and writing comments, and finding such writes again.

use mortise_sdk::ims::{Comment, Item, Page, Receipt, RichText, Write, fitting};
use mortise_sdk::{Error, Result};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value as Json, json};

use crate::client::{Client, created, optional, segment};
use crate::draft::{blank_text, mark};
use crate::text::{Document, Rendered};
use crate::{fields, remote};

const PAGE_SIZE: usize = 50;
/// For when a page is too large for the sandbox.
const SMALLER_PAGE_SIZES: [usize; 2] = [7, 1];
/// The most ids that `/comment/list` takes.
const LIST_LIMIT: usize = 1000;
/// A marker matters only until its write is settled.
const RECENT_MILLIS: i64 = 24 * 60 * 60 * 1000;
/// Comments are not read through the search index, so only a request that is still under way can be late.
const LAG_LIMIT_SECONDS: u16 = 30;

#[derive(Deserialize)]
struct Listing {
    comments: Vec<Box<RawValue>>,
    total: usize,
}

fn list_path(issue: &str) -> Result<String> {
    Ok(format!("/issue/{}/comment", segment(issue)?))
}

fn path(issue: &str, comment: &str) -> Result<String> {
    Ok(format!("{}/{}", list_path(issue)?, segment(comment)?))
}

/// Some of an issue's comments, oldest first, and how many it has.
fn list(client: &Client<'_>, issue: &str, start: usize, size: usize) -> Result<(Vec<Item>, usize)> {
    let path = format!("{}?startAt={start}&maxResults={size}&expand=properties", list_path(issue)?);
    let listing: Listing = serde_json::from_slice(&client.fetch(&path, &[])?.body)
        .map_err(|_| Error::unavailable("Jira did not answer with a list of comments"))?;
    let item = |comment: &RawValue| {
        let json = serde_json::from_str::<Json>(comment.get()).map_err(|error| error.to_string());
        match json.and_then(|json| remote::comment(&json, issue)) {
            Ok(comment) => Item::Comment(comment),
            Err(reason) => Item::unreadable(remote::Outline::of(comment.get()).id, reason),
        }
    };
    Ok((listing.comments.iter().map(|comment| item(comment)).collect(), listing.total))
}

pub fn page(client: &Client<'_>, issue: &str, start: usize) -> Result<Page> {
    let mut listed = list(client, issue, start, PAGE_SIZE);
    for size in SMALLER_PAGE_SIZES {
        if listed.as_ref().is_err_and(Error::is_oversized_reply) {
            listed = list(client, issue, start, size);
        }
    }
    let (mut items, total) = listed?;
    items.truncate(fitting(&items).max(1));
    add_recent_markers(client, &mut items, mortise_sdk::clock::now().cast_signed() * 1000)?;
    // Pages overlap by one, so that a deletion meanwhile does not shift a comment out of sight.
    let (end, overlap) = (start + items.len(), usize::from(items.len() > 1));
    Page::new(items).followed_by((end > start && end < total).then_some(end - overlap))
}

/// Cloud sends comments without their properties, so the markers of the new ones take one more request.
pub fn add_recent_markers(client: &Client<'_>, items: &mut [Item], now: i64) -> Result<()> {
    add_markers(client, items, now - RECENT_MILLIS)
}

fn add_markers(client: &Client<'_>, items: &mut [Item], since: i64) -> Result<()> {
    if !client.config.is_cloud() {
        return Ok(());
    }
    let comments =
        items.iter_mut().filter_map(|item| if let Item::Comment(comment) = item { Some(comment) } else { None });
    let mut unmarked: Vec<&mut Comment> =
        comments.filter(|comment| comment.marker.is_none() && comment.created.at >= since).collect();
    for batch in unmarked.chunks_mut(LIST_LIMIT) {
        let ids: Vec<u64> = batch.iter().filter_map(|comment| comment.id.parse().ok()).collect();
        let reply: Json = client.ask("/comment/list?expand=properties", &json!({ "ids": ids }))?.json()?;
        for found in fields::each(&reply["values"]) {
            let id = fields::id(&found["id"]).unwrap_or_default();
            if let Some(comment) = batch.iter_mut().find(|comment| comment.id == id) {
                comment.marker = remote::comment_marker(found);
            }
        }
    }
    Ok(())
}

fn new_text(client: &Client<'_>, text: &RichText, marker: &str) -> Rendered {
    blank_text(client, marker).edited(&text.markdown, client.config.format())
}

pub fn add(client: &Client<'_>, issue: &str, text: &RichText, marker: &str) -> Result<Receipt> {
    let rendered = new_text(client, text, marker);
    let body = mark(client, json!({ "body": rendered.value }), marker);
    let (id, reply) = created(&client.write("POST", &list_path(issue)?, &body)?)?;
    let receipt = match remote::comment(&reply, issue) {
        Ok(stored) => Receipt::created(Item::Comment(Comment { marker: Some(marker.to_owned()), ..stored })),
        Err(_) => Receipt::new(id),
    };
    Ok(receipt.with_text_cut(rendered.is_cut))
}

/// Walks back from the newest comment until it is past the time of the write.
pub fn find_added(client: &Client<'_>, issue: &str, text: &RichText, write: &Write) -> Result<Option<Receipt>> {
    let is_older = |item: &Item| matches!(item, Item::Comment(comment) if comment.created.at < write.not_before());
    let is_marked =
        |item: &Item| matches!(item, Item::Comment(comment) if comment.marker.as_ref() == Some(&write.marker));
    write.settle(client.config.lag_seconds.min(LAG_LIMIT_SECONDS).into(), || {
        let (mut items, mut end) = list(client, issue, 0, PAGE_SIZE)?;
        let step = items.len().max(1);
        let mut later = Vec::new();
        while end > step && !later.iter().any(is_older) {
            end -= step;
            later.splice(0..0, list(client, issue, end, PAGE_SIZE)?.0);
        }
        items.extend(later);
        add_markers(client, &mut items, write.not_before())?;
        let found = items.into_iter().find(is_marked);
        Ok(found.map(|found| Receipt::created(found).with_text_cut(new_text(client, text, &write.marker).is_cut)))
    })
}

/// A comment as Jira has it, and its text after an edit.
fn prepare(client: &Client<'_>, path: &str, text: &RichText) -> Result<(Json, Rendered)> {
    let current: Json = client.get(path)?;
    let document = Document::read(&current["body"]).map_err(|reason| remote::unreadable("the comment", &reason))?;
    Ok((current, document.edited(&text.markdown, client.config.format())))
}

fn changed(stored: &Json, issue: &str, comment: &str) -> Receipt {
    remote::comment(stored, issue)
        .map_or_else(|_| Receipt::new(comment), |stored| Receipt::changed(Item::Comment(stored)))
}

pub fn edit(client: &Client<'_>, issue: &str, comment: &str, text: &RichText) -> Result<Receipt> {
    let path = path(issue, comment)?;
    let (mut stored, rendered) = prepare(client, &path, text)?;
    if !rendered.is_unchanged {
        let mut body = json!({ "body": rendered.value });
        // An edit that leaves this out would lift the restriction.
        if !stored["visibility"].is_null() {
            body["visibility"] = stored["visibility"].clone();
        }
        stored = client.write("PUT", &path, &body)?.json().unwrap_or_default();
    }
    Ok(changed(&stored, issue, comment).with_text_cut(rendered.is_cut))
}

pub fn find_edited(client: &Client<'_>, issue: &str, comment: &str, text: &RichText) -> Result<Option<Receipt>> {
    let (stored, rendered) = prepare(client, &path(issue, comment)?, text)?;
    Ok(rendered.is_unchanged.then(|| changed(&stored, issue, comment).with_text_cut(rendered.is_cut)))
}

pub fn delete(client: &Client<'_>, issue: &str, comment: &str) -> Result<Receipt> {
    if optional(client.write("DELETE", &path(issue, comment)?, &Json::Null))?.is_none() {
        client.check_access()?;
    }
    Ok(Receipt::new(comment))
}

pub fn find_deleted(client: &Client<'_>, issue: &str, comment: &str) -> Result<Option<Receipt>> {
    match optional(client.fetch(&path(issue, comment)?, &[]))? {
        Some(_) => Ok(None),
        None => client.check_access().map(|()| Some(Receipt::new(comment))),
    }
}
