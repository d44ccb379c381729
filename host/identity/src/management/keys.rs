use mortise_model::permission::{KEYS_READ, KEYS_WRITE};
use mortise_model::{KeyAlgorithm, Span, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::keys::KeyState;
use crate::{Caller, Result, Tenant};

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
pub struct Rotation {
    /// How long the new keys are published before they sign; by default `keys.publish_ahead`.
    pub publish_ahead: Option<Span>,
}

impl Tenant {
    fn key_views(&self) -> Vec<KeyView> {
        let (ring, now) = (&self.setup.keys, self.now());
        let views = ring.published(now).map(|key| KeyView {
            id: key.id.clone(),
            algorithm: key.algorithm,
            state: ring.state(key, now),
            created_at: key.created_at,
            active_at: key.active_at,
        });
        views.collect()
    }

    pub fn list_keys(&self, caller: &Caller) -> Result<Vec<KeyView>> {
        caller.require(KEYS_READ).map(|()| self.key_views())
    }

    pub async fn rotate_keys_now(&self, caller: &Caller, rotation: &Rotation) -> Result<Vec<KeyView>> {
        caller.require(KEYS_WRITE)?;
        let delay = rotation.publish_ahead.unwrap_or(self.settings().keys.publish_ahead);
        self.rotate_keys(delay, self.act("key.rotated", caller)).await?;
        Ok(self.reloaded().await?.key_views())
    }

    pub async fn withdraw_key_now(&self, caller: &Caller, id: &str) -> Result<()> {
        caller.require(KEYS_WRITE)?;
        self.withdraw_key(id, self.act("key.withdrawn", caller).with("key", id)).await
    }
}
