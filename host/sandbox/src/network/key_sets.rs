//! Other issuers' key sets, cached.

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

use super::{Network, Reach};
use crate::contract::{Error, Request};

/// How long a key that its issuer has withdrawn may still be believed.
const MAX_AGE: Span = Span::minutes(10);
const FETCHES_A_MINUTE: usize = 5;
/// The cache keeps each URL.
const URL_BYTES: usize = 4096;
const MOST_KEYS: usize = 100;
const MOST_BYTES: usize = 128 * 1024;

/// By URL and by reach, so that a tenant never sees what only the operator may fetch, and so that a caller who may
/// not follow the URL's redirect cannot use up the fetches of one who may.
pub(super) struct KeySets(Cache<Source, Arc<KeySet>>);

#[derive(PartialEq, Eq, Hash)]
struct Source {
    url: String,
    hosts: Vec<String>,
    private_network: bool,
}

impl Default for KeySets {
    fn default() -> Self {
        Self(Cache::builder().max_capacity(1000).time_to_idle(Duration::from_secs(3600)).build())
    }
}

#[derive(Default)]
struct KeySet {
    keys: RwLock<Option<(Timestamp, Arc<[Jwk]>)>>,
    /// When it was last fetched. Holding this is the right to fetch.
    fetches: Arc<Mutex<VecDeque<Timestamp>>>,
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
    pub(super) async fn key_set(
        self: &Arc<Self>,
        url: &str,
        reach: &Reach,
        kid: Option<&str>,
    ) -> Result<Arc<[Jwk]>, Error> {
        if url.len() > URL_BYTES {
            return Err(Error::Unavailable(format!("the key set's URL has more than {URL_BYTES} bytes")));
        }
        reach.check_url(&Url::parse(url).map_err(|_| Error::Unavailable("the key set's URL is malformed".into()))?)?;
        let hosts = reach.hosts.iter().map(ToString::to_string).collect();
        let source = Source { url: url.to_owned(), hosts, private_network: reach.private_network };
        let set = self.key_sets.0.get_with(source, Arc::default);
        let has_kid = |keys: &Arc<[Jwk]>| kid.is_none() || keys.iter().any(|key| key.common.key_id.as_deref() == kid);
        if let Some(keys) = set.fresh(self.clock.now()).await.filter(has_kid) {
            return Ok(keys);
        }

        let mut fetches = set.fetches.clone().lock_owned().await;
        let now = self.clock.now();
        fetches.retain(|at| now < *at + Span::minutes(1));
        let may_fetch = fetches.len() < FETCHES_A_MINUTE;
        match set.fresh(now).await {
            Some(keys) if has_kid(&keys) || !may_fetch => return Ok(keys),
            None if !may_fetch => return Err(Error::Unavailable("the key set could not be fetched just now".into())),
            _ => fetches.push_back(now),
        }
        // The fetch has been counted, so it must not end with a caller who gives up.
        let (network, url, reach) = (self.clone(), url.to_owned(), reach.clone());
        let fetch = async move {
            let _right_to_fetch = fetches;
            let keys = network.fetch_keys(&url, &reach).await?;
            *set.keys.write().await = Some((now, keys.clone()));
            Ok::<_, Error>(keys)
        };
        let joined = tokio::spawn(fetch.in_current_span()).await;
        joined.map_err(|_| Error::Unavailable("the fetch of the key set was cut short".into()))?
    }

    async fn fetch_keys(&self, url: &str, reach: &Reach) -> Result<Arc<[Jwk]>, Error> {
        let headers = vec![("accept".to_owned(), "application/json".to_owned())];
        let request = Request { method: "GET".into(), url: url.into(), headers, body: vec![], extensions: vec![] };
        let response = self.send(reach, request).await?;
        if response.body.len() > MOST_BYTES {
            return Err(Error::Unavailable(format!("the key set has more than {MOST_BYTES} bytes")));
        }
        let document = serde_json::from_slice(&response.body).ok().filter(|_| response.status == 200);
        document.as_ref().and_then(keys_of).ok_or_else(|| {
            Error::Unavailable(format!("the key set's URL answered with status {} and no key set", response.status))
        })
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
    use tokio::net::{TcpListener, TcpStream};

    use super::*;

    async fn issuer() -> (TcpListener, String) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/keys", listener.local_addr().unwrap());
        (listener, url)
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
        let (network, (listener, url)) = (Network::example(), issuer().await);
        let reach = Reach::only(&url, true);
        let (stream, _) = tokio::select! {
            accepted = listener.accept() => accepted.unwrap(),
            _ = network.key_set(&url, &reach, None) => panic!("the issuer has not answered yet"),
        };
        drop(listener);
        answer(stream, 200).await;
        network.key_set(&url, &reach, None).await.unwrap();
    }

    #[tokio::test]
    async fn each_reach_has_fetches_of_its_own() {
        let (network, (listener, url)) = (Network::example(), issuer().await);
        tokio::spawn(async move {
            for status in [500; FETCHES_A_MINUTE].into_iter().chain([200]) {
                answer(listener.accept().await.unwrap().0, status).await;
            }
        });
        let mut reach = Reach::only(&url, true);
        for _ in 0..=FETCHES_A_MINUTE {
            assert!(network.key_set(&url, &reach, None).await.is_err());
        }
        reach.hosts.insert("keys.example".parse().unwrap());
        network.key_set(&url, &reach, None).await.unwrap();
    }
}
