//! Asking whether a challenge still waits for an approval.

use std::sync::Arc;

use mortise_identity::oauth::OAuthCompletion;
use mortise_identity::signin;
use mortise_model::Secret;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::http::guards::Anyone;
use crate::http::reply::json;
use crate::http::{Call, Reply, Route, post};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct WaitPoll {
    continuation_token: Secret,
}

#[derive(Serialize, ToSchema)]
struct WaitStatus {
    /// Once it is false, answer the challenge with no fields.
    waiting: bool,
}

pub fn routes() -> Vec<Route> {
    vec![post("/v1/auth/wait", "Ask whether a challenge still waits", poll).takes::<WaitPoll>().gives::<WaitStatus>()]
}

/// The sign-in pages ask here too, with their attempt's token and the cookie that it is tied to.
async fn poll(call: Arc<Call>, _: Anyone) -> Reply {
    let WaitPoll { continuation_token } = call.json()?;
    let waiting =
        signin::is_waiting::<OAuthCompletion>(&call.tenant, continuation_token.expose(), &call.visitor).await?;
    json(WaitStatus { waiting })
}
