//! Other issuers' key sets, cached.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use jsonwebtoken::jwk::Jwk;
use moka::sync::Cache;
use mortise_model::{JsonObject, Span, Timestamp};
use serde::Deserialize;
use tokio::sync::{Mutex, RwLock};
use url::Url;

use super::{Network, Reach};
use crate::contract::{Error, Request};

/// How long a key that its issuer has withdrawn may still be believed.
const MAX_AGE: Span = Span::minutes(10);
const FETCHES_A_MINUTE: usize = 5;
const MOST_KEYS: usize = 100;
const MOST_BYTES: usize = 128 * 1024;

/// By URL and by whether private addresses were open, so that a tenant never sees what only the operator may fetch.
pub(super) struct KeySets(Cache<(String, bool), Arc<KeySet>>);

impl Default for KeySets {
    fn default() -> Self {
        Self(Cache::builder().max_capacity(1000).time_to_idle(Duration::from_secs(3600)).build())
    }
}

#[derive(Default)]
struct KeySet {
    keys: RwLock<Option<(Timestamp, Arc<[Jwk]>)>>,
    /// When it was last fetched. Holding this is the right to fetch.
    fetches: Mutex<VecDeque<Timestamp>>,
}

impl KeySet {
    async fn fresh(&self, now: Timestamp) -> Option<Arc<[Jwk]>> {
        self.keys.read().await.clone().filter(|(fetched_at, _)| now < *fetched_at + MAX_AGE).map(|(_, keys)| keys)
    }
}

/// The keys of a set. RFC 7517 §5: those that cannot be understood are ignored.
pub(super) fn keys_of(set: &JsonObject) -> Option<Arc<[Jwk]>> {
    Some(set.get("keys")?.as_array()?.iter().filter_map(|key| Jwk::deserialize(key).ok()).take(MOST_KEYS).collect())
}

impl Network {
    /// The keys at a URL. They are fetched again if they lack `kid` (OIDC Core §10.1.1), but not so often that
    /// made-up tokens could flood the issuer.
    pub(super) async fn key_set(&self, url: &str, reach: &Reach, kid: Option<&str>) -> Result<Arc<[Jwk]>, Error> {
        reach.check_url(&Url::parse(url).map_err(|_| Error::Unavailable("the key set's URL is malformed".into()))?)?;
        let set = self.key_sets.0.get_with((url.to_owned(), reach.private_network), Arc::default);
        let has_kid = |keys: &Arc<[Jwk]>| kid.is_none() || keys.iter().any(|key| key.common.key_id.as_deref() == kid);
        if let Some(keys) = set.fresh(self.clock.now()).await.filter(has_kid) {
            return Ok(keys);
        }

        let mut fetches = set.fetches.lock().await;
        let now = self.clock.now();
        fetches.retain(|at| now < *at + Span::minutes(1));
        let may_fetch = fetches.len() < FETCHES_A_MINUTE;
        match set.fresh(now).await {
            Some(keys) if has_kid(&keys) || !may_fetch => return Ok(keys),
            None if !may_fetch => return Err(Error::Unavailable("the key set could not be fetched just now".into())),
            _ => fetches.push_back(now),
        }
        let headers = vec![("accept".to_owned(), "application/json".to_owned())];
        let request = Request { method: "GET".into(), url: url.into(), headers, body: vec![], extensions: vec![] };
        let response = self.send(reach, request).await?;
        if response.body.len() > MOST_BYTES {
            return Err(Error::Unavailable(format!("the key set has more than {MOST_BYTES} bytes")));
        }
        let document = serde_json::from_slice(&response.body).ok().filter(|_| response.status == 200);
        let keys = document.as_ref().and_then(keys_of).ok_or_else(|| {
            Error::Unavailable(format!("the key set's URL answered with status {} and no key set", response.status))
        })?;
        *set.keys.write().await = Some((now, keys.clone()));
        Ok(keys)
    }
}
