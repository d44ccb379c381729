//! A cache of other issuers' JWK Sets (RFC 7517 §5).

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use jsonwebtoken::jwk::Jwk;
use moka::sync::Cache;
use mortise_model::{JsonObject, Span, Timestamp};
use serde::Deserialize;
use tokio::sync::{Mutex, RwLock};
use tracing::Instrument;
use url::Url;

use crate::{EgressPolicy, Error, Network, Request};

/// How long a fetched set is used, and so how long a key that its issuer has withdrawn may still be accepted.
const MAX_AGE: Span = Span::minutes(10);
const MAX_FETCHES_PER_MINUTE: usize = 5;
/// URLs are limited because the cache keeps them in memory.
const MAX_URL_BYTES: usize = 4096;
const MAX_KEYS: usize = 100;
const MAX_SET_BYTES: usize = 128 * 1024;

pub(crate) struct KeySetCache(Cache<CacheKey, Arc<CacheEntry>>);

/// The egress policy is part of the key, so that a tenant never sees what only the operator may fetch, and so that a
/// caller who may not follow the URL's redirect cannot use up the fetches of one who may.
#[derive(PartialEq, Eq, Hash)]
struct CacheKey {
    url: String,
    hosts: Vec<String>,
    private_network: bool,
}

#[derive(Default)]
struct CacheEntry {
    latest: RwLock<Option<FetchedKeys>>,
    /// When the recent fetches began. A fetch holds this lock, so only one runs at a time.
    recent_fetches: Arc<Mutex<VecDeque<Timestamp>>>,
}

struct FetchedKeys {
    keys: Arc<[Jwk]>,
    fetched_at: Timestamp,
}

impl Default for KeySetCache {
    fn default() -> Self {
        // Eviction only frees memory. `MAX_AGE`, on the network's clock, decides whether keys are used.
        Self(Cache::builder().max_capacity(1000).time_to_idle(Duration::from_secs(3600)).build())
    }
}

impl KeySetCache {
    fn entry(&self, url: &str, policy: &EgressPolicy) -> Arc<CacheEntry> {
        let key = CacheKey {
            url: url.to_owned(),
            hosts: policy.hosts.iter().map(ToString::to_string).collect(),
            private_network: policy.private_network,
        };
        self.0.get_with(key, Arc::default)
    }
}

impl CacheEntry {
    async fn fresh_keys(&self, now: Timestamp) -> Option<Arc<[Jwk]>> {
        let latest = self.latest.read().await;
        match &*latest {
            Some(fetched) if now < fetched.fetched_at + MAX_AGE => Some(fetched.keys.clone()),
            _ => None,
        }
    }
}

impl Network {
    /// The keys at a URL. They are fetched again if they lack `kid` (OIDC Core §10.1.1), but not so often that
    /// made-up tokens could flood the issuer.
    pub(crate) async fn key_set(
        self: &Arc<Self>,
        url: &str,
        policy: &EgressPolicy,
        kid: Option<&str>,
    ) -> Result<Arc<[Jwk]>, Error> {
        check_key_set_url(url, policy)?;

        let entry = self.key_sets.entry(url, policy);
        if let Some(keys) = entry.fresh_keys(self.clock.now()).await
            && has_key(&keys, kid)
        {
            return Ok(keys);
        }

        let mut recent_fetches = entry.recent_fetches.clone().lock_owned().await;
        let now = self.clock.now();
        recent_fetches.retain(|began_at| now < *began_at + Span::minutes(1));
        let is_rate_limited = recent_fetches.len() >= MAX_FETCHES_PER_MINUTE;

        // Another caller may have fetched the keys while this one waited for the lock.
        if let Some(keys) = entry.fresh_keys(now).await
            && (has_key(&keys, kid) || is_rate_limited)
        {
            return Ok(keys);
        }
        if is_rate_limited {
            return Err(Error::Unavailable("the key set could not be fetched just now".into()));
        }
        recent_fetches.push_back(now);

        // The fetch counts against the rate limit, so it runs in its own task and finishes even if the caller gives up.
        let network = self.clone();
        let url = url.to_owned();
        let policy = policy.clone();
        let fetch = async move {
            let _lock = recent_fetches;
            let keys = network.fetch_keys(&url, &policy).await?;
            *entry.latest.write().await = Some(FetchedKeys { keys: keys.clone(), fetched_at: now });
            Ok::<_, Error>(keys)
        };
        let joined = tokio::spawn(fetch.in_current_span()).await;
        joined.map_err(|_| Error::Unavailable("the fetch of the key set was cut short".into()))?
    }

    async fn fetch_keys(&self, url: &str, policy: &EgressPolicy) -> Result<Arc<[Jwk]>, Error> {
        let request = Request {
            method: "GET".to_owned(),
            url: url.to_owned(),
            headers: vec![("accept".to_owned(), "application/json".to_owned())],
            body: Vec::new(),
        };
        let response = self.send(policy, request).await?;
        if response.body.len() > MAX_SET_BYTES {
            return Err(Error::Unavailable(format!("the key set has more than {MAX_SET_BYTES} bytes")));
        }

        if response.status == 200
            && let Ok(document) = serde_json::from_slice::<JsonObject>(&response.body)
            && let Some(keys) = parse_key_set(&document)
        {
            return Ok(keys);
        }
        Err(Error::Unavailable(format!("the key set's URL answered with status {} and no key set", response.status)))
    }
}

/// The keys of a set. RFC 7517 §5: those that cannot be understood are ignored.
pub(crate) fn parse_key_set(set: &JsonObject) -> Option<Arc<[Jwk]>> {
    let keys = set.get("keys")?.as_array()?;
    Some(keys.iter().filter_map(|key| Jwk::deserialize(key).ok()).take(MAX_KEYS).collect())
}

fn check_key_set_url(url: &str, policy: &EgressPolicy) -> Result<(), Error> {
    if url.len() > MAX_URL_BYTES {
        return Err(Error::Unavailable(format!("the key set's URL has more than {MAX_URL_BYTES} bytes")));
    }
    let url = Url::parse(url).map_err(|_| Error::Unavailable("the key set's URL is malformed".into()))?;
    policy.check_url(&url)
}

/// Whether the set has the key that a token names. Any set will do for a token that names none.
fn has_key(keys: &[Jwk], kid: Option<&str>) -> bool {
    kid.is_none() || keys.iter().any(|key| key.common.key_id.as_deref() == kid)
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
    use tokio::net::{TcpListener, TcpStream};

    use super::*;

    /// An issuer's socket, the URL of its keys, and a policy that allows that URL.
    async fn issuer() -> (TcpListener, String, EgressPolicy) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/keys", listener.local_addr().unwrap());
        let private_network = true;
        let policy = EgressPolicy::for_url(&url, private_network);
        (listener, url, policy)
    }

    async fn answer(stream: TcpStream, status: u16) {
        let mut lines = BufReader::new(stream).lines();
        while lines.next_line().await.unwrap().is_some_and(|line| !line.is_empty()) {}

        let body = r#"{"keys":[]}"#;
        let reply = format!("HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}", body.len());
        lines.into_inner().into_inner().write_all(reply.as_bytes()).await.unwrap();
    }

    #[tokio::test]
    async fn a_fetch_outlives_its_caller() {
        let (network, _) = Network::for_tests();
        let (listener, url, policy) = issuer().await;
        let (stream, _) = tokio::select! {
            accepted = listener.accept() => accepted.unwrap(),
            _ = network.key_set(&url, &policy, None) => panic!("the issuer has not answered yet"),
        };

        drop(listener);
        answer(stream, 200).await;
        network.key_set(&url, &policy, None).await.unwrap();
    }

    #[tokio::test]
    async fn each_policy_has_its_own_rate_limit() {
        let (network, _) = Network::for_tests();
        let (listener, url, mut policy) = issuer().await;
        tokio::spawn(async move {
            for status in [500; MAX_FETCHES_PER_MINUTE].into_iter().chain([200]) {
                answer(listener.accept().await.unwrap().0, status).await;
            }
        });

        for _ in 0..=MAX_FETCHES_PER_MINUTE {
            assert!(network.key_set(&url, &policy, None).await.is_err());
        }
        policy.hosts.insert("keys.example".parse().unwrap());
        network.key_set(&url, &policy, None).await.unwrap();
    }

    #[tokio::test]
    async fn cached_keys_age_on_the_injected_clock() {
        let (network, clock) = Network::for_tests();
        let (listener, url, policy) = issuer().await;
        tokio::spawn(async move {
            for status in [200, 500] {
                answer(listener.accept().await.unwrap().0, status).await;
            }
        });
        network.key_set(&url, &policy, None).await.unwrap();

        clock.advance(Span::minutes(9));
        network.key_set(&url, &policy, None).await.unwrap();

        clock.advance(Span::minutes(1));
        let error = network.key_set(&url, &policy, None).await.unwrap_err();
        assert!(error.to_string().contains("status 500"), "{error}");
    }
}
