//! Issues and comments as Jira sends them.

use std::collections::BTreeMap;

use mortise_sdk::ims::{Comment, Issue, RichText, Stamp, Value, field};
use mortise_sdk::{Error, Result};
use serde::Deserialize;
use serde_json::Value as Json;
use serde_json::value::RawValue;

use crate::client::{Client, segment};
use crate::text::Document;
use crate::{fields, time};

/// The key of the entity property that holds a marker on Cloud.
pub const PROPERTY: &str = "mortise";

/// For an issue's fields, and again for the comments that come with it.
const ISSUE_BYTES: usize = 512 * 1024;
const COMMON_FIELDS: &str =
    "summary,description,status,issuetype,labels,assignee,components,project,creator,reporter,created,updated,security";

/// What to ask of Jira about each issue.
pub struct Wanted<'a> {
    /// The operator's mapped fields.
    mapped: &'a [String],
    /// Separated by commas.
    pub fields: String,
    pub params: Vec<(&'static str, &'static str)>,
}

pub struct RemoteIssue {
    pub id: String,
    key: String,
    /// An object.
    pub fields: Json,
    /// The types of the fields, if they came with it.
    pub schema: Json,
    property_marker: Option<String>,
    comments: CommentPage,
}

/// The comments that come with an issue: all on Data Center, the last few on Cloud.
#[derive(Default, Deserialize)]
struct CommentPage {
    comments: Vec<Box<RawValue>>,
    total: Option<usize>,
}

#[derive(Deserialize)]
struct Envelope {
    id: String,
    key: String,
    fields: BTreeMap<String, Box<RawValue>>,
    #[serde(default)]
    properties: Json,
    #[serde(default)]
    schema: Json,
}

/// What a list needs to know of an issue or a comment, even one that is otherwise unreadable.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Outline {
    pub id: String,
    fields: OutlineFields,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct OutlineFields {
    updated: Json,
}

impl<'a> Wanted<'a> {
    pub fn new(client: &Client<'_>, mapped: &'a [String]) -> Result<Self> {
        let mut fields = COMMON_FIELDS.to_owned();
        for name in mapped {
            fields.extend([",", segment(name)?]);
        }
        let properties = client.config.is_cloud().then_some(("properties", PROPERTY));
        let schema = (!mapped.is_empty()).then_some(("expand", "schema"));
        Ok(Self { mapped, fields, params: properties.into_iter().chain(schema).collect() })
    }

    pub fn with_comments(mut self) -> Self {
        self.fields.push_str(",comment");
        self
    }
}

impl Outline {
    pub fn of(issue: &str) -> Self {
        serde_json::from_str(issue).unwrap_or_default()
    }

    pub fn updated(&self) -> Option<i64> {
        time::parse(self.fields.updated.as_str()?)
    }
}

impl RemoteIssue {
    /// Fresh, unlike a search. An old key still leads to an issue that has moved.
    pub fn fetch(client: &Client<'_>, issue: &str, wanted: &Wanted<'_>) -> Result<Self> {
        let mut params = vec![("fields", wanted.fields.as_str())];
        params.extend_from_slice(&wanted.params);
        let response = client.fetch(&format!("/issue/{}", segment(issue)?), &params)?;
        let text = String::from_utf8_lossy(&response.body);
        if Outline::of(&text).id.is_empty() {
            return Err(Error::unavailable("Jira did not answer with an issue"));
        }
        Self::parse(&text).map_err(|reason| unreadable(issue, &reason))
    }

    pub fn parse(issue: &str) -> Result<Self, String> {
        let malformed = |error: serde_json::Error| format!("it is malformed: {error}");
        let mut envelope: Envelope = serde_json::from_str(issue).map_err(malformed)?;
        let comments = envelope.fields.remove("comment");
        if envelope.fields.values().map(|value| value.get().len()).sum::<usize>() > ISSUE_BYTES {
            return Err(format!("it is larger than {ISSUE_BYTES} bytes"));
        }
        let mut fields = serde_json::Map::new();
        for (name, value) in envelope.fields {
            fields.insert(name, serde_json::from_str(value.get()).map_err(malformed)?);
        }
        Ok(Self {
            id: envelope.id,
            key: envelope.key,
            fields: Json::Object(fields),
            schema: envelope.schema,
            property_marker: envelope.properties[PROPERTY]["marker"].as_str().map(str::to_owned),
            comments: comments.and_then(|comments| serde_json::from_str(comments.get()).ok()).unwrap_or_default(),
        })
    }

    /// `schema` is that of the search, if the issue has none of its own.
    pub fn to_issue(&self, client: &Client<'_>, wanted: &Wanted<'_>, schema: &Json) -> Result<Issue, String> {
        let (own, schema) = (&self.fields, if self.schema.is_null() { schema } else { &self.schema });
        let description = Document::read(&own["description"])?;
        let choices = |name: &str| Value::Choices(fields::choices(&own[name]));
        let common = [
            (field::TITLE, Value::text(own["summary"].as_str().ok_or("it is malformed: it has no summary")?)),
            (field::DESCRIPTION, Value::markdown(description.markdown())),
            (field::STATUS, choices("status")),
            (field::TYPE, choices("issuetype")),
            (field::LABELS, choices("labels")),
            (field::ASSIGNEES, Value::Users(fields::users(&own["assignee"]))),
            (field::COMPONENTS, choices("components")),
        ];
        let mut values: Vec<(String, Value)> =
            common.into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
        for name in wanted.mapped {
            if values.iter().all(|(known, _)| known != name) {
                values.push((name.clone(), fields::read(&own[name], &schema[name])?));
            }
        }
        let creator = if own["creator"].is_null() { &own["reporter"] } else { &own["creator"] };
        Ok(Issue {
            id: self.id.clone(),
            key: self.key.clone(),
            url: format!("{}/browse/{}", client.config.url, self.key),
            project: own["project"]["key"].as_str().or(project_of(&self.key)).unwrap_or(client.project).to_owned(),
            fields: values,
            created: stamp(creator, &own["created"])?,
            updated: stamp(&Json::Null, &own["updated"])?,
            restricted: !own["security"].is_null(),
            marker: self.property_marker.clone().or(description.marker),
            extensions: Vec::new(),
        })
    }

    /// Its comments, if all of them came with it, fit, and can be read.
    pub fn all_comments(&self, client: &Client<'_>) -> Option<Vec<Comment>> {
        let sent = &self.comments.comments;
        // Data Center marks a service desk's internal comments by a property, which is left out here.
        let is_service_desk = self.fields["project"]["projectTypeKey"] == "service_desk";
        let may_be_internal = is_service_desk && !client.config.is_cloud() && !sent.is_empty();
        let bytes: usize = sent.iter().map(|one| one.get().len()).sum();
        if may_be_internal || bytes > ISSUE_BYTES || self.comments.total != Some(sent.len()) {
            return None;
        }
        sent.iter().map(|one| comment(&serde_json::from_str::<Json>(one.get()).ok()?, &self.id).ok()).collect()
    }
}

pub fn unreadable(what: &str, reason: &str) -> Error {
    Error::refused(format!("{what} cannot be read: {reason}"))
}

/// The project in an issue's key.
pub fn project_of(key: &str) -> Option<&str> {
    key.rsplit_once('-').map(|(project, _)| project)
}

/// The time is text, or in some replies milliseconds.
pub fn stamp(author: &Json, at: &Json) -> Result<Stamp, String> {
    let at = at.as_i64().or_else(|| at.as_str().and_then(time::parse)).ok_or("it is malformed: a time is not one")?;
    Ok(Stamp { by: fields::user(author), at })
}

pub fn comment(json: &Json, issue: &str) -> Result<Comment, String> {
    let body = Document::read(&json["body"])?;
    let updated = if json["updated"].is_null() { &json["created"] } else { &json["updated"] };
    let is_internal = json["jsdPublic"] == false || property(json, "sd.public.comment")["internal"] == true;
    Ok(Comment {
        id: fields::id(&json["id"]).ok_or("it is malformed: it has no id")?,
        issue: issue.to_owned(),
        body: RichText::new(body.markdown()),
        created: stamp(&json["author"], &json["created"])?,
        updated: stamp(&json["updateAuthor"], updated)?,
        restricted: is_internal || !json["visibility"].is_null(),
        marker: comment_marker(json).or(body.marker),
        extensions: Vec::new(),
    })
}

pub fn comment_marker(comment: &Json) -> Option<String> {
    property(comment, PROPERTY)["marker"].as_str().map(str::to_owned)
}

fn property<'a>(comment: &'a Json, key: &str) -> &'a Json {
    static NONE: Json = Json::Null;
    let found = fields::each(&comment["properties"]).iter().find(|property| property["key"] == key);
    found.map_or(&NONE, |property| &property["value"])
}
