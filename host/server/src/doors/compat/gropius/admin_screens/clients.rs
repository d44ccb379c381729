//! The screens for clients and their secrets.

use std::sync::Arc;

use mortise_admin::{AppClient, AppClientChange};
use mortise_identity::Result;
use mortise_model::{Client, Invalid, UserId, check_text, scope};
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{BackendAdmin, MASK};
use crate::doors::compat::gropius::acknowledgement;
use crate::http::reply::{created, json};
use crate::http::{Call, Reply, Route, delete, get, post, put};

pub fn routes() -> Vec<Route> {
    vec![
        get("/api/login/client", "The backend's clients", list),
        post("/api/login/client", "Create a client", create).takes::<GropiusClient>().status(201),
        get("/api/login/client/{id}", "One client, with its secrets and its user", read),
        put("/api/login/client/{id}", "Change a client", change).takes::<GropiusClient>(),
        delete("/api/login/client/{id}", "Delete a client", remove).status(200),
        post("/api/login/client/{id}/client-secret", "Add a secret", add_secret).status(201),
        delete("/api/login/client/{id}/client-secret/{fingerprint}", "Delete a secret", remove_secret).status(200),
    ]
}

/// What is left out stays as it is.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct GropiusClient {
    name: Option<String>,
    redirect_urls: Option<Vec<String>>,
    is_valid: Option<bool>,
    requires_secret: Option<bool>,
    /// Only `backend`.
    valid_scopes: Option<Vec<String>>,
    /// The user as whom it acts under `client_credentials`.
    #[serde(default, deserialize_with = "sent")]
    #[schema(value_type = Option<String>)]
    client_credential_flow_user: Option<Option<UserId>>,
}

/// Tells `null` from a field that is left out.
fn sent<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Option<UserId>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}

fn change_in_body(call: &Call) -> Result<AppClientChange> {
    let body: GropiusClient = call.json()?;
    let has_only_backend = body.valid_scopes.iter().flatten().all(|name| name == scope::BACKEND);
    Invalid::unless(has_only_backend, "validScopes", "may only have `backend`")?;
    if let Some(Some(user)) = &body.client_credential_flow_user {
        check_text("clientCredentialFlowUser", user.as_str(), 255)?;
    }
    Ok(AppClientChange {
        name: body.name,
        redirect_uris: body.redirect_urls,
        enabled: body.is_valid,
        public: body.requires_secret.map(|requires| !requires),
        acts_as: body.client_credential_flow_user,
    })
}

/// The screens hide internal clients.
fn describe(client: &Client, is_internal: bool) -> Value {
    json!({
        "id": client.id,
        "name": client.display_name(),
        "redirectUrls": client.redirect_uris,
        "isValid": client.enabled,
        "requiresSecret": !client.public,
        "isInternal": is_internal,
    })
}

fn describe_secret(id: &str) -> Value {
    let censored = format!("{}{MASK}", AppClient::start_of_secret(id));
    json!({ "censored": censored, "fingerprint": id })
}

async fn list(_: Arc<Call>, BackendAdmin(admin): BackendAdmin) -> Reply {
    json(admin.list_clients().iter().map(|view| describe(&view.client, !view.is_editable)).collect::<Value>())
}

async fn read(call: Arc<Call>, BackendAdmin(admin): BackendAdmin) -> Reply {
    let view = admin.get_client(&call.at("id").into())?;
    let mut reply = describe(&view.client, !view.is_editable);
    reply["censoredClientSecrets"] = view.secret_ids.iter().map(String::as_str).map(describe_secret).collect();
    if let Some(user) = &view.client.acts_as {
        reply["clientCredentialFlowUser"] = user.as_str().into();
    }
    json(reply)
}

async fn create(call: Arc<Call>, BackendAdmin(admin): BackendAdmin) -> Reply {
    let client = admin.create_client(change_in_body(&call)?).await?;
    created(describe(&client, false))
}

async fn change(call: Arc<Call>, BackendAdmin(admin): BackendAdmin) -> Reply {
    let client = admin.change_client(&call.at("id").into(), change_in_body(&call)?).await?;
    json(describe(&client, false))
}

async fn remove(call: Arc<Call>, BackendAdmin(admin): BackendAdmin) -> Reply {
    admin.delete_client(&call.at("id").into()).await?;
    json(acknowledgement(&call, "delete-client"))
}

async fn add_secret(call: Arc<Call>, BackendAdmin(admin): BackendAdmin) -> Reply {
    let new = admin.add_client_secret(&call.at("id").into()).await?;
    let mut reply = describe_secret(&new.id);
    reply["secretText"] = new.secret.into();
    created(reply)
}

async fn remove_secret(call: Arc<Call>, BackendAdmin(admin): BackendAdmin) -> Reply {
    admin.delete_client_secret(&call.at("id").into(), call.at("fingerprint")).await?;
    json(acknowledgement(&call, "delete-clientSecret"))
}
