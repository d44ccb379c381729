//! A tenant's signing keys, and where each is in its life.

use mortise_model::{KeyAlgorithm, Span, Timestamp};
use serde::Serialize;
use serde_json::{Value, json};

use super::SigningKey;
use crate::{Error, Result};

/// Where a key is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum KeyState {
    /// Published, so that verifiers have it before the first token.
    Upcoming,
    Signing,
    /// Published until its last token expires.
    Retiring,
    Expired,
}

/// The keys, in the order in which they take over.
pub struct KeyRing(Vec<SigningKey>);

impl KeyRing {
    /// Nodes hear of a new key within a second, and their clocks differ a little.
    const SLACK: Span = Span::secs(5);

    pub(super) fn new(keys: Vec<SigningKey>) -> Self {
        Self(keys)
    }

    pub fn iter(&self) -> std::slice::Iter<'_, SigningKey> {
        self.0.iter()
    }

    pub fn state(&self, key: &SigningKey, now: Timestamp) -> KeyState {
        let same_algorithm = self.iter().filter(|other| other.algorithm == key.algorithm);
        let is_oldest = same_algorithm.clone().next().is_some_and(|oldest| oldest.id == key.id);
        // The oldest key signs even on a node whose clock is behind that of the node that made it.
        if now < key.active_at && !is_oldest {
            return KeyState::Upcoming;
        }

        let successor = same_algorithm.skip_while(|other| other.id != key.id).nth(1);
        match successor.map(|successor| successor.active_at) {
            Some(replaced_at) if now >= replaced_at + key.longest_token + Self::SLACK => KeyState::Expired,
            Some(replaced_at) if now >= replaced_at => KeyState::Retiring,
            _ => KeyState::Signing,
        }
    }

    pub fn published(&self, now: Timestamp) -> impl Iterator<Item = &SigningKey> {
        self.0.iter().filter(move |key| self.state(key, now) != KeyState::Expired)
    }

    pub fn signing(&self, algorithm: KeyAlgorithm, now: Timestamp) -> Result<&SigningKey> {
        let key = self.0.iter().find(|key| key.algorithm == algorithm && self.state(key, now) == KeyState::Signing);
        key.ok_or_else(|| Error::internal(format!("the tenant has no {} key", algorithm.name())))
    }

    /// The JSON Web Key Set (RFC 7517 §5).
    pub fn jwks(&self, now: Timestamp) -> Value {
        json!({ "keys": self.published(now).map(SigningKey::jwk).collect::<Vec<_>>() })
    }
}
