//! Which IMS an instance stands for, and how that IMS names people.

use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::{Value, json};

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Tracker {
    Github,
    JiraCloud,
    JiraDataCenter,
}

impl Tracker {
    /// The templated field of an IMS that holds its URL.
    pub fn url_field(self) -> &'static str {
        match self {
            Self::Github => "graphql-url",
            Self::JiraCloud | Self::JiraDataCenter => "root-url",
        }
    }

    /// The templated field of an IMS user that holds their subject.
    pub fn id_field(self) -> &'static str {
        match self {
            Self::Github => "github_id",
            Self::JiraCloud | Self::JiraDataCenter => "jira_id",
        }
    }

    /// A subject as that field holds it; none if it names nobody.
    pub fn id_of(self, subject: &str) -> Option<Value> {
        let id = match self {
            Self::Github => json!(subject.parse::<u64>().ok()?),
            Self::JiraCloud | Self::JiraDataCenter => json!(subject),
        };
        subject_of(&id).map(|_| id)
    }
}

/// None for `0` and `"0"`, which the workers give to the IMS user who stands in for nobody.
pub fn subject_of(id: &Value) -> Option<String> {
    let subject = match id {
        Value::Number(number) => number.to_string(),
        Value::String(text) => text.clone(),
        _ => return None,
    };
    (!subject.is_empty() && subject != "0").then_some(subject)
}

#[derive(Debug, PartialEq)]
pub struct Site {
    pub tracker: Tracker,
    /// As an IMS has it, without a trailing slash.
    pub url: String,
}

impl Site {
    /// Reads an authority of the built-in strategies, such as `jira@https://jira.example.org edition=data-center`.
    pub fn of_authority(authority: &str) -> Option<Self> {
        let (plugin, rest) = authority.split_once('@')?;
        let (url, detail) = rest.split_once(' ').unwrap_or((rest, ""));
        match plugin {
            "github" | "github-token" => {
                Some(Self { tracker: Tracker::Github, url: graphql_url(url, detail.strip_prefix("api_url=")) })
            }
            "jira" | "jira-token" => {
                let is_data_center = detail == "edition=data-center";
                let tracker = if is_data_center { Tracker::JiraDataCenter } else { Tracker::JiraCloud };
                Some(Self { tracker, url: url.to_owned() })
            }
            _ => None,
        }
    }

    /// The backend compares URLs as texts, so a search tries each.
    pub fn spellings(&self) -> [String; 2] {
        [self.url.clone(), format!("{}/", self.url)]
    }
}

fn graphql_url(web: &str, api: Option<&str>) -> String {
    if let Some(api) = api {
        return format!("{}/graphql", api.strip_suffix("/v3").unwrap_or(api));
    }
    match web.strip_prefix("https://") {
        Some(host) if host == "github.com" || host.ends_with(".ghe.com") => format!("https://api.{host}/graphql"),
        _ => format!("{web}/api/graphql"),
    }
}
