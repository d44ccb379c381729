//! Changes an issue's status, which only a transition can do. Jira lists only the transitions from the current status.

use mortise_sdk::ims::Choice;
use mortise_sdk::{Error, Result};
use serde_json::{Map, Value as Json, json};

use crate::client::{Client, safe_id};
use crate::fields::{self, has_choice};
use crate::remote::RemoteIssue;

/// The most transitions that a new issue goes through. Each takes two requests, and a call has ten seconds.
const MAX_TRANSITIONS: usize = 4;

/// Finds a transition that leads straight to a status, and whose screen requires no field that will be empty once
/// `new_values` are written.
pub fn transition_to(
    client: &Client<'_>,
    issue: &RemoteIssue,
    status: &Choice,
    new_values: &Map<String, Json>,
) -> Result<Json> {
    let from = issue.fields["status"]["name"].as_str().unwrap_or_default();
    let mut refusal = format!("Jira's workflow offers this account no transition from {from} to {}", status.name);

    for transition in available_transitions(client, &issue.id)? {
        if !has_choice(&transition["to"], status) {
            continue;
        }
        match missing_required_field(client, &issue.id, &transition, new_values)? {
            Some(name) => refusal = format!("Jira's transition from {from} to {} demands {name}", status.name),
            None => return Ok(transition),
        }
    }
    Err(Error::refused(refusal))
}

/// Moves a new issue as close to a status as it can. Returns the status that it reached, or `None` if it did not move.
pub fn move_towards(client: &Client<'_>, issue: &RemoteIssue, status: &Choice) -> Option<Json> {
    let mut visited = vec![issue.fields["status"].clone()];
    let mut reached = None;

    for _ in 0..MAX_TRANSITIONS {
        let Ok(transitions) = available_transitions(client, &issue.id) else { break };
        let Some(transition) = next_transition(&transitions, status, &visited) else { break };
        if perform(client, &issue.id, transition).is_err() {
            break;
        }

        let target = &transition["to"];
        visited.push(target.clone());
        reached = Some(target.clone());
        if has_choice(target, status) {
            break;
        }
    }
    reached
}

pub fn perform(client: &Client<'_>, issue: &str, transition: &Json) -> Result<()> {
    let path = format!("/issue/{}/transitions", safe_id(issue)?);
    client.post(&path, &json!({ "transition": { "id": transition["id"] } }))?;
    Ok(())
}

fn available_transitions(client: &Client<'_>, issue: &str) -> Result<Vec<Json>> {
    let reply: Json = client.get(&format!("/issue/{}/transitions?expand=transitions.fields", safe_id(issue)?))?;
    Ok(fields::one_or_many(&reply["transitions"]).to_vec())
}

/// The transition straight to the status, or else the only one to an unvisited status that is in progress. It never
/// guesses among several, because a wrong guess could resolve the issue.
fn next_transition<'a>(transitions: &'a [Json], status: &Choice, visited: &[Json]) -> Option<&'a Json> {
    if let Some(direct) = transitions.iter().find(|transition| has_choice(&transition["to"], status)) {
        return Some(direct);
    }

    let mut candidates = Vec::new();
    for transition in transitions {
        let target = &transition["to"];
        let is_in_progress = target["statusCategory"]["key"] == "indeterminate";
        if is_in_progress && visited.iter().all(|seen| seen["id"] != target["id"]) {
            candidates.push(transition);
        }
    }
    if candidates.len() == 1 { candidates.pop() } else { None }
}

/// The name of a field that the transition's screen requires, and that would be empty.
fn missing_required_field(
    client: &Client<'_>,
    issue: &str,
    transition: &Json,
    new_values: &Map<String, Json>,
) -> Result<Option<String>> {
    let Some(screen) = transition["fields"].as_object() else { return Ok(None) };
    let required: Vec<&str> =
        screen.iter().filter(|(_, field)| fields::needs_value(field)).map(|(id, _)| id.as_str()).collect();
    if required.is_empty() {
        return Ok(None);
    }

    let path = format!("/issue/{}", safe_id(issue)?);
    let ids = required.join(",");
    let current: Json = client.fetch(&path, &[("fields", ids.as_str())])?.json()?;

    for id in required {
        let value = new_values.get(id).unwrap_or(&current["fields"][id]);
        if value.is_null() {
            let name = screen[id]["name"].as_str().unwrap_or(id);
            return Ok(Some(name.to_owned()));
        }
    }
    Ok(None)
}
