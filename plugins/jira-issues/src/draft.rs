//! What must be sent to make an issue as it is wanted. What it holds already is left out.

use mortise_sdk::ims::{Choice, Edit, ImsUser, Receipt, Value, field, shorten};
use mortise_sdk::{Error, Result};
use serde_json::{Map, Value as Json, json};

use crate::client::{Client, optional};
use crate::fields::{self, is_same_choice, label_form, reference};
use crate::remote::{self, PROPERTY};
use crate::text::{Document, Format};

pub const TITLE_LIMIT: usize = 255;

const COMMON: [&str; 7] =
    [field::TITLE, field::DESCRIPTION, field::STATUS, field::TYPE, field::LABELS, field::ASSIGNEES, field::COMPONENTS];

#[derive(Default)]
pub struct Draft {
    /// The values to replace.
    pub fields: Map<String, Json>,
    /// The sets to patch, so that another's change to them stays.
    pub update: Map<String, Json>,
    /// It changes only by a transition.
    pub status: Option<Choice>,
    /// Each wanted label as Jira holds it, and by its name.
    label_names: Vec<(String, String)>,
    is_cut: bool,
}

/// The fields of an issue, or of one that is yet to be made.
struct Subject<'a> {
    client: &'a Client<'a>,
    current: &'a Json,
    /// Every field of the site, if a mapped one is to be written.
    catalogue: Json,
}

/// Cloud keeps a marker in a property, which travels with the creation.
pub fn mark(client: &Client<'_>, mut creation: Json, marker: &str) -> Json {
    if client.config.is_cloud() {
        creation["properties"] = json!([{ "key": PROPERTY, "value": { "marker": marker } }]);
    }
    creation
}

/// Data Center's search returns no properties, so there a marker goes into the text.
pub fn blank_text(client: &Client<'_>, marker: &str) -> Document {
    Document::marked((!client.config.is_cloud()).then_some(marker))
}

/// Those of the names that are Jira's own.
pub fn mapped<'a>(names: impl Iterator<Item = &'a String>) -> Vec<String> {
    names.filter(|name| !COMMON.contains(&name.as_str())).cloned().collect()
}

impl Draft {
    pub fn for_new(client: &Client<'_>, values: &[(String, Value)], marker: &str) -> Result<Self> {
        let description = values.iter().find(|(name, _)| name == field::DESCRIPTION);
        let others = values.iter().filter(|(name, _)| name != field::DESCRIPTION);
        let edits: Vec<Edit> = others.map(|(name, value)| Edit::new(name, Value::Empty, value.clone())).collect();
        let mut draft = Self::for_edits(client, &Json::Null, &edits)?;
        // There is nothing to patch yet.
        for (name, steps) in std::mem::take(&mut draft.update) {
            draft.fields.insert(name, fields::each(&steps).iter().map(|step| step["add"].clone()).collect());
        }
        let (blank, markdown) = (blank_text(client, marker), description.map_or("", |(_, value)| value.as_text()));
        let rendered = blank.edited(markdown, client.config.format());
        draft.is_cut |= rendered.is_cut;
        if !rendered.is_unchanged || blank.marker.is_some() {
            draft.set("description", rendered.value);
        }
        draft.set("project", json!({ "key": client.project }));
        Ok(draft)
    }

    pub fn for_edits(client: &Client<'_>, current: &Json, edits: &[Edit]) -> Result<Self> {
        let needs_catalogue = !mapped(edits.iter().map(|edit| &edit.field)).is_empty();
        let catalogue = if needs_catalogue { client.get::<Json>("/field")? } else { Json::Null };
        let (subject, mut draft) = (Subject { client, current, catalogue }, Self::default());
        for edit in edits {
            let wanted = edit.after.as_choices().first();
            let differs = |name: &str| wanted.filter(|&wanted| !holds(&current[name], wanted));
            match edit.field.as_str() {
                field::TITLE => draft.title(current, edit.after.as_text()),
                field::DESCRIPTION => draft.rich_text(&subject, "description", edit.after.as_text())?,
                field::STATUS => draft.status = differs("status").cloned(),
                field::TYPE => draft
                    .fields
                    .extend(differs("issuetype").map(|kind| ("issuetype".to_owned(), reference(kind, "name")))),
                field::LABELS => draft.labels(current, edit),
                field::COMPONENTS => {
                    draft.patch(current, "components", edit.before.as_choices(), edit.after.as_choices())
                }
                field::ASSIGNEES => draft.assignee(&subject, edit)?,
                _ => draft.mapped_field(&subject, edit)?,
            }
        }
        Ok(draft)
    }

    /// The body of an edit, unless the status is all that changes.
    pub fn body(&self) -> Option<Json> {
        let parts =
            [("fields", &self.fields), ("update", &self.update)].into_iter().filter(|(_, part)| !part.is_empty());
        let body: Map<String, Json> = parts.map(|(key, part)| (key.to_owned(), Json::Object(part.clone()))).collect();
        (!body.is_empty()).then_some(Json::Object(body))
    }

    pub fn annotate(&self, receipt: Receipt) -> Receipt {
        receipt.with_text_cut(self.is_cut).with_label_names(&self.label_names)
    }

    fn set(&mut self, name: &str, value: Json) {
        self.fields.insert(name.to_owned(), value);
    }

    fn title(&mut self, current: &Json, wanted: &str) {
        let title = shorten(wanted.replace("\r\n", " ").replace(['\r', '\n'], " ").trim(), TITLE_LIMIT);
        self.is_cut |= title != wanted;
        if current["summary"] != title.as_str() {
            self.set("summary", Json::String(title));
        }
    }

    fn rich_text(&mut self, subject: &Subject<'_>, name: &str, markdown: &str) -> Result<()> {
        let document = Document::read(&subject.current[name]).map_err(|reason| remote::unreadable(name, &reason))?;
        let rendered = document.edited(markdown, subject.client.config.format());
        self.is_cut |= rendered.is_cut;
        if !rendered.is_unchanged {
            let is_empty = rendered.value == "" || rendered.value["content"] == json!([]);
            self.set(name, if is_empty { Json::Null } else { rendered.value });
        }
        Ok(())
    }

    fn labels(&mut self, current: &Json, edit: &Edit) {
        let forms = |value: &Value| -> Vec<Choice> {
            let forms = value.as_choices().iter().map(label_form).filter(|form| !form.is_empty());
            forms.map(|form| Choice::named(&form)).collect()
        };
        self.label_names.extend(edit.after.as_choices().iter().map(|label| (label_form(label), label.name.clone())));
        self.patch(current, "labels", &forms(&edit.before), &forms(&edit.after));
    }

    fn patch(&mut self, current: &Json, name: &str, before: &[Choice], after: &[Choice]) {
        let lacks = |set: &[Choice], choice: &Choice| !set.iter().any(|other| is_same_choice(other, choice));
        let entry = |choice: &Choice| if name == "labels" { json!(choice.id) } else { reference(choice, "name") };
        let added = after.iter().filter(|&choice| lacks(before, choice) && !holds(&current[name], choice));
        let removed = before.iter().filter(|&choice| lacks(after, choice) && holds(&current[name], choice));
        let mut steps: Vec<Json> = added.map(|choice| json!({ "add": entry(choice) })).collect();
        steps.extend(removed.map(|choice| json!({ "remove": entry(choice) })));
        if !steps.is_empty() {
            self.update.insert(name.to_owned(), Json::Array(steps));
        }
    }

    /// Jira has one assignee. Of several, it gets the newest, or else keeps the one that it has.
    fn assignee(&mut self, subject: &Subject<'_>, edit: &Edit) -> Result<()> {
        let (before, after) = (edit.before.as_users(), edit.after.as_users());
        let held = fields::user(&subject.current["assignee"]).map(|user| user.id);
        let newcomer = after.iter().find(|user| before.iter().all(|other| other.id != user.id));
        let staying = after.iter().find(|user| Some(&user.id) == held.as_ref());
        let wanted = newcomer.or(staying).or(after.first());
        if wanted.map(|user| &user.id) != held.as_ref() {
            self.set("assignee", wanted.map(|user| subject.person(user)).transpose()?.unwrap_or_default());
        }
        Ok(())
    }

    fn mapped_field(&mut self, subject: &Subject<'_>, edit: &Edit) -> Result<()> {
        let name = edit.field.as_str();
        let known = fields::each(&subject.catalogue).iter().find(|known| known["id"] == name);
        let schema = &known.ok_or_else(|| Error::refused(format!("Jira has no field `{name}`")))?["schema"];
        if fields::is_multiline(schema) && subject.client.config.format() == Format::Adf {
            return self.rich_text(subject, name, edit.after.as_text());
        }
        let mut json = subject.encode(&edit.after, schema)?;
        if let Json::String(text) = &mut json {
            let kept = shorten(text, fields::text_limit(schema));
            self.is_cut |= kept != *text;
            *text = kept;
        }
        if !is_held(&subject.current[name], &json) {
            self.set(name, json);
        }
        Ok(())
    }
}

impl Subject<'_> {
    fn encode(&self, value: &Value, schema: &Json) -> Result<Json> {
        let several = |entries: Vec<Json>| {
            if schema["type"] == "array" {
                Json::Array(entries)
            } else {
                entries.into_iter().next().unwrap_or_default()
            }
        };
        let name_key = if schema["type"] == "option" || schema["items"] == "option" { "value" } else { "name" };
        let option = |choice: &Choice| {
            if schema["items"] == "string" { json!(label_form(choice)) } else { reference(choice, name_key) }
        };
        Ok(match value {
            Value::Empty => several(Vec::new()),
            Value::Text(_) | Value::RichText(_) if value.as_text().is_empty() => Json::Null,
            Value::Text(_) | Value::RichText(_) => json!(value.as_text()),
            Value::Number(number) => json!(number),
            Value::Date(date) => Json::String(
                fields::write_date(date, schema).ok_or_else(|| Error::refused(format!("`{date}` is not a date")))?,
            ),
            Value::Choices(choices) => several(choices.iter().map(option).collect()),
            Value::Users(users) => several(users.iter().map(|user| self.person(user)).collect::<Result<_>>()?),
            Value::Other(json) => serde_json::from_str(json).map_err(|_| Error::refused("a value is not JSON"))?,
        })
    }

    /// Data Center takes only the name, which can change, so it is looked up by the key.
    fn person(&self, user: &ImsUser) -> Result<Json> {
        if self.client.config.is_cloud() {
            return Ok(json!({ "accountId": user.id }));
        }
        let found = optional(self.client.fetch("/user", &[("key", user.id.as_str())]))?;
        let found = found.map(|response| response.json::<Json>()).transpose()?.as_ref().and_then(fields::user);
        let name = found.and_then(|found| found.username).or_else(|| user.username.clone());
        name.map(|name| json!({ "name": name })).ok_or_else(|| Error::refused(format!("Jira has no user {}", user.id)))
    }
}

pub fn holds(current: &Json, choice: &Choice) -> bool {
    fields::choices(current).iter().any(|held| is_same_choice(held, choice))
}

/// Whether Jira's value is the one that would be sent. Jira says more about an option or a person than a write does.
fn is_held(current: &Json, wanted: &Json) -> bool {
    match wanted {
        Json::Object(keys) => keys.iter().all(|(key, value)| current[key] == *value),
        Json::Array(entries) => {
            let held = current.as_array().map(Vec::as_slice).unwrap_or_default();
            held.len() == entries.len() && entries.iter().all(|entry| held.iter().any(|held| is_held(held, entry)))
        }
        Json::Number(number) => current.as_f64() == number.as_f64(),
        Json::String(text) => {
            let instant = crate::time::parse(text);
            current == wanted || (instant.is_some() && current.as_str().and_then(crate::time::parse) == instant)
        }
        Json::Null | Json::Bool(_) => current == wanted,
    }
}
