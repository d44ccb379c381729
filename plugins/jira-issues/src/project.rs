//! What a project offers.

use mortise_sdk::ims::{Choice, FieldInfo, ProjectInfo, Receipt, Value, field};
use mortise_sdk::{Error, Result};
use serde_json::{Value as Json, json};

use crate::client::{Client, created, segment};
use crate::draft::TITLE_LIMIT;
use crate::fields::{self, each};
use crate::text;

/// How many issue types are asked for their options. Each is a request, and a call has ten seconds.
const TYPE_LIMIT: usize = 12;

/// The ids under which Jira lists what is offered here as a common field, or cannot be mapped.
const NOT_MAPPED: [&str; 9] =
    ["summary", "description", "status", "issuetype", "labels", "assignee", "components", "project", "comment"];

pub fn describe(client: &Client<'_>) -> Result<ProjectInfo> {
    let caller = client.myself()?;
    let project = client.visible_project()?;
    let by_type: Json = client.get(&format!("/project/{}/statuses", client.project))?;
    let statuses = distinct(each(&by_type).iter().flat_map(|kind| fields::choices(&kind["statuses"])));
    let mut issue_fields = vec![
        FieldInfo::new(field::TITLE, "Summary", "text").limited_to(TITLE_LIMIT).required(),
        FieldInfo::new(field::DESCRIPTION, "Description", "rich-text").limited_to(text::LIMIT),
        FieldInfo::of_choices(field::STATUS, "Status", statuses).required(),
        FieldInfo::of_choices(field::TYPE, "Issue type", fields::choices(&by_type)).required(),
        FieldInfo::of_choices(field::LABELS, "Labels", Vec::new()),
        FieldInfo::new(field::ASSIGNEES, "Assignee", "users"),
        FieldInfo::of_choices(field::COMPONENTS, "Components", components(client)?),
    ];
    let (catalogue, screens) = (client.get::<Json>("/field")?, create_screens(client, &by_type)?);
    issue_fields.extend(each(&catalogue).iter().filter_map(|known| field_info(known, &screens)));

    let text = |json: &Json| json.as_str().map_or(Value::Empty, Value::text);
    let values = [
        ("key", text(&project["key"])),
        ("name", text(&project["name"])),
        ("description", text(&project["description"])),
        ("category", text(&project["projectCategory"]["name"])),
        ("lead", Value::Users(fields::users(&project["lead"]))),
    ];
    Ok(ProjectInfo {
        name: project["name"].as_str().unwrap_or(client.project).to_owned(),
        board_url: format!("{}/browse/{}", client.config.url, client.project),
        caller,
        values: values.into_iter().map(|(name, value)| (name.to_owned(), value)).collect(),
        issue_fields,
        extensions: Vec::new(),
    })
}

fn components(client: &Client<'_>) -> Result<Vec<Choice>> {
    Ok(fields::choices(&client.get::<Json>(&format!("/project/{}/components", client.project))?))
}

/// For each issue type, the fields of its create screen. Only there can someone who is no admin see the options.
fn create_screens(client: &Client<'_>, types: &Json) -> Result<Vec<Vec<Json>>> {
    let mut screens = Vec::new();
    let own_types =
        each(types).iter().filter(|kind| kind["subtask"] != true).filter_map(|kind| fields::id(&kind["id"]));
    for id in own_types.take(TYPE_LIMIT) {
        let path = format!("/issue/createmeta/{}/issuetypes/{}?maxResults=200", client.project, segment(&id)?);
        match client.get::<Json>(&path) {
            Ok(reply) => screens
                .extend(["fields", "values", "results"].into_iter().find_map(|key| reply[key].as_array()).cloned()),
            // An account that only reads has no such screens.
            Err(Error::NotFound(_) | Error::Refused(_)) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(screens)
}

fn field_info(known: &Json, screens: &[Vec<Json>]) -> Option<FieldInfo> {
    let id = known["id"].as_str().filter(|id| !NOT_MAPPED.contains(id) && segment(id).is_ok())?;
    let (schema, name) = (&known["schema"], known["name"].as_str().unwrap_or(id));
    let is_this = |shown: &&Json| shown["fieldId"] == id || shown["key"] == id;
    let shown: Vec<&Json> = screens.iter().filter_map(|screen| screen.iter().find(is_this)).collect();
    let demanding = shown.iter().filter(|shown| shown["required"] == true && shown["hasDefaultValue"] != true).count();
    let info = FieldInfo {
        choices: distinct(shown.iter().flat_map(|shown| fields::choices(&shown["allowedValues"]))),
        // Jira lists the reporter as required, and then fills it in.
        required: demanding > 0 && demanding == screens.len() && id != "reporter",
        ..FieldInfo::new(id, name, fields::kind(schema))
    };
    match fields::kind(schema) {
        "other" => None,
        "text" => Some(info.limited_to(fields::text_limit(schema))),
        _ => Some(info),
    }
}

fn distinct(choices: impl Iterator<Item = Choice>) -> Vec<Choice> {
    let mut seen = std::collections::BTreeSet::new();
    choices.filter(|choice| seen.insert(choice.id.clone())).collect()
}

pub fn create_choice(client: &Client<'_>, name_of_field: &str, name: &str) -> Result<Receipt> {
    if let Some(existing) = find_choice(client, name_of_field, name)? {
        return Ok(existing);
    }
    if name_of_field != field::COMPONENTS {
        return Err(Error::refused(format!("only an admin of Jira can add an option to `{name_of_field}`")));
    }
    let (id, _) = created(&client.write("POST", "/component", &json!({ "name": name, "project": client.project }))?)?;
    Ok(Receipt::new(id))
}

/// A component's name is unique in its project, and a label exists by being used.
pub fn find_choice(client: &Client<'_>, name_of_field: &str, name: &str) -> Result<Option<Receipt>> {
    let wanted = Choice::new("", name);
    let id = match name_of_field {
        field::LABELS => Some(fields::label_form(&wanted)),
        field::COMPONENTS => {
            components(client)?.into_iter().find(|held| fields::is_same_choice(held, &wanted)).map(|held| held.id)
        }
        _ => None,
    };
    Ok(id.map(Receipt::new))
}
