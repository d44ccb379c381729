//! Reading the issues of a trackable.

use std::collections::BTreeMap;

use mortise_identity::management::{IssueCaller, TrackableView};
use mortise_identity::{ErrorKind, Result};
use mortise_model::sync::{Access, EntryKind, Serial, field};
use mortise_sync::{Desk, EntryView, IssueView};

use crate::http::{Reply, Route};
use crate::pages::console::{Console, page};
use crate::sync::{Paging, desk, failure};

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/issues", "List trackables", trackables),
        page("/issues/{trackable}", "List a trackable's issues", list),
        page("/issues/{trackable}/{issue}", "Read an issue with its timeline", show),
    ];
    pages.into_iter().flatten().collect()
}

fn reader(console: &Console) -> IssueCaller {
    IssueCaller::Subject(Box::new(console.caller.clone()))
}

/// A desk checks no permissions, so it comes only with a trackable that the caller may read.
async fn open(console: &Console) -> Result<(TrackableView, Desk)> {
    let trackable = console.tenant.open_trackable(&reader(console), console.call.at("trackable"), Access::Read).await?;
    Ok((trackable, desk(&console.tenant)))
}

fn paging_of(console: &Console) -> Paging {
    Paging { cursor: console.parameter("cursor").to_owned(), limit: None }
}

async fn trackables(console: Console) -> Reply {
    let found = console.tenant.readable_trackables(&reader(&console), &console.listing()).await?;
    console.screen("trackables.html", "Issues").list(&found.items, found.next_cursor.as_deref()).render()
}

async fn list(console: Console) -> Reply {
    let (trackable, desk) = open(&console).await?;
    let paging = paging_of(&console);
    let found = desk.issues(&trackable.id, console.parameter("q"), paging.after()?, paging.to_fetch()?).await;
    let found = paging.page(found, |issue| issue.id.to_string())?;
    let screen = console.screen("issues.html", trackable.name.as_deref().unwrap_or(&trackable.id));
    screen.list(&found.items, found.next_cursor.as_deref()).render()
}

async fn show(console: Console) -> Reply {
    let (trackable, desk) = open(&console).await?;
    let id = console.call.at("issue").parse::<Serial>();
    let id = id.map_err(|_| ErrorKind::NotFound.because("There is no such issue."))?;
    let (at, paging) = ((trackable.id.as_str(), id), paging_of(&console));
    let issue = desk.issue(at).await.map_err(failure)?;
    let timeline = desk.timeline(at, paging.after()?, paging.to_fetch()?).await;
    let timeline = paging.page(timeline, |entry| entry.change.id.to_string())?;
    let comments = comments_in(&desk, at, &timeline.items).await?;
    let names = assignees_in(&desk, &issue, &timeline.items).await?;
    console
        .screen("issue.html", if issue.title.is_empty() { "Untitled" } else { issue.title.as_str() })
        .with("trackable", &trackable)
        .with("issue", &issue)
        .with("comments", comments)
        .with("names", names)
        .list(&timeline.items, timeline.next_cursor.as_deref())
        .render()
}

/// The present text of the comments that these entries add, by id. Those that are deleted or hidden are left out.
async fn comments_in(desk: &Desk, at: (&str, Serial), entries: &[EntryView]) -> Result<BTreeMap<String, String>> {
    let added: Vec<Serial> = entries
        .iter()
        .filter(|entry| entry.change.kind == EntryKind::Created)
        .filter_map(|entry| entry.change.comment)
        .collect();
    let Some(Serial(first)) = added.iter().copied().min() else { return Ok(BTreeMap::new()) };
    let comments = desk.comments(at, Serial(first - 1), added.len() as i64).await.map_err(failure)?;
    Ok(comments.into_iter().map(|comment| (comment.id.to_string(), comment.body)).collect())
}

/// What to call those who are or were assigned, by id.
async fn assignees_in(desk: &Desk, issue: &IssueView, entries: &[EntryView]) -> Result<BTreeMap<String, String>> {
    let (mut ids, mut names) = (issue.assignees.clone(), BTreeMap::new());
    for entry in entries {
        if entry.change.field.as_deref() == Some(field::ASSIGNEES) {
            ids.extend(&entry.before.names() | &entry.after.names());
        }
    }
    for id in ids {
        if let Some(name) = desk.read().name_of_actor(&id).await? {
            names.insert(id, name);
        }
    }
    Ok(names)
}
