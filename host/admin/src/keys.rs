//! Managing signing keys.

use mortise_identity::setup::KeyState;
use mortise_identity::{Result, Tenant, keys};
use mortise_model::permission::{KEYS_READ, KEYS_WRITE};
use mortise_model::{Event, KeyAlgorithm, Span, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Admin;

#[derive(Serialize, ToSchema)]
pub struct KeyView {
    /// The `kid`.
    pub id: String,
    pub algorithm: KeyAlgorithm,
    pub state: KeyState,
    pub created_at: Timestamp,
    pub active_at: Timestamp,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = Rotation)]
pub struct KeyRotation {
    /// How long the new keys are published before they sign; by default `keys.publish_ahead`.
    pub publish_ahead: Option<Span>,
}

impl Admin {
    pub fn list_keys(&self) -> Result<Vec<KeyView>> {
        self.caller.require(KEYS_READ)?;
        Ok(key_views(&self.tenant))
    }

    pub async fn rotate_keys(&self, rotation: &KeyRotation) -> Result<Vec<KeyView>> {
        self.caller.require(KEYS_WRITE)?;
        let delay = rotation.publish_ahead.unwrap_or(self.tenant.settings().keys.publish_ahead);
        keys::rotate(&self.tenant, delay, Event::KeyRotated.by(&self.caller)).await?;
        Ok(key_views(&self.tenant.reloaded().await?))
    }

    pub async fn withdraw_key(&self, id: &str) -> Result<()> {
        self.caller.require(KEYS_WRITE)?;
        keys::withdraw(&self.tenant, id, Event::KeyWithdrawn { key: id.to_owned() }.by(&self.caller)).await
    }
}

fn key_views(tenant: &Tenant) -> Vec<KeyView> {
    let ring = &tenant.setup.keys;
    let now = tenant.now();
    let views = ring.published(now).map(|key| KeyView {
        id: key.id.clone(),
        algorithm: key.algorithm,
        state: ring.state(key, now),
        created_at: key.created_at,
        active_at: key.active_at,
    });
    views.collect()
}
