//! Counters in Redis or Valkey, which all nodes share.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use mortise_model::{Invalid, Secret, Span, Timestamp};
use redis::aio::MultiplexedConnection;
use redis::{Client, Script};

use super::{Counter, Standing};
use crate::crypto::{encode, random_bytes};

const PATIENCE: Duration = Duration::from_millis(500);
const RETRY_AFTER: Span = Span::secs(2);

#[derive(Default)]
struct Link {
    connection: Option<MultiplexedConnection>,
    /// Set while Redis is down. Until then no request waits for it.
    retry_at: Option<Timestamp>,
}

pub(super) struct SharedCounters {
    client: Client,
    script: Script,
    link: Mutex<Link>,
}

impl SharedCounters {
    pub(super) fn new(url: &Secret) -> Result<Self, Invalid> {
        let client =
            Client::open(url.expose()).map_err(|_| Invalid::new("redis_url", "must be a redis:// or rediss:// URL"))?;
        Ok(Self { client, script: Script::new(include_str!("hit.lua")), link: Mutex::default() })
    }

    /// None while Redis is down.
    pub(super) async fn hit(&self, counters: &[Counter], now: Timestamp) -> Option<Vec<Standing>> {
        let connection = {
            let mut link = self.link();
            match &mut link.retry_at {
                Some(retry_at) if now < *retry_at => return None,
                Some(retry_at) => *retry_at = now + RETRY_AFTER,
                None => {}
            }
            link.connection.clone()
        };
        let outcome = tokio::time::timeout(PATIENCE, self.run(connection, counters)).await;
        let mut link = self.link();
        match outcome.unwrap_or_else(|elapsed| Err(elapsed.into())) {
            Ok((connection, standings)) => {
                if link.retry_at.is_some() {
                    tracing::info!("Redis is back; rate limits are shared again");
                }
                *link = Link { connection: Some(connection), retry_at: None };
                Some(standings)
            }
            Err(cause) => {
                if link.retry_at.is_none() {
                    tracing::error!(%cause, "Redis is down; rate limits fall back to local counters");
                }
                *link = Link { connection: None, retry_at: Some(now + RETRY_AFTER) };
                None
            }
        }
    }

    async fn run(
        &self,
        connection: Option<MultiplexedConnection>,
        counters: &[Counter],
    ) -> Result<(MultiplexedConnection, Vec<Standing>), Box<dyn std::error::Error + Send + Sync>> {
        let mut connection = match connection {
            Some(connection) => connection,
            None => self.client.get_multiplexed_async_connection().await?,
        };
        let mut call = self.script.prepare_invoke();
        for counter in counters {
            let key = format!("mortise:throttle:{}", encode(counter.id));
            call.key(&key).key(format!("{key}:blocked"));
            let block = counter.block.unwrap_or_default();
            call.arg(counter.limit)
                .arg(counter.window.as_millis())
                .arg(block.as_millis())
                .arg(u8::from(counter.counts));
        }
        let standings: Vec<(u32, i64)> = call.arg(encode(random_bytes::<9>()?)).invoke_async(&mut connection).await?;
        let standings =
            standings.into_iter().map(|(remaining, reset)| Standing { remaining, reset: Span::millis(reset) });
        Ok((connection, standings.collect()))
    }

    fn link(&self) -> MutexGuard<'_, Link> {
        self.link.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
