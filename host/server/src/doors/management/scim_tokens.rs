//! SCIM tokens, and what is handed to them.

use std::sync::Arc;

use mortise_admin::{Admin, IssuedScimToken, NewScimToken, ScimTokenChange, ScimTokens};
use mortise_identity::Result;
use mortise_model::{Listing, ScimKind, ScimToken};

use super::organizations::Manager;
use crate::http::guards::Guard;
use crate::http::reply::{created, json, no_content};
use crate::http::{Call, Reply, Route, delete, get, patch, post, put};

pub fn routes() -> Vec<Route> {
    let user = "/v1/admin/scim-tokens/{token}/users/{user}";
    let group = "/v1/admin/scim-tokens/{token}/groups/{group}";
    let mut routes = vec![
        put(user, "Hand a user to a SCIM token", hand_user).status(204),
        delete(user, "Take a user back from a SCIM token", take_user_back),
        put(group, "Hand a group to a SCIM token", hand_group).status(204),
        delete(group, "Take a group back from a SCIM token", take_group_back),
        post("/v1/admin/scim-tokens/{token}/release", "Take back all that a SCIM token holds", release).status(204),
    ];
    routes.extend(token_routes("/v1/admin/scim-tokens"));
    routes.extend(token_routes("/v1/admin/organizations/{id}/scim-tokens"));
    routes
}

fn token_routes(all: &str) -> Vec<Route> {
    let one = format!("{all}/{{token}}");
    vec![
        get(all, "List SCIM tokens", list).query::<Listing>().gives_page::<ScimToken>(),
        post(all, "Create a SCIM token", create).takes::<NewScimToken>().gives::<IssuedScimToken>().status(201),
        get(&one, "Read a SCIM token", read).gives::<ScimToken>(),
        patch(&one, "Change a SCIM token", change).takes::<ScimTokenChange>().gives::<ScimToken>(),
        delete(&one, "Revoke a SCIM token", revoke),
        post(&format!("{one}/rotate"), "Rotate a SCIM token", rotate).gives::<IssuedScimToken>(),
    ]
}

/// Those of the organization that the path names, or else all.
struct Tokens(ScimTokens);

impl Guard for Tokens {
    const SCHEME: Option<&str> = Some("admin");

    async fn admit(call: &Call) -> Result<Self> {
        if call.at("id").is_empty() {
            return <Admin as Guard>::admit(call).await?.scim_tokens().map(Self);
        }
        let Manager(organization) = Manager::admit(call).await?;
        Ok(Self(organization.scim_tokens()))
    }
}

async fn list(call: Arc<Call>, Tokens(tokens): Tokens) -> Reply {
    json(tokens.list(&call.query()?).await?)
}

async fn create(call: Arc<Call>, Tokens(tokens): Tokens) -> Reply {
    created(tokens.create(call.json()?).await?)
}

async fn read(call: Arc<Call>, Tokens(tokens): Tokens) -> Reply {
    json(tokens.get(call.at("token")).await?)
}

async fn change(call: Arc<Call>, Tokens(tokens): Tokens) -> Reply {
    json(tokens.change(call.at("token"), call.json()?).await?)
}

async fn revoke(call: Arc<Call>, Tokens(tokens): Tokens) -> Reply {
    no_content(tokens.revoke(call.at("token")).await?)
}

async fn rotate(call: Arc<Call>, Tokens(tokens): Tokens) -> Reply {
    json(tokens.rotate(call.at("token")).await?)
}

async fn release(call: Arc<Call>, admin: Admin) -> Reply {
    no_content(admin.scim_tokens()?.release_all(call.at("token")).await?)
}

async fn hand_user(call: Arc<Call>, admin: Admin) -> Reply {
    no_content(admin.scim_tokens()?.hand_user(call.at("token"), &call.at("user").into()).await?)
}

async fn take_user_back(call: Arc<Call>, admin: Admin) -> Reply {
    no_content(admin.scim_tokens()?.take_back(call.at("token"), ScimKind::User, call.at("user")).await?)
}

async fn hand_group(call: Arc<Call>, admin: Admin) -> Reply {
    no_content(admin.scim_tokens()?.hand_group(call.at("token"), &call.at("group").into()).await?)
}

async fn take_group_back(call: Arc<Call>, admin: Admin) -> Reply {
    no_content(admin.scim_tokens()?.take_back(call.at("token"), ScimKind::Group, call.at("group")).await?)
}
