//! Where trackers say that something has changed. Nothing in a delivery is believed: it only says what to fetch.

use std::sync::Arc;

use axum::http::StatusCode;
use mortise_identity::{Error, ErrorKind};
use mortise_sandbox::CallError;
use mortise_sandbox::contract::Error::Unavailable;
use mortise_sandbox::contract::ims::Delivery;
use serde_json::json;

use crate::http::guards::Anyone;
use crate::http::reply::json_as;
use crate::http::{Call, Reply, Route, post};
use crate::sync::{desk, failure};

pub fn routes() -> Vec<Route> {
    vec![
        post("/connector/{ims}/webhook", "Take a signed webhook", receive).status(202),
        post("/connector/{ims}/webhook/{secret}", "Take a webhook with its secret in the path", receive).status(202),
    ]
}

/// The sandbox sees no cookie of this origin.
fn delivery_of(call: &Call) -> Delivery {
    let headers = call.head.headers.iter().filter(|(name, _)| name.as_str() != "cookie");
    let headers = headers.filter_map(|(name, value)| Some((name.to_string(), value.to_str().ok()?.to_owned())));
    let path_secret = Some(call.at("secret").to_owned()).filter(|secret| !secret.is_empty());
    Delivery { headers: headers.collect(), body: call.body.to_vec(), path_secret, extensions: Vec::new() }
}

async fn receive(call: Arc<Call>, _: Anyone) -> Reply {
    let (tenant, ims) = (&call.tenant, call.at("ims"));
    let is_enabled = tenant.setup.ims.get(ims).is_some_and(|record| record.ims.enabled);
    ErrorKind::NotFound.unless(is_enabled, "There is no such IMS.")?;
    // Why it cannot run is for an admin to read.
    let (runner, services) = tenant.connector(ims).await.map_err(|_| Error::busy())?;
    let hint = runner.read_webhook(delivery_of(&call), services).await.map_err(|error| match error {
        CallError::Fault(_) | CallError::Answer(Unavailable(_)) => Error::busy(),
        CallError::Answer(_) => ErrorKind::WrongCredentials.because("The signature, the secret or the body is wrong."),
    })?;
    let mut projects = tenant.setup.all_ims_projects();
    projects.retain(|project| project.ims == ims && project.enabled);
    let is_new = desk(tenant).take_hint(ims, &projects, hint).await.map_err(failure)?;
    json_as(StatusCode::ACCEPTED, json!({ "duplicate": !is_new }))
}
