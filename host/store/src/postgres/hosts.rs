//! Opens a connection to whichever host accepts writes.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, PgConnection, Row};
use tokio::time::{Instant, sleep, timeout_at};

use crate::error::describe;
use crate::{Error, Result};

/// How long a host has before the next one is tried beside it.
const HEAD_START: Duration = Duration::from_millis(250);
const RETRY_DELAY: Duration = Duration::from_millis(200);

const TOO_MANY_CONNECTIONS: &str = "53300";
const CANNOT_CONNECT_NOW: &str = "57P03";

pub(super) struct Hosts {
    all: Vec<PgConnectOptions>,
    /// The one that last gave a connection. It is tried first.
    preferred: AtomicUsize,
}

/// Why a host gave no connection.
enum Refusal {
    Temporary(String),
    Permanent(String),
}

impl Hosts {
    pub(super) fn new(all: Vec<PgConnectOptions>) -> Self {
        Self { all, preferred: AtomicUsize::new(0) }
    }

    /// The error says what each host last answered.
    pub(super) async fn connect(&self, timeout: Duration) -> Result<PgConnection> {
        let deadline = Instant::now() + timeout;
        let preferred = self.preferred.load(Ordering::Relaxed);

        let mut attempts = FuturesUnordered::new();
        let mut delay = Duration::ZERO;
        for index in (preferred..self.all.len()).chain(0..preferred) {
            attempts.push(async move {
                sleep(delay).await;
                (index, self.keep_trying(&self.all[index], deadline).await)
            });
            delay += HEAD_START;
        }

        let mut causes = Vec::new();
        while let Some((index, outcome)) = attempts.next().await {
            match outcome {
                Ok(connection) => {
                    self.preferred.store(index, Ordering::Relaxed);
                    return Ok(connection);
                }
                Err(cause) => causes.push(format!("{}: {cause}", address_of(&self.all[index]))),
            }
        }
        Err(Error::Unreachable(causes.join("; ")))
    }

    async fn keep_trying(&self, host: &PgConnectOptions, deadline: Instant) -> Result<PgConnection, String> {
        let mut last_cause = "it does not answer".to_owned();
        while Instant::now() < deadline {
            match timeout_at(deadline, self.try_once(host)).await {
                Ok(Ok(connection)) => return Ok(connection),
                Ok(Err(Refusal::Permanent(cause))) => return Err(cause),
                Ok(Err(Refusal::Temporary(cause))) => last_cause = cause,
                Err(_) => break,
            }
            sleep(RETRY_DELAY).await;
        }
        Err(last_cause)
    }

    async fn try_once(&self, host: &PgConnectOptions) -> Result<PgConnection, Refusal> {
        let refusal = |error| Refusal::of(host, error);
        let mut connection = PgConnection::connect_with(host).await.map_err(refusal)?;

        // With one host there is no choice, and tokens can still be checked while it is read-only.
        if self.all.len() > 1 && is_read_only(&mut connection).await.map_err(refusal)? {
            connection.close().await.map_err(refusal)?;
            return Err(Refusal::Temporary("it is a standby or read-only, and accepts no writes".to_owned()));
        }
        Ok(connection)
    }
}

async fn is_read_only(connection: &mut PgConnection) -> sqlx::Result<bool> {
    let setting = sqlx::raw_sql("SHOW transaction_read_only").fetch_one(connection).await?;
    Ok(setting.try_get::<&str, _>(0)? == "on")
}

fn address_of(host: &PgConnectOptions) -> String {
    match host.get_socket() {
        Some(socket) => socket.display().to_string(),
        None => format!("{}:{}", host.get_host(), host.get_port()),
    }
}

impl Refusal {
    fn of(host: &PgConnectOptions, error: sqlx::Error) -> Self {
        let cause = describe(&error);
        match error {
            // This is how rustls reports a handshake that it has refused.
            sqlx::Error::Io(io) if io.kind() == ErrorKind::InvalidData => Self::Permanent(format!(
                "{io}; the certificate must name this host, and its CA must be among the system's roots \
                 (SSL_CERT_FILE) or in the file that `sslrootcert` names in the URL"
            )),
            // A socket may be missing only because its server is still starting.
            sqlx::Error::Io(io)
                if matches!(io.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied)
                    && host.get_socket().is_none() =>
            {
                Self::Permanent(format!("{io}; check each file that `sslrootcert`, `sslcert` or `sslkey` names"))
            }
            sqlx::Error::Io(_) => Self::Temporary(cause),
            sqlx::Error::Database(refusal)
                if matches!(refusal.code().as_deref(), Some(TOO_MANY_CONNECTIONS | CANNOT_CONNECT_NOW)) =>
            {
                Self::Temporary(cause)
            }
            _ => Self::Permanent(cause),
        }
    }
}
