//! Converts an issue's events into field changes. GitHub records no event for an edit of the description.

use mortise_sdk::ims::{Choice, FieldChange, Item, Stamp, Value, field};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::remote::{self, Label, User, deserialize_millis};

#[derive(Deserialize)]
struct Event {
    id: u64,
    event: String,
    actor: Option<User>,
    label: Option<Label>,
    assignee: Option<User>,
    rename: Option<Rename>,
    #[serde(deserialize_with = "deserialize_millis")]
    created_at: i64,
}

#[derive(Deserialize)]
struct Rename {
    from: String,
    to: String,
}

/// Returns `None` for the many kinds of event that change no field.
pub fn field_change(entry: &RawValue, issue: &str) -> Option<Item> {
    let event: Event = remote::parse(entry.get()).ok()?;

    let (name, before, after) = match event.event.as_str() {
        "renamed" => {
            let Rename { from, to } = event.rename?;
            (field::TITLE, Value::Text(from), Value::Text(to))
        }
        "closed" => (field::STATUS, one_choice("open"), one_choice("closed")),
        "reopened" => (field::STATUS, one_choice("closed"), one_choice("open")),
        "labeled" => (field::LABELS, Value::Choices(Vec::new()), one_choice(&event.label?.name)),
        "unlabeled" => (field::LABELS, one_choice(&event.label?.name), Value::Choices(Vec::new())),
        "assigned" => (field::ASSIGNEES, Value::Users(Vec::new()), one_user(&event.assignee?)),
        "unassigned" => (field::ASSIGNEES, one_user(&event.assignee?), Value::Users(Vec::new())),
        _ => return None,
    };

    Some(Item::FieldChange(FieldChange {
        id: event.id.to_string(),
        issue: issue.to_owned(),
        field: name.to_owned(),
        before,
        after,
        made: Stamp { by: event.actor.as_ref().map(User::to_ims), at: event.created_at },
        extensions: Vec::new(),
    }))
}

fn one_choice(name: &str) -> Value {
    Value::Choices(vec![Choice::named(name)])
}

fn one_user(user: &User) -> Value {
    Value::Users(vec![user.to_ims()])
}
