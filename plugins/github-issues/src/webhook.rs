//! A webhook says only which issue to fetch. Nothing else in it is believed.

use mortise_sdk::ims::{Delivery, Hint};
use mortise_sdk::{Error, Result};
use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::Config;

#[derive(Deserialize)]
struct Event {
    repository: Option<Repository>,
    issue: Option<Issue>,
}

#[derive(Deserialize)]
struct Repository {
    full_name: String,
}

#[derive(Deserialize)]
struct Issue {
    number: u64,
    pull_request: Option<IgnoredAny>,
}

pub fn read(config: &Config, delivery: &Delivery) -> Result<Hint> {
    let secret = config.webhook_secret.as_ref().ok_or_else(|| Error::refused("no `webhook_secret` is configured"))?;
    if !delivery.is_signed("x-hub-signature-256", secret) {
        return Err(Error::refused("the signature is missing or wrong"));
    }
    let event: Event = serde_json::from_slice(&delivery.body)
        .map_err(|_| Error::refused("the body is not an event in JSON; set the content type to application/json"))?;
    let project = event.repository.map(|repository| repository.full_name);
    let issue = event.issue.filter(|issue| issue.pull_request.is_none()).zip(project.as_ref());
    let issue = issue.map(|(issue, project)| format!("{}#{}", project.to_ascii_lowercase(), issue.number));
    Ok(Hint {
        delivery_id: delivery.header("x-github-delivery").map(str::to_owned),
        project,
        issues: issue.into_iter().collect(),
        extensions: Vec::new(),
    })
}
