//! Changing a status, which only a transition can do. Jira shows just those that begin where an issue is.

use mortise_sdk::ims::Choice;
use mortise_sdk::{Error, Result};
use serde_json::{Map, Value as Json, json};

use crate::client::{Client, segment};
use crate::draft::holds;
use crate::fields;
use crate::remote::RemoteIssue;

/// How many transitions a new issue takes at most. Each is two requests, and a call has ten seconds.
const STEP_LIMIT: usize = 4;

/// The transition that leads straight to a status, and whose screen demands nothing that the issue will lack once
/// the fields in `setting` are written.
pub fn transition_to(
    client: &Client<'_>,
    issue: &RemoteIssue,
    status: &Choice,
    setting: &Map<String, Json>,
) -> Result<Json> {
    let from = issue.fields["status"]["name"].as_str().unwrap_or_default();
    let mut refusal = format!("Jira's workflow offers this account no transition from {from} to {}", status.name);
    for transition in offered(client, &issue.id)? {
        if !holds(&transition["to"], status) {
            continue;
        }
        match lacking(client, &issue.id, &transition, setting)? {
            Some(name) => refusal = format!("Jira's transition from {from} to {} demands {name}", status.name),
            None => return Ok(transition),
        }
    }
    Err(Error::refused(refusal))
}

/// Brings a new issue as near to a status as it can, and returns the one that it reached if it moved at all.
pub fn advance(client: &Client<'_>, issue: &RemoteIssue, status: &Choice) -> Option<Json> {
    let mut visited = vec![issue.fields["status"].clone()];
    for _ in 0..STEP_LIMIT {
        let Ok(transitions) = offered(client, &issue.id) else { break };
        let Some(next) = next_step(&transitions, status, &visited) else { break };
        if take(client, &issue.id, next).is_err() {
            break;
        }
        visited.push(next["to"].clone());
        if holds(&next["to"], status) {
            break;
        }
    }
    visited.into_iter().skip(1).next_back()
}

pub fn take(client: &Client<'_>, issue: &str, transition: &Json) -> Result<()> {
    let path = format!("/issue/{}/transitions", segment(issue)?);
    client.write("POST", &path, &json!({ "transition": { "id": transition["id"] } })).map(drop)
}

fn offered(client: &Client<'_>, issue: &str) -> Result<Vec<Json>> {
    let reply: Json = client.get(&format!("/issue/{}/transitions?expand=transitions.fields", segment(issue)?))?;
    Ok(fields::each(&reply["transitions"]).to_vec())
}

/// Straight there, or else onwards if there is just one status in progress to go to. A guess could resolve the issue.
fn next_step<'a>(transitions: &'a [Json], status: &Choice, visited: &[Json]) -> Option<&'a Json> {
    let is_onwards =
        |to: &Json| to["statusCategory"]["key"] == "indeterminate" && visited.iter().all(|seen| seen["id"] != to["id"]);
    let onwards: Vec<&Json> = transitions.iter().filter(|transition| is_onwards(&transition["to"])).collect();
    let only = onwards.first().copied().filter(|_| onwards.len() == 1);
    transitions.iter().find(|transition| holds(&transition["to"], status)).or(only)
}

/// The name of a field that the transition's screen demands, and that would be empty.
fn lacking(client: &Client<'_>, issue: &str, transition: &Json, setting: &Map<String, Json>) -> Result<Option<String>> {
    let Some(screen) = transition["fields"].as_object() else { return Ok(None) };
    let is_demanded = |field: &Json| field["required"] == true && field["hasDefaultValue"] != true;
    let demanded: Vec<&str> = screen.keys().map(String::as_str).filter(|id| is_demanded(&screen[*id])).collect();
    if demanded.is_empty() {
        return Ok(None);
    }
    let (path, ids) = (format!("/issue/{}", segment(issue)?), demanded.join(","));
    let current: Json = client.fetch(&path, &[("fields", ids.as_str())])?.json()?;
    let empty = demanded.into_iter().find(|id| setting.get(*id).unwrap_or(&current["fields"][*id]).is_null());
    Ok(empty.map(|id| screen[id]["name"].as_str().unwrap_or(id).to_owned()))
}
