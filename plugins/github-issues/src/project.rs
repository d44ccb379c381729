//! Describes a repository, and finds and creates its labels.

use mortise_sdk::ims::{Choice, FieldInfo, ProjectInfo, Receipt, Value, field, shorten};
use mortise_sdk::{Error, Result};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;

use crate::body::MAX_BODY_CHARS;
use crate::client::Client;
use crate::patch::MAX_TITLE_CHARS;
use crate::remote::{self, Label, User};
use crate::response::{optional, parse_write_response};

const MAX_LABEL_CHARS: usize = 50;

pub fn describe(client: &Client) -> Result<ProjectInfo> {
    let caller: User = client.get_json(&format!("{}/user", client.site.api))?;
    let repository = client.require_repository()?;

    let entries = client.get_all(&client.url("/labels?per_page=100"))?;
    let labels = remote::parse_valid::<Label>(&entries).map(|label| Choice::named(&label.name)).collect();

    let mut values = Vec::new();
    for key in ["name", "description", "homepage"] {
        let value = repository[key].as_str().map_or(Value::Empty, Value::text);
        values.push((key.to_owned(), value));
    }

    Ok(ProjectInfo {
        name: repository["full_name"].as_str().unwrap_or(&client.repository).to_owned(),
        board_url: format!("{}/{}/issues", client.site.web, client.repository),
        caller: caller.to_ims(),
        values,
        issue_fields: vec![
            FieldInfo::new(field::TITLE, "Title", "text").limited_to(MAX_TITLE_CHARS).required(),
            FieldInfo::new(field::DESCRIPTION, "Description", "rich-text").limited_to(MAX_BODY_CHARS),
            FieldInfo::of_choices(field::STATUS, "State", vec![Choice::named("open"), Choice::named("closed")]),
            FieldInfo::of_choices(field::LABELS, "Labels", labels),
            FieldInfo::new(field::ASSIGNEES, "Assignees", "users"),
        ],
        extensions: Vec::new(),
    })
}

/// A label's name at GitHub. A label without an id does not exist there yet.
pub fn label_name(label: &Choice) -> String {
    if label.id.is_empty() { new_label_name(&label.name) } else { label.id.clone() }
}

fn new_label_name(name: &str) -> String {
    shorten(name.trim(), MAX_LABEL_CHARS)
}

/// Encodes a label's name as one path segment. `.` and `..` are refused, because they are resolved as relative paths
/// even when they are encoded.
pub fn label_segment(name: &str) -> Result<String> {
    if matches!(name, "" | "." | "..") {
        return Err(Error::refused(format!("GitHub's API cannot address the label `{name}`")));
    }
    Ok(utf8_percent_encode(name, NON_ALPHANUMERIC).to_string())
}

pub fn create_label(client: &Client, name: &str) -> Result<Receipt> {
    if let Some(existing) = find_label(client, name)? {
        return Ok(existing);
    }

    let body = json!({ "name": new_label_name(name) });
    let response = client.post(&client.url("/labels"), &body)?;
    let label: Label = parse_write_response(&response)?;
    Ok(Receipt::new(label.name))
}

pub fn find_label(client: &Client, name: &str) -> Result<Option<Receipt>> {
    let segment = label_segment(&new_label_name(name))?;
    let label = optional(client.get_json::<Label>(&client.url(&format!("/labels/{segment}"))))?;
    Ok(label.map(|label| Receipt::new(label.name)))
}
