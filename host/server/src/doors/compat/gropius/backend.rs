//! The door's only way to the Gropius backend: the routes of the plugin, called from inside the host.

pub mod people;

use mortise_identity::plugins::{self, routes};
use mortise_identity::{Error, ErrorKind, Result, Tenant};
use mortise_model::{InstanceId, Locale, UserId};
use mortise_sandbox::contract::RouteRequest;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// The events after which the plugin links IMS users.
pub const LISTENER_EVENTS: [&str; 4] = ["user.created", "identity.linked", "signin.succeeded", "sync_api.linked"];
pub const PLUGIN_PERMISSIONS: [&str; 1] = ["users:read"];
/// The table sets this key of the plugin to true, beside `url` and `token`. Without it the hook makes no admins, and
/// leaves the users of the file and of imports alone.
pub const PLUGIN_MODE_KEY: &str = "login_service";

/// The listener serves the routes, and not the hook, because its storage knows the IMS users that it has linked.
const LISTENER: &str = "gropius";

/// One of the backend's legal texts, such as its imprint. The text is Markdown.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LegalText {
    pub id: String,
    pub label: String,
    pub text: String,
}

/// The kind of a tracker, which decides the shape in which a worker needs its token.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Tracker {
    Github,
    JiraCloud,
    JiraDataCenter,
}

/// An account at an instance, which an IMS user stands for.
#[derive(Deserialize)]
pub struct TrackerAccount {
    pub instance: InstanceId,
    pub subject: String,
    pub tracker: Tracker,
    /// Spelt as the IMS has it.
    pub url: String,
}

/// False also for someone whom the backend does not know. It is asked each time.
pub async fn is_admin(tenant: &Tenant, user: &UserId) -> Result<bool> {
    ask(tenant, "/is-admin", json!({ "id": user })).await
}

/// In the front end's order. The plugin asks the backend every five minutes, and keeps its last answer.
pub async fn legal_information(tenant: &Tenant) -> Result<Vec<LegalText>> {
    ask(tenant, "/legal-information", json!({})).await
}

/// The accounts that an IMS user could have here. While the backend is away, its last answer serves.
pub async fn accounts_of(tenant: &Tenant, ims_user: &str) -> Result<Vec<TrackerAccount>> {
    let question = about_ims_user(tenant, ims_user).await;
    match ask(tenant, "/accounts", question.clone()).await {
        Ok(accounts) => Ok(accounts),
        // A call of its own, since a backend that hangs uses up the time of the first.
        Err(_) => ask(tenant, "/remembered-accounts", question).await,
    }
}

/// Links an IMS user to whoever has their account, and returns whether someone has. While the backend is away, the
/// link is left to the listener, which makes it after the event `sync_api.linked`.
pub async fn link(tenant: &Tenant, ims_user: &str) -> Result<bool> {
    let question = about_ims_user(tenant, ims_user).await;
    match ask(tenant, "/link", question.clone()).await {
        Ok(is_linked) => Ok(is_linked),
        Err(_) => ask(tenant, "/link-later", question).await,
    }
}

/// A plugin cannot list instances, so the question names those that sync.
async fn about_ims_user(tenant: &Tenant, ims_user: &str) -> Value {
    let mut instances = Vec::new();
    for instance in plugins::active_instances(tenant).await {
        if instance.switches().sync {
            instances.push(json!({ "id": instance.id, "authority": instance.authority() }));
        }
    }
    json!({ "id": ims_user, "instances": instances })
}

async fn ask<T: DeserializeOwned>(tenant: &Tenant, path: &str, question: Value) -> Result<T> {
    let record = tenant.setup.listeners.get(LISTENER).ok_or_else(unavailable)?;
    let request = RouteRequest {
        config: String::new(),
        method: "POST".to_owned(),
        path: path.to_owned(),
        query: String::new(),
        headers: Vec::new(),
        body: question.to_string().into_bytes(),
        extensions: Vec::new(),
    };

    // The sandbox has logged the cause of a failure.
    let call = Box::pin(routes::serve_internally(tenant, &record.value, request, Locale::default()));
    let response = call.await.map_err(|_| unavailable())?;
    if response.status != 200 {
        return Err(unavailable());
    }
    serde_json::from_slice(&response.body).map_err(Error::internal)
}

fn unavailable() -> Error {
    ErrorKind::Unavailable.because("The Gropius backend is unavailable.")
}
