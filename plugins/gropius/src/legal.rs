//! The backend's legal texts. Sign-in pages show them, and must not wait for the backend each time.

use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::{self, Value, json};
use mortise_sdk::storage;

use crate::ims_users::YEAR;
use crate::{Config, backend};

const FRESH: &str = "legal/fresh";
const FRESH_SECONDS: u32 = 300;
const RETRY_SECONDS: u32 = 30;
const PARTS: &str = "legal/parts";
/// A privacy policy can be longer than one value of the storage.
const PART_BYTES: usize = 60_000;

/// Each has an `id`, a `label` and a `text`. The lowest priority comes first, as in Gropius's front end.
pub fn texts(config: &Config) -> Result<Vec<Value>> {
    if storage::get(FRESH).is_some() {
        return Ok(stored().unwrap_or_default());
    }

    // Set first, so that a backend that hangs holds up only this page.
    storage::set(FRESH, b"asked", RETRY_SECONDS);
    let mut texts = match backend::legal_information(config) {
        Ok(texts) => texts,
        Err(error) => return stored().ok_or(error),
    };
    texts.sort_by_key(|text| text["priority"].as_i64());
    store(&texts)?;
    storage::set(FRESH, b"answered", FRESH_SECONDS);
    Ok(texts)
}

fn store(texts: &[Value]) -> Result<()> {
    let bytes = json!(texts).to_string().into_bytes();
    for (index, part) in bytes.chunks(PART_BYTES).enumerate() {
        storage::set(&format!("legal/{index}"), part, YEAR);
    }
    storage::set_json(PARTS, &bytes.len().div_ceil(PART_BYTES), YEAR)
}

fn stored() -> Option<Vec<Value>> {
    let mut bytes = Vec::new();
    for index in 0..storage::get_json::<usize>(PARTS)? {
        bytes.extend(storage::get(&format!("legal/{index}"))?);
    }
    serde_json::from_slice(&bytes).ok()
}
