//! Counters in Redis or Valkey, which all nodes share.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use mortise_model::{Invalid, Secret, Span, Timestamp};
use redis::aio::MultiplexedConnection;
use redis::{Client, Script};

use super::{Allowance, Counter};
use crate::crypto::{encode, random_bytes};

const TIMEOUT: Duration = Duration::from_millis(500);
const RETRY_AFTER: Span = Span::secs(2);

type BoxError = Box<dyn std::error::Error + Send + Sync>;

#[derive(Default)]
struct ConnectionState {
    connection: Option<MultiplexedConnection>,
    /// Set while Redis is down. Until then no request waits for it.
    retry_at: Option<Timestamp>,
}

pub(super) struct SharedCounters {
    client: Client,
    script: Script,
    state: Mutex<ConnectionState>,
}

impl SharedCounters {
    pub(super) fn new(url: &Secret) -> Result<Self, Invalid> {
        let client =
            Client::open(url.expose()).map_err(|_| Invalid::new("redis_url", "must be a redis:// or rediss:// URL"))?;
        Ok(Self { client, script: Script::new(include_str!("hit.lua")), state: Mutex::default() })
    }

    /// Returns each counter's allowance before this request, or `None` while Redis is down.
    pub(super) async fn hit(&self, counters: &[Counter], now: Timestamp) -> Option<Vec<Allowance>> {
        if !self.may_try(now) {
            return None;
        }

        let cause = match tokio::time::timeout(TIMEOUT, self.run_script(counters)).await {
            Ok(Ok((connection, allowances))) => {
                self.mark_up(connection);
                return Some(allowances);
            }
            Ok(Err(cause)) => cause,
            Err(elapsed) => elapsed.into(),
        };
        self.mark_down(&cause, now);
        None
    }

    /// While Redis is down, only one request in each retry interval tries it.
    fn may_try(&self, now: Timestamp) -> bool {
        let mut state = self.state();
        let Some(retry_at) = state.retry_at else { return true };
        if now < retry_at {
            return false;
        }
        state.retry_at = Some(now + RETRY_AFTER);
        true
    }

    fn mark_up(&self, connection: MultiplexedConnection) {
        let mut state = self.state();
        if state.retry_at.is_some() {
            tracing::info!("Redis is back; rate limits are shared again");
        }
        *state = ConnectionState { connection: Some(connection), retry_at: None };
    }

    fn mark_down(&self, cause: &BoxError, now: Timestamp) {
        let mut state = self.state();
        if state.retry_at.is_none() {
            tracing::error!(%cause, "Redis is down; rate limits fall back to local counters");
        }
        *state = ConnectionState { connection: None, retry_at: Some(now + RETRY_AFTER) };
    }

    /// Runs `hit.lua`, which describes its keys and arguments. It connects first if there is no connection.
    async fn run_script(&self, counters: &[Counter]) -> Result<(MultiplexedConnection, Vec<Allowance>), BoxError> {
        let existing = self.state().connection.clone();
        let mut connection = match existing {
            Some(connection) => connection,
            None => self.client.get_multiplexed_async_connection().await?,
        };

        let mut call = self.script.prepare_invoke();
        for counter in counters {
            let key = format!("mortise:throttle:{}", encode(counter.id));
            call.key(&key).key(format!("{key}:blocked"));
            call.arg(counter.limit)
                .arg(counter.window.as_millis())
                .arg(counter.block.unwrap_or_default().as_millis())
                .arg(u8::from(counter.counts));
        }
        let hit_id = encode(random_bytes::<9>()?);
        call.arg(hit_id);

        let reply: Vec<(u32, i64)> = call.invoke_async(&mut connection).await?;
        let allowances =
            reply.into_iter().map(|(remaining, reset)| Allowance { remaining, reset: Span::millis(reset) });
        Ok((connection, allowances.collect()))
    }

    fn state(&self) -> MutexGuard<'_, ConnectionState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
