//! Keeps the provider's metadata, so that a sign-in rarely fetches it and outlasts an outage of its URL.

use mortise_sdk::http::Request;
use mortise_sdk::log::{self, Level};
use mortise_sdk::prelude::*;
use mortise_sdk::{clock, storage};

use crate::provider::Provider;
use crate::{Config, storage_key};

const REFRESH_SECONDS: u64 = 60 * 60;
/// Anyone can send a response that fails to verify, and an outage must not slow every sign-in down.
const RETRY_SECONDS: u64 = 60;
/// How long a copy serves while the URL fails. A certificate that has been withdrawn must not be trusted for ever.
const KEEP_SECONDS: u32 = 14 * 24 * 60 * 60;

#[derive(Serialize, Deserialize)]
struct Kept {
    provider: Provider,
    fetched_at: u64,
    tried_at: u64,
}

impl Kept {
    fn may_serve(&self, now: u64) -> bool {
        now < self.fetched_at + u64::from(KEEP_SECONDS) && !self.provider.has_expired()
    }
}

pub fn provider(config: &Config) -> Result<Provider> {
    no_older_than(config, REFRESH_SECONDS)
}

/// For a message that the known certificates do not verify, since the provider may have a new one.
pub fn latest_provider(config: &Config) -> Result<Provider> {
    no_older_than(config, RETRY_SECONDS)
}

fn no_older_than(config: &Config, seconds: u64) -> Result<Provider> {
    let Some(url) = &config.metadata_url else {
        let text = config.metadata.as_deref().unwrap_or_default();
        return Provider::parse(config, text).map_err(|cause| Error::bad_configuration("metadata", cause));
    };

    let now = clock::now();
    let key = storage_key("metadata", &[url, config.provider_entity_id.as_deref().unwrap_or_default()]);
    let mut kept = storage::get_json::<Kept>(&key).filter(|copy| copy.may_serve(now));
    if let Some(copy) = kept.take_if(|copy| now < copy.fetched_at + seconds || now < copy.tried_at + RETRY_SECONDS) {
        return Ok(copy.provider);
    }

    let copy = match (fetch(config, url), kept) {
        (Ok(provider), _) => Kept { provider, fetched_at: now, tried_at: now },
        (Err(error), Some(copy)) => {
            log::write(Level::Warn, &format!("the metadata was not refreshed, so its last copy serves: {error:?}"));
            Kept { tried_at: now, ..copy }
        }
        (Err(error), None) => return Err(error),
    };
    storage::set_json(&key, &copy, KEEP_SECONDS)?;
    Ok(copy.provider)
}

fn fetch(config: &Config, url: &str) -> Result<Provider> {
    let response = Request::get(url).send()?.success()?;
    if url.starts_with("https://") && response.url.starts_with("http://") {
        return Err(Error::bad_configuration("metadata_url", "redirects to a URL without TLS"));
    }

    let unusable = |cause: String| Error::bad_configuration("metadata_url", format!("gives a document that {cause}"));
    let text = str::from_utf8(&response.body).map_err(|_| unusable("is not UTF-8".to_owned()))?;
    let provider = Provider::parse(config, text).map_err(unusable)?;
    if provider.has_expired() {
        return Err(unusable("is past its `validUntil`".to_owned()));
    }
    Ok(provider)
}
