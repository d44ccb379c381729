//! Issues and comments as GitHub sends them.

use mortise_sdk::ims::{Choice, Comment, HiddenMarker, ImsUser, Issue, Item, RichText, Stamp, Value, field};
use mortise_sdk::{Error, Result};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use crate::client::{Client, TOO_LARGE, is_repository};
use crate::time;

/// Twice the longest text that GitHub takes, in UTF-8.
const ENTRY_BYTES: usize = 512 * 1024;

#[derive(Clone, Deserialize)]
pub struct User {
    pub id: u64,
    pub login: String,
    pub name: Option<String>,
}

#[derive(Clone, Deserialize)]
pub struct Label {
    pub name: String,
}

#[derive(Deserialize)]
pub struct RemoteIssue {
    pub number: u64,
    pub title: String,
    pub body: Option<String>,
    pub state: String,
    #[serde(default)]
    pub labels: Vec<Label>,
    pub assignees: Option<Vec<User>>,
    pub pull_request: Option<IgnoredAny>,
    user: Option<User>,
    /// How many it has.
    comments: Option<u64>,
    repository_url: Option<String>,
    html_url: Option<String>,
    #[serde(deserialize_with = "millis")]
    created_at: i64,
    #[serde(deserialize_with = "millis")]
    updated_at: i64,
}

#[derive(Deserialize)]
pub struct RemoteComment {
    pub id: u64,
    pub body: Option<String>,
    user: Option<User>,
    #[serde(deserialize_with = "millis")]
    created_at: i64,
    #[serde(deserialize_with = "millis")]
    updated_at: i64,
}

/// What a list needs to know of an issue or a comment, even one that is otherwise unreadable.
#[derive(Default, Deserialize)]
pub struct Outline {
    id: Option<u64>,
    pub number: Option<u64>,
    pub updated_at: Option<String>,
    issue_url: Option<String>,
    html_url: Option<String>,
    pull_request: Option<IgnoredAny>,
}

pub fn millis<'de, D: Deserializer<'de>>(deserializer: D) -> Result<i64, D::Error> {
    time::parse(&String::deserialize(deserializer)?).ok_or_else(|| serde::de::Error::custom("a time is malformed"))
}

/// One entry of a list, or why it cannot be read.
pub fn parse<T: DeserializeOwned>(entry: &str) -> Result<T, String> {
    if entry.len() > ENTRY_BYTES {
        return Err(format!("it is larger than {ENTRY_BYTES} bytes"));
    }
    serde_json::from_str(entry).map_err(|error| format!("it is malformed: {error}"))
}

/// A comment of an issue, or its id and the reason to set it aside.
pub fn comment_item(entry: &RawValue, issue: &str) -> Item {
    match parse::<RemoteComment>(entry.get()) {
        Ok(comment) => comment.to_item(issue),
        Err(reason) => Item::unreadable(Outline::of(entry).id.unwrap_or(0).to_string(), reason),
    }
}

/// The text without its marker, and the marker.
pub fn split_body(body: Option<&str>) -> (String, Option<String>) {
    HiddenMarker::HTML.split(body.unwrap_or_default())
}

impl User {
    pub fn to_ims(&self) -> ImsUser {
        let (username, display_name) = (Some(self.login.clone()), self.name.clone());
        ImsUser { username, display_name, ..ImsUser::new(self.id.to_string()) }
    }
}

impl Outline {
    pub fn of(entry: &RawValue) -> Self {
        serde_json::from_str(entry.get()).unwrap_or_default()
    }

    /// GitHub lists pull requests among the issues, and their comments among the comments.
    pub fn is_of_pull_request(&self) -> bool {
        self.pull_request.is_some()
            || self.html_url.as_deref().is_some_and(|url| url.rsplit('/').nth(1) == Some("pull"))
    }

    /// The number of a comment's issue.
    pub fn issue_number(&self) -> Option<u64> {
        self.issue_url.as_deref()?.rsplit('/').next()?.parse().ok()
    }
}

impl RemoteIssue {
    /// The issue behind an id or a key, wherever it was transferred.
    pub fn fetch(client: &Client, issue: &str) -> Result<Self> {
        let found = match client.fetch(&client.url(&format!("/issues/{}", client.number_of(issue)?))) {
            Err(error) if error.is_oversized_reply() => Err(TOO_LARGE.to_owned()),
            reply => parse::<Self>(&String::from_utf8_lossy(&reply?.body)),
        };
        match found.map_err(|reason| Error::refused(format!("{issue} cannot be read: {reason}")))? {
            found if found.pull_request.is_some() => Err(Error::refused(format!("{issue} is a pull request"))),
            found => Ok(found),
        }
    }

    /// The repository that it is in now.
    fn home<'a>(&'a self, client: &'a Client) -> &'a str {
        let named = self.repository_url.as_deref().and_then(|url| url.rsplit_once("/repos/")).map(|(_, name)| name);
        let elsewhere = named.filter(|name| is_repository(name) && !name.eq_ignore_ascii_case(&client.repository));
        elsewhere.unwrap_or(&client.repository)
    }

    /// The URL of a path below it.
    pub fn url(&self, client: &Client, path: &str) -> String {
        format!("{}/repos/{}/issues/{}{path}", client.site.api, self.home(client), self.number)
    }

    pub fn comment_url(&self, client: &Client, comment: &str) -> Result<String> {
        let id: u64 = comment.parse().map_err(|_| Error::refused(format!("`{comment}` names no comment")))?;
        Ok(format!("{}/repos/{}/issues/comments/{id}", client.site.api, self.home(client)))
    }

    /// As found in this repository's own list, under whichever name the repository has now.
    pub fn to_listed_item(&self, client: &Client) -> Item {
        let issue = self.to_issue(client, &client.issue_id(self.number));
        Item::Issue(Issue { project: client.repository.clone(), ..issue })
    }

    /// A transfer gives an issue a new number, but the old one still leads to it, so the id stays the one asked for.
    pub fn to_issue(&self, client: &Client, id: &str) -> Issue {
        let (body, marker) = split_body(self.body.as_deref());
        let (home, number) = (self.home(client), self.number);
        let fields = [
            (field::TITLE, Value::text(self.title.as_str())),
            (field::DESCRIPTION, Value::markdown(body)),
            (field::STATUS, Value::Choices(vec![Choice::named(&self.state)])),
            (field::LABELS, Value::Choices(self.labels.iter().map(|label| Choice::named(&label.name)).collect())),
            (field::ASSIGNEES, Value::Users(self.assignees.iter().flatten().map(User::to_ims).collect())),
        ];
        let issue = Issue {
            id: id.to_owned(),
            key: format!("{home}#{number}"),
            url: self.html_url.clone().unwrap_or_else(|| format!("{}/{home}/issues/{number}", client.site.web)),
            project: home.to_owned(),
            fields: fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect(),
            created: Stamp { by: self.user.as_ref().map(User::to_ims), at: self.created_at },
            updated: Stamp { by: None, at: self.updated_at },
            restricted: false,
            marker,
            extensions: Vec::new(),
        };
        issue.with_all_comments(self.comments == Some(0))
    }
}

impl RemoteComment {
    pub fn to_item(&self, issue: &str) -> Item {
        let (body, marker) = split_body(self.body.as_deref());
        Item::Comment(Comment {
            id: self.id.to_string(),
            issue: issue.to_owned(),
            body: RichText::new(body),
            created: Stamp { by: self.user.as_ref().map(User::to_ims), at: self.created_at },
            updated: Stamp { by: None, at: self.updated_at },
            restricted: false,
            marker,
            extensions: Vec::new(),
        })
    }
}
