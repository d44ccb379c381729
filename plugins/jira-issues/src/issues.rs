//! Writing issues, and finding such writes again.

use mortise_sdk::ims::{Choice, Edit, Issue, Item, Receipt, Value, Write, field};
use mortise_sdk::{Error, Result};
use serde_json::{Value as Json, json};

use crate::client::{Client, created, segment};
use crate::draft::{Draft, holds, mapped, mark};
use crate::remote::{self, RemoteIssue, Wanted};
use crate::search::Search;
use crate::{jql, workflow};

pub fn create(client: &Client<'_>, values: &[(String, Value)], marker: &str) -> Result<Receipt> {
    let names = mapped(values.iter().map(|(name, _)| name));
    let (wanted, draft) = (Wanted::new(client, &names)?, Draft::for_new(client, values, marker)?);
    let (id, _) =
        created(&client.write("POST", "/issue", &mark(client, json!({ "fields": draft.fields }), marker))?)?;

    // The issue exists, so nothing may fail from here on. The receipt shows the status that it reached.
    let Ok(mut issue) = RemoteIssue::fetch(client, &id, &wanted) else { return Ok(draft.annotate(Receipt::new(id))) };
    if let Some(status) = draft.status.as_ref().filter(|&status| !holds(&issue.fields["status"], status))
        && let Some(reached) = workflow::advance(client, &issue, status)
    {
        issue.fields["status"] = reached;
        issue = RemoteIssue::fetch(client, &id, &wanted).unwrap_or(issue);
    }
    let stored = issue.to_issue(client, &wanted, &Json::Null);
    Ok(draft.annotate(stored.map_or_else(|_| Receipt::new(id), |stored| Receipt::created(Item::Issue(stored)))))
}

/// JQL cannot find a property, so this looks through all that was created since.
pub fn find_created(client: &Client<'_>, values: &[(String, Value)], write: &Write) -> Result<Option<Receipt>> {
    let names = mapped(values.iter().map(|(name, _)| name));
    let wanted = Wanted::new(client, &names)?;
    let jql = jql::select(client.project, Some(format!("created >= {}", write.not_before())), None)?;
    let jql = format!("{jql} ORDER BY created ASC, key ASC");
    let search = Search { jql: &jql, fields: &wanted.fields, size: 100, params: &wanted.params };
    let read =
        |issue: &str| RemoteIssue::parse(issue).and_then(|issue| issue.to_issue(client, &wanted, &Json::Null)).ok();
    let draft = Draft::for_new(client, values, &write.marker)?;
    let title = draft.fields.get("summary").and_then(Json::as_str);
    let mut alike: Vec<Issue> = Vec::new();
    let found = write.settle(client.config.lag_seconds.into(), || {
        let mut marked: Vec<Issue> = Vec::new();
        search.each_page(client, |issues| {
            for issue in issues.iter().filter_map(|issue| read(issue.get())) {
                if issue.marker.as_ref() == Some(&write.marker) {
                    marked.push(issue);
                } else if issue.marker.is_none() && title == Some(issue.field(field::TITLE).as_text()) {
                    alike.push(issue);
                }
            }
        })?;
        // A later one is a clone.
        let Some(first) = marked.first() else { return Ok(None) };
        let fresh = stored(client, &RemoteIssue::fetch(client, &first.id, &wanted)?, &wanted)?;
        Ok(Some(draft.annotate(Receipt::created(fresh))))
    })?;
    if found.is_none() && !alike.is_empty() {
        // Jira may have dropped the marker, and only a person can tell.
        let caller = client.myself()?;
        if let Some(twin) = alike.iter().find(|issue| issue.created.by.as_ref().is_some_and(|by| by.id == caller.id)) {
            return Err(Error::refused(format!("{} has its title and its author, but no marker", twin.key)));
        }
    }
    Ok(found)
}

pub fn edit(client: &Client<'_>, id: &str, edits: &[Edit]) -> Result<Receipt> {
    let names = mapped(edits.iter().map(|edit| &edit.field));
    let wanted = Wanted::new(client, &names)?;
    let issue = RemoteIssue::fetch(client, id, &wanted)?;
    let draft = Draft::for_edits(client, &issue.fields, edits)?;
    // Asked first, so that a transition that the workflow forbids leaves the other fields alone too.
    let leading_to = |status: &Choice| workflow::transition_to(client, &issue, status, &draft.fields);
    let transition = draft.status.as_ref().map(leading_to).transpose()?;
    if let Some(body) = draft.body() {
        client.write("PUT", &format!("/issue/{}", segment(id)?), &body)?;
    }
    if let Some(transition) = transition {
        workflow::take(client, id, &transition)?;
    }
    // The change is made, whether or not it can be read back.
    let fresh = RemoteIssue::fetch(client, id, &wanted).and_then(|issue| stored(client, &issue, &wanted));
    Ok(draft.annotate(fresh.map_or_else(|_| Receipt::new(id), Receipt::changed)))
}

pub fn find_edited(client: &Client<'_>, id: &str, edits: &[Edit]) -> Result<Option<Receipt>> {
    let names = mapped(edits.iter().map(|edit| &edit.field));
    let wanted = Wanted::new(client, &names)?;
    let issue = RemoteIssue::fetch(client, id, &wanted)?;
    let draft = Draft::for_edits(client, &issue.fields, edits)?;
    if draft.status.is_some() || draft.body().is_some() {
        return Ok(None);
    }
    Ok(Some(draft.annotate(Receipt::changed(stored(client, &issue, &wanted)?))))
}

fn stored(client: &Client<'_>, issue: &RemoteIssue, wanted: &Wanted<'_>) -> Result<Item> {
    issue
        .to_issue(client, wanted, &Json::Null)
        .map(Item::Issue)
        .map_err(|reason| remote::unreadable(&issue.id, &reason))
}
