//! What only the backend knows of the users of an installation that moves in.

use mortise_identity::{Result, Tenant};
use mortise_model::UserId;
use serde::Deserialize;
use serde_json::json;

use super::{LISTENER, ask};

#[derive(Deserialize)]
pub struct BackendUser {
    pub display_name: Option<String>,
    pub email: Option<String>,
    pub is_admin: bool,
}

/// Whether the table `gropius` has been applied to the tenant.
pub fn is_configured(tenant: &Tenant) -> bool {
    tenant.setup.listeners.contains(LISTENER)
}

pub async fn find(tenant: &Tenant, id: &str) -> Result<Option<BackendUser>> {
    ask(tenant, "/user", json!({ "id": id })).await
}

/// Has the plugin note the IMS users of someone's accounts, so that their tokens are given while the backend is away.
pub async fn remember_ims_users(tenant: &Tenant, user: &UserId) -> Result<()> {
    ask(tenant, "/remember", json!({ "id": user })).await
}
