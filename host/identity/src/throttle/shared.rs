//! Counters in Redis or Valkey, which all nodes share.
//!
//! No request waits for a connection. So a Redis that hangs delays only the requests that have already asked it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mortise_model::{Invalid, Secret, Span, Timestamp};
use redis::FromRedisValue;

use super::redis_link::{BoxError, Connector, Link, Lua, TIMEOUT};
use super::{Allowance, Counter, Mark};
use crate::crypto::{encode, random_bytes};

const RETRY_AFTER: Span = Span::secs(2);

#[derive(Default)]
struct State {
    /// None while Redis is down.
    link: Option<Link>,
    retry_at: Option<Timestamp>,
}

pub(super) struct SharedCounters {
    hit: Lua,
    forgive: Lua,
    /// Locked for as long as an attempt to connect lasts.
    connector: Arc<tokio::sync::Mutex<Connector>>,
    state: Arc<Mutex<State>>,
}

impl SharedCounters {
    pub(super) fn new(url: &Secret) -> Result<Self, Invalid> {
        Ok(Self {
            hit: Lua::new(include_str!("hit.lua")),
            forgive: Lua::new(include_str!("forgive.lua")),
            connector: Arc::new(tokio::sync::Mutex::new(Connector::new(url)?)),
            state: Arc::default(),
        })
    }

    /// The first attempt, whose failure is logged.
    pub(super) async fn connect(&self, now: Timestamp) {
        let mut connector = self.connector.lock().await;
        match connector.connect().await {
            Ok(link) => lock(&self.state).link = Some(link),
            Err(cause) => lock(&self.state).mark_down(&cause, now),
        }
    }

    /// Returns each counter's allowance before this request, or `None` while Redis is down.
    pub(super) async fn hit(&self, counters: &[Counter], now: Timestamp) -> Option<Vec<Allowance>> {
        let link = self.link(now)?;
        let hit_id = encode(random_bytes::<9>().ok()?);

        let mut keys = Vec::new();
        let mut args = Vec::new();
        for counter in counters {
            let key = link.key(&encode(counter.id));
            let block_key = format!("{key}:blocked");
            keys.extend([key, block_key]);
            args.extend([
                counter.limit.to_string(),
                counter.window.as_millis().to_string(),
                counter.block.unwrap_or_default().as_millis().to_string(),
                hit_name(counter, &hit_id),
            ]);
        }

        let reply: Vec<(u32, i64)> = self.run(link, &self.hit, &keys, &args, now).await?;
        Some(reply.into_iter().map(|(remaining, reset)| Allowance { remaining, reset: Span::millis(reset) }).collect())
    }

    /// Removes every hit with the mark's account, and the newest other one with its password.
    pub(super) async fn forgive(&self, counters: &[Counter], corrected: Mark, now: Timestamp) {
        let Some(link) = self.link(now) else { return };
        let keys: Vec<String> = counters.iter().map(|counter| link.key(&encode(counter.id))).collect();
        self.run::<()>(link, &self.forgive, &keys, &labels(corrected), now).await;
    }

    async fn run<T: FromRedisValue>(
        &self,
        mut link: Link,
        lua: &Lua,
        keys: &[String],
        args: &[String],
        now: Timestamp,
    ) -> Option<T> {
        let cause: BoxError = match tokio::time::timeout(TIMEOUT, link.run(lua, keys, args)).await {
            Ok(Ok(reply)) => return Some(reply),
            Ok(Err(cause)) => cause.into(),
            Err(elapsed) => elapsed.into(),
        };

        let mut state = lock(&self.state);
        if state.link.is_some() {
            state.mark_down(&cause, now);
        }
        None
    }

    /// While Redis is down, one request in each retry interval starts an attempt to connect.
    fn link(&self, now: Timestamp) -> Option<Link> {
        let mut state = lock(&self.state);
        if state.link.is_none() && state.retry_at.is_none_or(|retry_at| retry_at <= now) {
            state.retry_at = Some(now + RETRY_AFTER);
            self.reconnect_in_background();
        }
        state.link.clone()
    }

    fn reconnect_in_background(&self) {
        let Ok(mut connector) = self.connector.clone().try_lock_owned() else { return };
        let state = self.state.clone();
        tokio::spawn(async move {
            match connector.connect().await {
                Ok(link) => {
                    lock(&state).link = Some(link);
                    tracing::info!("Redis is back; rate limits are shared again");
                }
                Err(cause) => tracing::debug!(%cause, "Redis is still down"),
            }
        });
    }
}

impl State {
    fn mark_down(&mut self, cause: &BoxError, now: Timestamp) {
        tracing::error!(%cause, "Redis is down; rate limits fall back to local counters");
        *self = Self { link: None, retry_at: Some(now + RETRY_AFTER) };
    }
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What `hit.lua` stores a hit under.
fn hit_name(counter: &Counter, hit_id: &str) -> String {
    if !counter.counts {
        return String::new();
    }
    let labels = counter.mark.map(labels).unwrap_or_default();
    format!("{hit_id}{}", labels.concat())
}

/// The parts of a hit's name by which `forgive.lua` finds it.
fn labels(mark: Mark) -> Vec<String> {
    let mut labels = vec![format!(" a{:016x}", mark.account.0)];
    if let Some(password) = mark.password {
        labels.push(format!(" p{:016x}", password.0));
    }
    labels
}
