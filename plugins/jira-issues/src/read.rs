//! Reading issues.

use mortise_sdk::ims::{Item, PAGE_BYTES, Page, Query, Scan, Selection, fitting};
use mortise_sdk::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::client::Client;
use crate::remote::{Outline, RemoteIssue, Wanted};
use crate::search::{Cursor, Results, Search};
use crate::{comments, history, jql, time};

/// A page that is too large for the sandbox is asked for again in the next size.
const PAGE_SIZES: [usize; 4] = [100, 20, 4, 1];
/// Each is a request, and a call has ten seconds.
const NAMED_ISSUES_PER_PAGE: usize = 20;
/// Read again besides the lag, since Jira's servers do not share one clock.
const OVERLAP_SECONDS: u32 = 60;
const TOO_LARGE: &str = "it is larger than the sandbox can receive";

#[derive(Serialize, Deserialize)]
struct Changes {
    scan: Scan,
    cursor: Cursor,
}

pub fn page(client: &Client<'_>, query: &Query) -> Result<Page> {
    match &query.selection {
        Selection::ChangedSince(checkpoint) => changed(client, query, checkpoint.as_deref()),
        Selection::Issues(issues) => named(client, query, issues),
        Selection::CommentsOf(issue) => {
            comments::page(client, issue, query.position::<usize>()?.unwrap_or(0)).map_err(refusing_oversized)
        }
        Selection::HistoryOf(issue) => {
            history::page(client, issue, query.position::<usize>()?.unwrap_or(0)).map_err(refusing_oversized)
        }
    }
}

/// Asking again would not help, and a refusal concerns one issue, whereas a failure ends the cycle.
fn refusing_oversized(error: Error) -> Error {
    if error.is_oversized_reply() { Error::refused("one is larger than the sandbox can receive") } else { error }
}

fn changed(client: &Client<'_>, query: &Query, checkpoint: Option<&str>) -> Result<Page> {
    let since = checkpoint.map_or(Ok(0), str::parse::<i64>);
    let since = since.map_err(|_| Error::unavailable("the checkpoint is not one of this connector's"))?;
    let start = || Changes { scan: Scan::new(since), cursor: Cursor::default() };
    let Changes { mut scan, cursor } = query.position::<Changes>()?.unwrap_or_else(start);

    // A bare number is milliseconds. A quoted date would be whole minutes in the account's own time zone.
    let condition = (scan.since() > 0).then(|| format!("updated >= {}", scan.since()));
    let jql = jql::select(client.project, condition, query.filter.as_deref())?;
    let wanted = Wanted::new(client, &query.fields)?.with_comments();
    let (mut items, results) = search(client, &format!("{jql} ORDER BY updated ASC, key ASC"), &wanted, &cursor)?;
    if results.issues.is_empty() {
        client.check_caller(&results.response)?;
    }
    let now = time::of_reply(&results.response);
    comments::add_recent_markers(client, &mut items, now)?;

    let times: Vec<i64> = results.issues.iter().filter_map(|issue| Outline::of(issue.get()).updated()).collect();
    scan.begin(now, u32::from(client.config.lag_seconds) + OVERLAP_SECONDS);
    scan.advance(&times, results.next.is_none());
    let mut next = results.next;
    if next.is_some() && !client.config.is_cloud() && scan.restart_after(&times) {
        next = Some(Cursor::default());
    }
    let page = Page::new(items).resuming_at(scan.checkpoint().to_string());
    page.followed_by(next.map(|cursor| Changes { scan, cursor }))
}

/// The largest page at a cursor that can be handed over.
fn search(client: &Client<'_>, jql: &str, wanted: &Wanted<'_>, cursor: &Cursor) -> Result<(Vec<Item>, Results)> {
    let search = Search { jql, fields: &wanted.fields, size: 1, params: &wanted.params };
    for size in PAGE_SIZES {
        let attempt = Search { size, ..search };
        let results = match attempt.run(client, cursor) {
            Err(error) if error.is_oversized_reply() => continue,
            Ok(results) if size > 1 && results.response.body.len() > PAGE_BYTES => continue,
            other => other?,
        };
        let convert = |issue: &str| {
            let items = RemoteIssue::parse(issue).and_then(|issue| items_of(client, &issue, wanted, &results.schema));
            items.unwrap_or_else(|reason| vec![Item::unreadable(Outline::of(issue).id, reason)])
        };
        let items: Vec<Item> = results.issues.iter().flat_map(|issue| convert(issue.get())).collect();
        if fitting(&items) == items.len() {
            return Ok((items, results));
        }
    }
    // Not even one fits, so learn which it is and step over it.
    let results = Search { fields: "updated", ..search }.run(client, cursor)?;
    let items = results.issues.iter().map(|issue| Item::unreadable(Outline::of(issue.get()).id, TOO_LARGE)).collect();
    Ok((items, results))
}

/// An issue, and the comments that came with it.
fn items_of(client: &Client<'_>, issue: &RemoteIssue, wanted: &Wanted<'_>, schema: &Json) -> Result<Vec<Item>, String> {
    let (comments, issue) = (issue.all_comments(client), issue.to_issue(client, wanted, schema)?);
    let Some(comments) = comments else { return Ok(vec![Item::Issue(issue.with_comments_apart())]) };
    let issue = Item::Issue(issue.with_all_comments(true));
    Ok([issue].into_iter().chain(comments.into_iter().map(Item::Comment)).collect())
}

fn named(client: &Client<'_>, query: &Query, issues: &[String]) -> Result<Page> {
    let wanted = Wanted::new(client, &query.fields)?.with_comments();
    let start = query.position::<usize>()?.unwrap_or(0);
    let (mut items, mut next, mut is_any_gone) = (Vec::new(), start, false);
    for name in issues.iter().skip(start).take(NAMED_ISSUES_PER_PAGE) {
        let set_aside = |reason: String| vec![Item::unreadable(name.as_str(), reason)];
        let before = items.len();
        match RemoteIssue::fetch(client, name, &wanted) {
            Ok(issue) => items.extend(items_of(client, &issue, &wanted, &Json::Null).unwrap_or_else(set_aside)),
            Err(Error::NotFound(_)) => is_any_gone = true,
            Err(Error::Refused(reason)) => items.extend(set_aside(reason)),
            Err(error) if error.is_oversized_reply() => items.extend(set_aside(TOO_LARGE.to_owned())),
            Err(error) => return Err(error),
        }
        if fitting(&items) < items.len() {
            items.truncate(before);
            if before > 0 {
                break;
            }
            items.extend(set_aside(TOO_LARGE.to_owned()));
        }
        next += 1;
    }
    if is_any_gone {
        client.check_access()?;
    }
    if let Some(filter) = &query.filter {
        narrow(client, &mut items, filter)?;
    }
    comments::add_recent_markers(client, &mut items, mortise_sdk::clock::now().cast_signed() * 1000)?;
    Page::new(items).followed_by((next < issues.len()).then_some(next))
}

/// Keeps the issues that the filter lets through. Cloud's index is told to catch up on them first.
fn narrow(client: &Client<'_>, items: &mut Vec<Item>, filter: &str) -> Result<()> {
    let number = |item: &Item| if let Item::Issue(issue) = item { issue.id.parse::<u64>().ok() } else { None };
    let ids: Vec<String> = items.iter().filter_map(number).map(|id| id.to_string()).collect();
    if ids.is_empty() {
        return Ok(());
    }
    let jql = jql::select(client.project, Some(format!("id in ({})", ids.join(", "))), Some(filter))?;
    let fresh = ids.iter().filter(|_| client.config.is_cloud()).map(|id| ("reconcileIssues", id.as_str()));
    let params: Vec<(&str, &str)> = fresh.collect();
    let search = Search { jql: &jql, fields: "updated", size: PAGE_SIZES[0], params: &params };
    let mut passed = Vec::new();
    search.each_page(client, |issues| passed.extend(issues.iter().map(|issue| Outline::of(issue.get()).id)))?;
    items.retain(|item| match item {
        Item::Issue(issue) => passed.contains(&issue.id),
        Item::Comment(comment) => passed.contains(&comment.issue),
        Item::FieldChange(_) | Item::Unreadable(_) => true,
    });
    Ok(())
}
