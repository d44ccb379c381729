//! An issue's events, as changes of fields. An edit of the description makes no event.

use mortise_sdk::ims::{Choice, FieldChange, Item, Stamp, Value, field};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::remote::{self, Label, User, millis};

#[derive(Deserialize)]
struct Event {
    id: u64,
    event: String,
    actor: Option<User>,
    label: Option<Label>,
    assignee: Option<User>,
    rename: Option<Rename>,
    #[serde(deserialize_with = "millis")]
    created_at: i64,
}

#[derive(Deserialize)]
struct Rename {
    from: String,
    to: String,
}

/// None for the many kinds of event that change no field.
pub fn item(entry: &RawValue, issue: &str) -> Option<Item> {
    let event: Event = remote::parse(entry.get()).ok()?;
    let named = |name: &str| Value::Choices(vec![Choice::named(name)]);
    let label = event.label.map(|label| named(&label.name));
    let assignee = event.assignee.map(|user| Value::Users(vec![user.to_ims()]));
    let (name, before, after) = match (event.event.as_str(), event.rename) {
        ("renamed", Some(Rename { from, to })) => (field::TITLE, Value::Text(from), Value::Text(to)),
        ("closed", _) => (field::STATUS, named("open"), named("closed")),
        ("reopened", _) => (field::STATUS, named("closed"), named("open")),
        ("labeled", _) => (field::LABELS, Value::Choices(Vec::new()), label?),
        ("unlabeled", _) => (field::LABELS, label?, Value::Choices(Vec::new())),
        ("assigned", _) => (field::ASSIGNEES, Value::Users(Vec::new()), assignee?),
        ("unassigned", _) => (field::ASSIGNEES, assignee?, Value::Users(Vec::new())),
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
