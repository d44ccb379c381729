//! From the backend's id of an IMS user to the accounts that they could have here.

use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::Value;
use mortise_sdk::storage;

use crate::sites::{Site, Tracker, subject_of};
use crate::{Config, backend};

/// In seconds. Storage keeps nothing much longer.
pub const YEAR: u32 = 365 * 24 * 60 * 60;

/// What the host asks about.
#[derive(Serialize, Deserialize)]
pub struct Question {
    pub id: String,
    /// Those that sync.
    instances: Vec<Instance>,
}

#[derive(Serialize, Deserialize)]
struct Instance {
    id: String,
    authority: String,
}

/// What matters of an IMS user.
#[derive(Serialize, Deserialize)]
pub struct Resolved {
    /// The name of the IMS's field that holds `url`, which tells GitHub from Jira.
    pub url_field: String,
    pub url: String,
    pub subject: String,
}

#[derive(Serialize)]
pub struct Account {
    pub instance: String,
    pub authority: String,
    pub subject: String,
    tracker: Tracker,
    url: String,
}

/// The backend is asked each time: if an IMS has been pointed elsewhere, the workers would send the token there.
pub fn accounts(config: &Config, question: &Question) -> Result<Vec<Account>> {
    let node = backend::ims_user(config, &question.id)?;
    let Some(resolved) = node.as_ref().and_then(resolve) else {
        storage::take(&key_of(&question.id));
        return Ok(Vec::new());
    };
    remember(&question.id, &resolved)?;
    Ok(accounts_at(&question.instances, &resolved))
}

pub fn remembered_accounts(question: &Question) -> Result<Vec<Account>> {
    let Some(resolved) = storage::get_json::<Resolved>(&key_of(&question.id)) else {
        return Err(Error::unavailable("Gropius is away, and has not named this IMS user before"));
    };
    Ok(accounts_at(&question.instances, &resolved))
}

pub fn remember(id: &str, resolved: &Resolved) -> Result<()> {
    storage::set_json(&key_of(id), resolved, YEAR)
}

fn key_of(id: &str) -> String {
    format!("ims-user/{id}")
}

/// None for a placeholder, and for a user of another kind of IMS.
fn resolve(node: &Value) -> Option<Resolved> {
    for tracker in [Tracker::Github, Tracker::JiraCloud] {
        if let Some(url) = templated_field(&node["ims"], tracker.url_field()).and_then(Value::as_str)
            && let Some(subject) = templated_field(node, tracker.id_field()).and_then(subject_of)
        {
            return Some(Resolved { url_field: tracker.url_field().to_owned(), url: url.to_owned(), subject });
        }
    }
    None
}

fn templated_field<'a>(node: &'a Value, name: &str) -> Option<&'a Value> {
    let field = node["templatedFields"].as_array()?.iter().find(|field| field["name"] == name)?;
    Some(&field["value"])
}

fn accounts_at(instances: &[Instance], resolved: &Resolved) -> Vec<Account> {
    let mut accounts = Vec::new();
    for instance in instances {
        if let Some(site) = Site::of_authority(&instance.authority)
            && site.tracker.url_field() == resolved.url_field
            && site.spellings().contains(&resolved.url)
        {
            accounts.push(Account {
                instance: instance.id.clone(),
                authority: instance.authority.clone(),
                subject: resolved.subject.clone(),
                tracker: site.tracker,
                url: resolved.url.clone(),
            });
        }
    }
    accounts
}
