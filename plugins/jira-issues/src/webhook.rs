//! A webhook says only which issue to fetch. Nothing else in it is believed.

use mortise_sdk::ims::{Delivery, Hint};
use mortise_sdk::{Error, Result};
use serde::Deserialize;
use serde_json::Value;

use crate::remote::project_of;
use crate::{Config, fields};

#[derive(Deserialize)]
struct Event {
    issue: Option<Issue>,
}

#[derive(Deserialize)]
struct Issue {
    id: Value,
    key: Option<String>,
}

pub fn read(config: &Config, delivery: &Delivery) -> Result<Hint> {
    let secret = config.webhook_secret.as_ref().ok_or_else(|| Error::refused("no `webhook_secret` is configured"))?;
    // Only an older Data Center cannot sign.
    let is_in_path = !config.is_cloud() && delivery.path_secret.as_deref().is_some_and(|given| secret.matches(given));
    if !is_in_path && !delivery.is_signed("x-hub-signature", secret) {
        return Err(Error::refused("the signature is missing or wrong"));
    }
    let event: Event =
        serde_json::from_slice(&delivery.body).map_err(|_| Error::refused("the body is not an event in JSON"))?;
    let issue = event.issue.as_ref();
    Ok(Hint {
        delivery_id: delivery.header("x-atlassian-webhook-identifier").map(str::to_owned),
        project: issue.and_then(|issue| issue.key.as_deref()).and_then(project_of).map(str::to_owned),
        issues: issue.and_then(|issue| fields::id(&issue.id)).into_iter().collect(),
        extensions: Vec::new(),
    })
}
