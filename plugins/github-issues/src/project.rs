//! What a repository offers.

use mortise_sdk::ims::{Choice, FieldInfo, ProjectInfo, Receipt, Value, field, shorten};
use mortise_sdk::{Error, Result};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;

use crate::client::{Client, optional, written};
use crate::comments::BODY_LIMIT;
use crate::issues::TITLE_LIMIT;
use crate::remote::{self, Label, User};

const LABEL_LIMIT: usize = 50;

pub fn describe(client: &Client) -> Result<ProjectInfo> {
    let caller: User = client.get(&format!("{}/user", client.site.api))?;
    let repository = client.visible_repository()?;
    let labels = client.get_all(&client.url("/labels?per_page=100"))?;
    let labels = labels.iter().filter_map(|entry| remote::parse::<Label>(entry.get()).ok());
    let value = |key: &str| (key.to_owned(), repository[key].as_str().map_or(Value::Empty, Value::text));
    Ok(ProjectInfo {
        name: repository["full_name"].as_str().unwrap_or(&client.repository).to_owned(),
        board_url: format!("{}/{}/issues", client.site.web, client.repository),
        caller: caller.to_ims(),
        values: ["name", "description", "homepage"].into_iter().map(value).collect(),
        issue_fields: vec![
            FieldInfo::new(field::TITLE, "Title", "text").limited_to(TITLE_LIMIT).required(),
            FieldInfo::new(field::DESCRIPTION, "Description", "rich-text").limited_to(BODY_LIMIT),
            FieldInfo::of_choices(field::STATUS, "State", vec![Choice::named("open"), Choice::named("closed")]),
            FieldInfo::of_choices(field::LABELS, "Labels", labels.map(|label| Choice::named(&label.name)).collect()),
            FieldInfo::new(field::ASSIGNEES, "Assignees", "users"),
        ],
        extensions: Vec::new(),
    })
}

/// A label as GitHub can hold it.
pub fn label_name(label: &Choice) -> String {
    if label.id.is_empty() { shorten(label.name.trim(), LABEL_LIMIT) } else { label.id.clone() }
}

/// A label's name as one segment of a path. Dots alone would lead up the path, even when they are encoded.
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
    let body = json!({ "name": label_name(&Choice::new("", name)) });
    Ok(Receipt::new(written::<Label>(&client.write("POST", &client.url("/labels"), &body)?)?.name))
}

pub fn find_label(client: &Client, name: &str) -> Result<Option<Receipt>> {
    let url = client.url(&format!("/labels/{}", label_segment(&label_name(&Choice::new("", name)))?));
    Ok(optional(client.get::<Label>(&url))?.map(|label| Receipt::new(label.name)))
}
