//! Lends connections, and refuses work for which too much is waiting already.

use std::sync::Arc;
use std::time::{Duration, Instant};

use deadpool::managed::{self, Manager, Metrics, PoolError, QueueMode, RecycleError, RecycleResult};
use futures_util::future::join_all;
use sqlx::Connection;
use tokio::time::timeout;

use super::server::Server;
use super::session::{Answer, Backend, PROMPT_ANSWER, Session, Statement};
use crate::{Error, Result};

/// Room for an office that signs in at one moment. The pool clears it in about two seconds at 20 ms to the database.
const MAX_WAITING: usize = 512;
/// A firewall may have forgotten a connection that has been idle for longer, so it is pinged before it is used.
const PING_AFTER: Duration = Duration::from_secs(5);
/// Frees what a server process has accumulated, and follows a name that has come to mean another address.
const MAX_AGE: Duration = Duration::from_secs(1800);

#[derive(Clone)]
pub(crate) struct Pool(managed::Pool<Connector>);

pub(super) struct Connector {
    server: Arc<Server>,
    timeouts: Timeouts,
}

#[derive(Clone, Copy)]
pub(super) struct Timeouts {
    /// For getting a connection, the time to open one included.
    pub(super) acquire: Duration,
    pub(super) statement: Duration,
}

impl Pool {
    pub(super) fn new(server: Arc<Server>, size: usize, timeouts: Timeouts) -> Result<Self> {
        // The connection that was used last has most statements prepared, and needs no ping.
        let builder = managed::Pool::builder(Connector { server, timeouts }).max_size(size).queue_mode(QueueMode::Lifo);
        builder.build().map(Self).map_err(|cause| Error::Unreachable(cause.to_string()))
    }

    /// Runs one statement in a transaction of its own. It must be safe to run twice.
    pub(crate) async fn run(&self, statement: Statement<'_>) -> Result<Answer> {
        // A binding of its own, so that the lost connection gives up its place before another is asked for.
        let outcome = self.acquire().await?.run(statement.clone()).await;
        match outcome {
            Err(Error::ConnectionLost(_)) => self.acquire().await?.run(statement).await,
            outcome => outcome,
        }
    }

    /// `script` begins the transaction.
    pub(crate) async fn begin(&self, script: &'static str) -> Result<Session> {
        match self.acquire().await?.begin(script).await {
            Err(Error::ConnectionLost(_)) => self.acquire().await?.begin(script).await,
            outcome => outcome,
        }
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    pub(super) async fn close(&self) {
        let idle = self.0.retain(|_, _| false).removed;
        self.0.close();
        // Saying goodbye only keeps a line out of the server's log, so it may fail.
        let _ = timeout(PROMPT_ANSWER, join_all(idle.into_iter().map(|backend| backend.connection.close()))).await;
    }

    async fn acquire(&self) -> Result<Session> {
        if self.0.status().waiting >= MAX_WAITING {
            return Err(Error::Overloaded);
        }

        let timeouts = self.0.manager().timeouts;
        // A little longer than an attempt to connect, whose own error names the cause.
        let patience = timeouts.acquire + PROMPT_ANSWER / 2;
        match timeout(patience, self.0.get()).await {
            Ok(Ok(backend)) => Ok(Session::new(backend, timeouts.statement)),
            Ok(Err(PoolError::Backend(error))) => Err(error),
            Ok(Err(other)) => Err(Error::Unreachable(other.to_string())),
            Err(_) => Err(Error::Overloaded),
        }
    }
}

impl Manager for Connector {
    type Type = Backend;
    type Error = Error;

    async fn create(&self) -> Result<Backend> {
        let opened_at = Instant::now();
        let connection = self.server.hosts.connect(self.timeouts.acquire).await?;
        Ok(Backend::new(connection, self.server.clone(), opened_at))
    }

    async fn recycle(&self, backend: &mut Backend, metrics: &Metrics) -> RecycleResult<Error> {
        if !backend.is_reusable() || metrics.age() > MAX_AGE {
            return Err(RecycleError::message("the connection is not used again"));
        }
        if backend.idle_for() > PING_AFTER {
            backend.ping().await?;
        }
        Ok(())
    }
}
