//! The caller's own organizations.

use std::sync::Arc;

use mortise_identity::directory::organizations::JoinedOrganization;
use mortise_identity::{account, confinement};
use mortise_model::{Page, Secret};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::http::guards::User;
use crate::http::reply::{json, no_content};
use crate::http::{Call, Reply, Route, delete, get, post};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct InvitationToken {
    /// From the link in the mail.
    token: Secret,
}

pub fn routes() -> Vec<Route> {
    vec![
        get("/v1/auth/organizations", "List the caller's organizations", list).gives_page::<JoinedOrganization>(),
        delete("/v1/auth/organizations/{id}", "Leave an organization", leave),
        post("/v1/auth/accept-invitation", "Join an organization", accept).takes::<InvitationToken>().status(204),
    ]
}

async fn list(call: Arc<Call>, User(caller): User) -> Reply {
    json(Page::whole(confinement::own_organizations(&call.tenant, &caller).await?))
}

async fn leave(call: Arc<Call>, User(caller): User) -> Reply {
    no_content(account::leave_organization(&call.tenant, &caller, &call.at("id").into()).await?)
}

async fn accept(call: Arc<Call>, User(caller): User) -> Reply {
    let InvitationToken { token } = call.json()?;
    no_content(account::accept_invitation(&call.tenant, &caller, token.expose()).await?)
}
