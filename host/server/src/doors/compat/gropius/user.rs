//! The caller and their identities, which Gropius calls login data.

use std::sync::Arc;

use mortise_identity::account;
use mortise_identity::identities::{self, IdentityView};
use mortise_model::IdentityState;
use serde_json::{Value, json};

use super::acknowledgement;
use crate::http::guards::User;
use crate::http::reply::json;
use crate::http::{Call, Reply, Route, delete, get};

pub fn routes() -> Vec<Route> {
    vec![
        get("/login/user/self", "The caller", read_user),
        get("/login/user/self/loginData", "The caller's identities", list_login_data),
        delete("/login/user/self/loginData/{id}", "Unlink an identity", delete_login_data).status(200),
    ]
}

async fn read_user(_: Arc<Call>, User(caller): User) -> Reply {
    let (account, _) = caller.person()?;
    let user = &account.user;
    json(json!({
        "id": user.id,
        "neo4jId": user.id,
        "username": user.username,
        "displayName": user.display_name,
        "email": user.email,
        "revokeTokensBefore": null,
    }))
}

async fn list_login_data(call: Arc<Call>, User(caller): User) -> Reply {
    let views = identities::view_identities(&call.tenant, caller.user_id()?).await?;
    json(views.iter().map(describe_identity).collect::<Value>())
}

fn describe_identity(view: &IdentityView) -> Value {
    let state = if view.identity.state == IdentityState::Valid { "VALID" } else { "BLOCKED" };
    json!({
        "id": view.identity.id,
        "state": state,
        "expires": null,
        "strategyInstance": view.identity.instance,
        "vault": view.vault,
    })
}

async fn delete_login_data(call: Arc<Call>, User(caller): User) -> Reply {
    account::unlink_identity(&call.tenant, &caller, &call.at("id").into()).await?;
    json(acknowledgement(&call, "delete-loginData"))
}
