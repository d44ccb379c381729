//! An issue's changelog, as changes of fields.

use mortise_sdk::Result;
use mortise_sdk::ims::{Choice, FieldChange, ImsUser, Item, Page, Value, field, fitting};
use serde_json::Value as Json;

use crate::client::{Client, segment};
use crate::text::Document;
use crate::{fields, remote};

pub fn page(client: &Client<'_>, issue: &str, start: usize) -> Result<Page> {
    let path = format!("/issue/{}", segment(issue)?);
    // Data Center has no route for it, but sends all of it with the issue.
    let (reply, entries, total, skipped) = if client.config.is_cloud() {
        (client.get::<Json>(&format!("{path}/changelog?startAt={start}&maxResults=100"))?, "/values", "/total", 0)
    } else {
        let reply = client.get::<Json>(&format!("{path}?fields=updated&expand=changelog"))?;
        (reply, "/changelog/histories", "/changelog/total", start)
    };
    let (mut items, mut next) = (Vec::new(), start);
    for entry in reply.pointer(entries).and_then(Json::as_array).into_iter().flatten().skip(skipped) {
        let before = items.len();
        items.extend(changes(entry, issue));
        if before > 0 && fitting(&items) < items.len() {
            items.truncate(before);
            break;
        }
        next += 1;
    }
    let total = reply.pointer(total).and_then(Json::as_u64).unwrap_or(0);
    Page::new(items).followed_by((next > start && (next as u64) < total).then_some(next))
}

/// One entry may change several fields, and each change gets an id of its own.
fn changes(entry: &Json, issue: &str) -> Vec<Item> {
    let (Some(id), Ok(made)) = (fields::id(&entry["id"]), remote::stamp(&entry["author"], &entry["created"])) else {
        return Vec::new();
    };
    let change = |(index, item): (usize, &Json)| {
        // Data Center gives only the name.
        let name = common_name(item["fieldId"].as_str().or(item["field"].as_str())?);
        Some(Item::FieldChange(FieldChange {
            id: format!("{id}.{index}"),
            issue: issue.to_owned(),
            field: name.to_owned(),
            before: value(name, &item["from"], &item["fromString"]),
            after: value(name, &item["to"], &item["toString"]),
            made: made.clone(),
            extensions: Vec::new(),
        }))
    };
    fields::each(&entry["items"]).iter().enumerate().filter_map(change).collect()
}

fn common_name(name: &str) -> &str {
    match name {
        "summary" => field::TITLE,
        "issuetype" => field::TYPE,
        "assignee" => field::ASSIGNEES,
        "Component" => field::COMPONENTS,
        same => same,
    }
}

fn value(name: &str, id: &Json, shown: &Json) -> Value {
    let Some(text) = shown.as_str() else { return Value::Empty };
    match (name, fields::id(id)) {
        // Even API 3 gives wiki markup here.
        (field::DESCRIPTION, _) => Value::markdown(Document::read(shown).unwrap_or_default().markdown()),
        (field::LABELS, _) => Value::Choices(text.split_whitespace().map(Choice::named).collect()),
        (field::ASSIGNEES, Some(id)) => {
            Value::Users(vec![ImsUser { display_name: Some(text.to_owned()), ..ImsUser::new(id) }])
        }
        (_, Some(id)) => Value::choice(id, text),
        (_, None) => Value::text(text),
    }
}
