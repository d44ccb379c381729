//! The extension with which a plugin has a form wait for one of its routes.

use serde::Deserialize;

pub(crate) const EXTENSION: &str = "wait";
pub(crate) const MALFORMED: &str = "its `wait` needs a `key` and a `timeout` in seconds";

/// The extension as a plugin writes it.
#[derive(Deserialize)]
pub(crate) struct AskedWait {
    pub(crate) key: String,
    pub(crate) timeout: u32,
}
