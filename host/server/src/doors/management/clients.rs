//! Clients and their secrets.

use std::sync::Arc;

use mortise_admin::{Admin, ClientView, NewSecret};
use mortise_model::{Client, ClientId, Listing};

use crate::http::reply::{created, json, no_content};
use crate::http::{Call, Reply, Route, delete, get, patch, post};

pub fn routes() -> Vec<Route> {
    let clients = "/v1/admin/clients";
    let client = "/v1/admin/clients/{id}";
    let secrets = "/v1/admin/clients/{id}/secrets";
    let secret = "/v1/admin/clients/{id}/secrets/{secret}";
    vec![
        get(clients, "List clients", list_clients).query::<Listing>().gives_page::<ClientView>(),
        post(clients, "Create a client", create_client).takes::<Client>().gives::<ClientView>().status(201),
        get(client, "Read a client", read_client).gives::<ClientView>(),
        patch(client, "Change or disable a client", change_client).takes::<Client>().gives::<ClientView>(),
        delete(client, "Delete a client", delete_client),
        post(secrets, "Generate a further secret", add_secret).gives::<NewSecret>().status(201),
        delete(secret, "Delete a secret", delete_secret),
    ]
}

fn client_id(call: &Call) -> ClientId {
    call.at("id").into()
}

async fn list_clients(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.list_clients(&call.query()?)?)
}

async fn create_client(call: Arc<Call>, admin: Admin) -> Reply {
    created(admin.create_client(call.json()?).await?)
}

async fn read_client(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.get_client(&client_id(&call))?)
}

async fn change_client(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.change_client(&client_id(&call), call.json()?).await?)
}

async fn delete_client(call: Arc<Call>, admin: Admin) -> Reply {
    no_content(admin.delete_client(&client_id(&call)).await?)
}

async fn add_secret(call: Arc<Call>, admin: Admin) -> Reply {
    created(admin.add_client_secret(&client_id(&call)).await?)
}

async fn delete_secret(call: Arc<Call>, admin: Admin) -> Reply {
    no_content(admin.delete_client_secret(&client_id(&call), call.at("secret")).await?)
}
