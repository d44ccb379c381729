//! Reading, one request to a page, apart from issues that are asked for by name.

use mortise_sdk::ims::{Item, Page, Query, Scan, Selection, fitting};
use mortise_sdk::{Error, Result, http};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::client::{Client, TOO_LARGE, entries};
use crate::remote::{self, Outline, RemoteIssue};
use crate::{history, time};

const PAGE_SIZE: usize = 100;
/// Each is a request, and a call has ten seconds.
const NAMED_ISSUES_PER_PAGE: usize = 20;
/// Read again besides the lag, since GitHub's servers do not share one clock.
const OVERLAP_SECONDS: u32 = 60;
/// How far a checkpoint must be past an entry for `since`, which takes whole seconds, to leave that entry out.
const CLEARANCE_MILLIS: i64 = 2000;

/// A place in one of GitHub's lists.
#[derive(Serialize, Deserialize)]
struct Cursor {
    /// From the `Link` header, unchanged. GitHub refuses high page numbers that it did not hand out.
    link: Option<String>,
    size: usize,
}

/// One page of a list.
struct Batch {
    items: Vec<Item>,
    /// When each entry changed, those that are left out too.
    times: Vec<i64>,
    now: i64,
    /// Whether it was one entry, too large to receive.
    is_skipped: bool,
}

/// Issues come first, so that each comment finds its issue.
#[derive(Serialize, Deserialize)]
struct Changes {
    issues: Scan,
    comments: Scan,
    is_past_issues: bool,
    cursor: Cursor,
    /// After an entry was skipped, the checkpoint from which pages can have their full size again.
    full_size_from: Option<i64>,
}

pub fn page(client: &Client, query: &Query) -> Result<Page> {
    match &query.selection {
        Selection::ChangedSince(checkpoint) => match query.position::<Changes>()? {
            Some(changes) => changes.page(client),
            None => Changes::after(checkpoint.as_deref())?.page(client),
        },
        Selection::Issues(issues) => named(client, issues, query.position::<usize>()?.unwrap_or(0)),
        Selection::CommentsOf(issue) => {
            below(client, query, issue, "comments", |entry, id| Some(remote::comment_item(entry, id)))
        }
        Selection::HistoryOf(issue) => below(client, query, issue, "events", history::item),
    }
}

impl Cursor {
    fn start() -> Self {
        Self { link: None, size: PAGE_SIZE }
    }

    /// Reads a page and moves on. If the page is too large to hand over, the answer is none, and the cursor is back
    /// at the start with a smaller size. `list` ends in `?` or `&`.
    fn take(
        &mut self,
        client: &Client,
        list: &str,
        convert: impl Fn(&RawValue, &Outline) -> Option<Item>,
    ) -> Result<Option<Batch>> {
        let url = self.link.take().unwrap_or_else(|| format!("{list}per_page={}", self.size));
        let (response, is_skipped) = match client.fetch(&url) {
            Err(error) if error.is_oversized_reply() && self.size > 1 => return Ok(self.shrink()),
            // The link to the next entry is in a header.
            Err(error) if error.is_oversized_reply() => (client.head(&url)?, true),
            other => (other?, false),
        };
        let mut batch = Batch { items: Vec::new(), times: Vec::new(), now: time::of_reply(&response), is_skipped };
        let received = if is_skipped { Vec::new() } else { entries(&response)? };
        for entry in received {
            let outline = Outline::of(&entry);
            batch.times.extend(outline.updated_at.as_deref().and_then(time::parse));
            batch.items.extend(convert(&entry, &outline));
        }
        if fitting(&batch.items) < batch.items.len() && self.size > 1 {
            return Ok(self.shrink());
        }
        self.link = http::next_page(&client.site.api, &response)?;
        if self.link.as_ref() == Some(&url) {
            return Err(Error::unavailable("GitHub links a page to itself"));
        }
        Ok(Some(batch))
    }

    fn shrink(&mut self) -> Option<Batch> {
        self.size = self.size.div_ceil(5);
        None
    }
}

impl Changes {
    fn after(checkpoint: Option<&str>) -> Result<Self> {
        let times = checkpoint.unwrap_or("0,0").split_once(',');
        let times = times.and_then(|(issues, comments)| issues.parse::<i64>().ok().zip(comments.parse::<i64>().ok()));
        let (issues, comments) =
            times.ok_or_else(|| Error::unavailable("the checkpoint is not one of this connector's"))?;
        Ok(Self {
            issues: Scan::new(issues),
            comments: Scan::new(comments),
            is_past_issues: false,
            cursor: Cursor::start(),
            full_size_from: None,
        })
    }

    fn page(mut self, client: &Client) -> Result<Page> {
        let is_past_issues = self.is_past_issues;
        let (scan, path) = if is_past_issues {
            (&mut self.comments, "/issues/comments?")
        } else {
            (&mut self.issues, "/issues?state=all&")
        };
        let list = client.url(&format!("{path}sort=updated&direction=asc{}&", time::since_param(scan.since())));
        let convert = |entry: &RawValue, outline: &Outline| match is_past_issues {
            _ if outline.is_of_pull_request() => None,
            true => outline.issue_number().map(|number| comment_item(entry, &client.issue_id(number))),
            false => Some(issue_item(client, entry, outline)),
        };
        let Some(mut batch) = self.cursor.take(client, &list, convert)? else {
            scan.restart();
            return Page::new(Vec::new()).followed_by(Some(&self));
        };

        let (lag, is_list_end) = (client.lag_seconds + OVERLAP_SECONDS, self.cursor.link.is_none());
        scan.begin(batch.now, lag);
        scan.advance(&batch.times, is_list_end);
        // Page numbers shift when something changes meanwhile, and the list of comments stops at a few hundred.
        if self.cursor.link.as_ref().is_some_and(|link| !link.contains("after=")) && scan.restart_after(&batch.times) {
            self.cursor.link = None;
        }
        if batch.is_skipped {
            // Its number is only in the reply that cannot be received.
            let id = if is_past_issues { "an unknown comment" } else { "an unknown issue" };
            batch.items.push(Item::unreadable(id, TOO_LARGE));
            self.full_size_from = Some(i64::MAX);
        } else if let (Some(from), Some(changed)) = (self.full_size_from, batch.times.first()) {
            self.full_size_from = Some(from.min(changed + CLEARANCE_MILLIS));
        }
        if self.full_size_from.is_some_and(|from| scan.checkpoint() >= from) {
            scan.restart();
            (self.cursor, self.full_size_from) = (Cursor::start(), None);
        }
        // An issue that is too new for this pass must find its comments in the next, so both lists begin together.
        self.comments.begin(batch.now, lag);
        if is_list_end {
            (self.is_past_issues, self.cursor, self.full_size_from) = (true, Cursor::start(), None);
        }
        let checkpoint = format!("{},{}", self.issues.checkpoint(), self.comments.checkpoint());
        let is_done = is_list_end && is_past_issues;
        Page::new(batch.items).resuming_at(checkpoint).followed_by((!is_done).then_some(&self))
    }
}

fn issue_item(client: &Client, entry: &RawValue, outline: &Outline) -> Item {
    match remote::parse::<RemoteIssue>(entry.get()) {
        Ok(issue) => issue.to_listed_item(client),
        Err(reason) => Item::unreadable(client.issue_id(outline.number.unwrap_or(0)), reason),
    }
}

/// Among issues, a comment's bare id would be taken for an issue's number.
fn comment_item(entry: &RawValue, issue: &str) -> Item {
    match remote::comment_item(entry, issue) {
        Item::Unreadable((id, reason)) => Item::unreadable(format!("comment {id} of {issue}"), reason),
        comment => comment,
    }
}

fn named(client: &Client, issues: &[String], start: usize) -> Result<Page> {
    let (mut items, mut next, mut is_any_gone) = (Vec::new(), start, false);
    for issue in issues.iter().skip(start).take(NAMED_ISSUES_PER_PAGE) {
        let id = client.number_of(issue).map_or_else(|_| issue.clone(), |number| client.issue_id(number));
        match RemoteIssue::fetch(client, issue) {
            Ok(found) => items.push(Item::Issue(found.to_issue(client, &id))),
            Err(Error::NotFound(_)) => is_any_gone = true,
            Err(Error::Refused(reason)) => items.push(Item::unreadable(id, reason)),
            Err(error) => return Err(error),
        }
        if items.len() > 1 && fitting(&items) < items.len() {
            items.pop();
            break;
        }
        next += 1;
    }
    if is_any_gone {
        client.visible_repository()?;
    }
    Page::new(items).followed_by((next < issues.len()).then_some(next))
}

/// A page of a list that belongs to one issue.
fn below(
    client: &Client,
    query: &Query,
    issue: &str,
    list: &str,
    convert: impl Fn(&RawValue, &str) -> Option<Item>,
) -> Result<Page> {
    let number = client.number_of(issue)?;
    let (id, list) = (client.issue_id(number), client.url(&format!("/issues/{number}/{list}?")));
    let mut cursor = query.position::<Cursor>()?.unwrap_or_else(Cursor::start);
    match cursor.take(client, &list, |entry, _| convert(entry, &id))? {
        // A comment that is left out without its id would count as deleted.
        Some(batch) if batch.is_skipped => Err(Error::refused("one is larger than the sandbox can receive")),
        Some(batch) => Page::new(batch.items).followed_by(cursor.link.is_some().then_some(&cursor)),
        None => Page::new(Vec::new()).followed_by(Some(&cursor)),
    }
}
