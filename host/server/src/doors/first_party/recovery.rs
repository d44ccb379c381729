//! Mailed codes and links. No reply says whether an address has an account.

use std::sync::Arc;

use axum::http::StatusCode;
use mortise_identity::directory::LinkPurpose;
use mortise_identity::oauth::OAuthCompletion;
use mortise_identity::{account, signin};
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
        post("/v1/auth/resend-code", "Mail a new code, if one is awaited", resend_code)
            .takes::<Address>()
            .naming_an_account()
            .status(202),
        post("/v1/auth/forgot-password", "Mail a reset link, if there is such an account", forgot_password)
            .takes::<Address>()
            .naming_an_account()
            .status(202),
        post("/v1/auth/validate-token", "Check a mailed link's token without spending it", validate_link)
            .takes::<LinkToken>()
            .gives::<ValidLink>(),
        post("/v1/auth/reset-password", "Set a new password by a reset link", reset_password)
            .takes::<NewPassword>()
            .status(204),
        post("/v1/auth/set-password", "Set the password by an invitation", accept_invitation)
            .takes::<NewPassword>()
            .status(204),
    ]
}

pub fn accepted() -> Reply {
    json_as(StatusCode::ACCEPTED, json!({ "status": "accepted" }))
}

async fn resend_code(call: Arc<Call>, _: Anyone) -> Reply {
    let Address { email } = call.json()?;
    signin::resend_code::<OAuthCompletion>(&call.tenant, &email, &call.visitor).await?;
    accepted()
}

async fn forgot_password(call: Arc<Call>, _: Anyone) -> Reply {
    let Address { email } = call.json()?;
    account::forgot_password(&call.tenant, &email, &call.visitor).await?;
    accepted()
}

async fn validate_link(call: Arc<Call>, _: Anyone) -> Reply {
    let LinkToken { token } = call.json()?;
    let (purpose, email) = account::validate_link(&call.tenant, token.expose()).await?;
    json(ValidLink { valid: true, purpose, email })
}

async fn reset_password(call: Arc<Call>, _: Anyone) -> Reply {
    set_password(&call, LinkPurpose::Reset).await
}

async fn accept_invitation(call: Arc<Call>, _: Anyone) -> Reply {
    set_password(&call, LinkPurpose::Invitation).await
}

async fn set_password(call: &Call, purpose: LinkPurpose) -> Reply {
    let NewPassword { token, password } = call.json()?;
    no_content(account::set_password_by_link(&call.tenant, token.expose(), purpose, &password, &call.visitor).await?)
}
