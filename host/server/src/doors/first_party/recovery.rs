//! Mailed codes and links. No reply says whether an address has an account.

use std::sync::Arc;

use axum::http::StatusCode;
use mortise_identity::accounts::LinkPurpose;
use mortise_model::Secret;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use crate::http::guards::Anyone;
use crate::http::reply::{json, json_as, no_content};
use crate::http::{Call, Reply, Route, post};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Address {
    email: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct LinkToken {
    token: Secret,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewPassword {
    token: Secret,
    password: Secret,
}

#[derive(Serialize, ToSchema)]
struct ValidLink {
    valid: bool,
    purpose: LinkPurpose,
    email: String,
}

pub fn routes() -> Vec<Route> {
    vec![
        post("/v1/auth/resend-code", "Mail a new code, if one is awaited", async |call: Arc<Call>, Anyone| {
            accepted(call.tenant.resend_code(&call.json::<Address>()?.email, &call.visitor).await?)
        })
        .takes::<Address>()
        .naming_an_account()
        .status(202),
        post(
            "/v1/auth/forgot-password",
            "Mail a reset link, if there is such an account",
            async |call: Arc<Call>, Anyone| {
                accepted(call.tenant.forgot_password(&call.json::<Address>()?.email, &call.visitor).await?)
            },
        )
        .takes::<Address>()
        .naming_an_account()
        .status(202),
        post(
            "/v1/auth/validate-token",
            "Check a mailed link's token without spending it",
            async |call: Arc<Call>, Anyone| {
                let (purpose, email) = call.tenant.validate_link(call.json::<LinkToken>()?.token.expose()).await?;
                json(ValidLink { valid: true, purpose, email })
            },
        )
        .takes::<LinkToken>()
        .gives::<ValidLink>(),
        post("/v1/auth/reset-password", "Set a new password by a reset link", async |call: Arc<Call>, Anyone| {
            set_password(&call, LinkPurpose::Reset).await
        })
        .takes::<NewPassword>()
        .status(204),
        post("/v1/auth/set-password", "Set the password by an invitation", async |call: Arc<Call>, Anyone| {
            set_password(&call, LinkPurpose::Invitation).await
        })
        .takes::<NewPassword>()
        .status(204),
    ]
}

pub fn accepted((): ()) -> Reply {
    json_as(StatusCode::ACCEPTED, json!({ "status": "accepted" }))
}

async fn set_password(call: &Call, purpose: LinkPurpose) -> Reply {
    let NewPassword { token, password } = call.json()?;
    no_content(call.tenant.set_password_by_link(token.expose(), purpose, &password, &call.visitor).await?)
}
