//! Reads an issue's changelog as changes of fields.

use mortise_sdk::Result;
use mortise_sdk::ims::{Choice, FieldChange, ImsUser, Item, Page, Value, field, fitting};
use serde_json::Value as Json;

use crate::client::{Client, safe_id};
use crate::text::Document;
use crate::{fields, remote};

pub fn page(client: &Client<'_>, issue: &str, start: usize) -> Result<Page> {
    let path = format!("/issue/{}", safe_id(issue)?);
    if client.config.is_cloud() {
        let changelog: Json = client.get(&format!("{path}/changelog?startAt={start}&maxResults=100"))?;
        return to_page(issue, fields::array(&changelog["values"]), start, &changelog["total"]);
    }

    // Data Center has no changelog endpoint, but sends the whole changelog with the issue.
    let reply: Json = client.get(&format!("{path}?fields=updated&expand=changelog"))?;
    let changelog = &reply["changelog"];
    let entries = fields::array(&changelog["histories"]).get(start..).unwrap_or_default();
    to_page(issue, entries, start, &changelog["total"])
}

/// Converts as many entries as fit into a page, and at least one. `start` is the first entry's index in the changelog.
fn to_page(issue: &str, entries: &[Json], start: usize, total: &Json) -> Result<Page> {
    let mut items = Vec::new();
    let mut next = start;
    for entry in entries {
        let previous_len = items.len();
        items.extend(field_changes(entry, issue));
        if previous_len > 0 && fitting(&items) < items.len() {
            items.truncate(previous_len);
            break;
        }
        next += 1;
    }

    let total = total.as_u64().unwrap_or(0);
    let has_more = next > start && (next as u64) < total;
    Page::new(items).followed_by(has_more.then_some(next))
}

/// One entry may change several fields, and each change gets an id of its own.
fn field_changes(entry: &Json, issue: &str) -> Vec<Item> {
    let Some(id) = fields::id(&entry["id"]) else { return Vec::new() };
    let Ok(made) = remote::stamp(&entry["author"], &entry["created"]) else { return Vec::new() };

    let mut changes = Vec::new();
    for (index, item) in fields::one_or_many(&entry["items"]).iter().enumerate() {
        // Data Center sends no `fieldId`, only the field's name.
        let Some(jira_name) = item["fieldId"].as_str().or(item["field"].as_str()) else { continue };
        let name = common_name(jira_name);
        changes.push(Item::FieldChange(FieldChange {
            id: format!("{id}.{index}"),
            issue: issue.to_owned(),
            field: name.to_owned(),
            before: value(name, &item["from"], &item["fromString"]),
            after: value(name, &item["to"], &item["toString"]),
            made: made.clone(),
            extensions: Vec::new(),
        }));
    }
    changes
}

/// The contract's name for a field, where Jira's differs.
fn common_name(jira_name: &str) -> &str {
    match jira_name {
        "summary" => field::TITLE,
        "issuetype" => field::TYPE,
        "assignee" => field::ASSIGNEES,
        "Component" => field::COMPONENTS,
        other => other,
    }
}

fn value(name: &str, id: &Json, display_text: &Json) -> Value {
    let Some(text) = display_text.as_str() else { return Value::Empty };
    match (name, fields::id(id)) {
        // Even API 3 gives wiki markup here.
        (field::DESCRIPTION, _) => Value::markdown(Document::read(display_text).unwrap_or_default().markdown()),
        (field::LABELS, _) => Value::Choices(text.split_whitespace().map(Choice::named).collect()),
        (field::ASSIGNEES, Some(id)) => {
            Value::Users(vec![ImsUser { display_name: Some(text.to_owned()), ..ImsUser::new(id) }])
        }
        (_, Some(id)) => Value::choice(id, text),
        (_, None) => Value::text(text),
    }
}
