//! What `users`, `groups` and `sessions` share.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Error, Result, host};

/// One page of a list.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Page<T> {
    /// It may be short, or empty, even if another page follows.
    pub items: Vec<T>,
    /// Pass it to get the next page. None on the last one.
    pub next_cursor: Option<String>,
}

pub(crate) fn perform<T: DeserializeOwned>(operation: &str, arguments: &Value) -> Result<T> {
    let arguments = arguments.to_string();
    let reply = host::operations::perform(operation, &arguments)?;
    serde_json::from_str(&reply).map_err(|error| Error::unavailable(format!("`{operation}` gave no result: {error}")))
}

/// As [`perform`], for what may not exist.
pub(crate) fn find<T: DeserializeOwned>(operation: &str, arguments: &Value) -> Result<Option<T>> {
    match perform(operation, arguments) {
        Ok(found) => Ok(Some(found)),
        Err(Error::NotFound(_)) => Ok(None),
        Err(error) => Err(error),
    }
}

pub(crate) fn to_json(value: &impl Serialize) -> Result<Value> {
    serde_json::to_value(value).map_err(|error| Error::refused(format!("it is no JSON: {error}")))
}
