//! A key-value store that is private to the instance and shared by all nodes. Every entry expires. Needs
//! [`Capability::Storage`](crate::Capability).

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use crate::host::storage::{get, increment, set, take};
use crate::{Error, Result};

/// What [`set_json`] has stored. A value of another shape, such as from an earlier version, counts as absent.
pub fn get_json<T: DeserializeOwned>(key: &str) -> Option<T> {
    serde_json::from_slice(&get(key)?).ok()
}

/// Stores a value as JSON, in place of any earlier one.
pub fn set_json(key: &str, value: &impl Serialize, ttl_seconds: u32) -> Result<()> {
    let json = serde_json::to_vec(value).map_err(|error| Error::unavailable(format!("a stored value: {error}")))?;
    set(key, &json, ttl_seconds);
    Ok(())
}

/// As [`get_json`], but removes the entry. Of several callers, exactly one gets it.
pub fn take_json<T: DeserializeOwned>(key: &str) -> Option<T> {
    serde_json::from_slice(&take(key)?).ok()
}
