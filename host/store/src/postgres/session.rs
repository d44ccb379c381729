//! A borrowed connection: its statements, their deadline, and its return to the pool.

use std::sync::Arc;
use std::time::{Duration, Instant};

use deadpool::managed::Object;
use futures_util::TryStreamExt;
use sqlx::postgres::PgRow;
use sqlx::{Either, Executor, PgConnection, SqlSafeStr, SqlStr};
use tokio::runtime::Handle;
use tokio::time::sleep;

use super::pool::Connector;
use super::server::Server;
use crate::sql::{Arg, bind_all};
use crate::{Error, Result};

const LONG_STATEMENT_TIMEOUT: Duration = Duration::from_secs(3600);
/// For a ping or a rollback, which give the server next to nothing to do.
pub(super) const PROMPT_ANSWER: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) enum Statement<'a> {
    Prepared(SqlStr, &'a [Arg<'a>]),
    /// Any number of statements without parameters, in one round trip.
    Script(&'static str),
}

#[derive(Default)]
pub(crate) struct Answer {
    pub(crate) rows: Vec<PgRow>,
    pub(crate) rows_changed: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Ready,
    /// A statement has been sent and its answer is unread, perhaps because its request was cancelled.
    Waiting,
    Broken,
}

/// An open connection.
pub(super) struct Backend {
    pub(super) connection: PgConnection,
    server: Arc<Server>,
    opened_at: Instant,
    answered_at: Instant,
    state: State,
    is_in_transaction: bool,
}

impl Backend {
    pub(super) fn new(connection: PgConnection, server: Arc<Server>, opened_at: Instant) -> Self {
        let answered_at = Instant::now();
        Self { connection, server, opened_at, answered_at, state: State::Ready, is_in_transaction: false }
    }

    fn is_clean(&self) -> bool {
        self.state == State::Ready && !self.is_in_transaction
    }

    pub(super) fn is_reusable(&self) -> bool {
        self.is_clean() && !self.server.has_failed_since(self.answered_at)
    }

    pub(super) fn idle_for(&self) -> Duration {
        self.answered_at.elapsed()
    }

    pub(super) async fn ping(&mut self) -> Result<()> {
        let outcome = self.run(Statement::Script(""), PROMPT_ANSWER).await;
        if outcome.is_err() {
            self.server.note_failure();
        }
        outcome.map(drop)
    }

    async fn run(&mut self, statement: Statement<'_>, timeout: Duration) -> Result<Answer> {
        if self.state == State::Broken {
            return Err(Error::ConnectionLost("an earlier statement failed".to_owned()));
        }

        self.state = State::Waiting;
        let outcome = tokio::select! {
            biased;
            outcome = send(&mut self.connection, statement) => outcome,
            () = sleep(timeout) => Err(Error::Timeout),
            () = self.server.silence_of(self.opened_at) => Err(Error::ConnectionLost("it went silent".to_owned())),
        };

        match outcome {
            // A host that has become read-only may have a successor, which a new connection finds.
            Err(Error::ConnectionLost(_) | Error::ReadOnly) => {
                self.state = State::Broken;
                self.server.note_failure();
            }
            Err(Error::Timeout) => self.state = State::Broken,
            _ => {
                self.state = State::Ready;
                self.answered_at = Instant::now();
            }
        }
        outcome
    }

    /// Reads what is left of a cancelled statement, and rolls back. If that fails, the connection is not reusable.
    async fn clean_up(&mut self) -> Result<()> {
        let script = if self.is_in_transaction { "ROLLBACK" } else { "" };
        self.run(Statement::Script(script), PROMPT_ANSWER).await?;
        self.is_in_transaction = false;
        Ok(())
    }
}

async fn send(connection: &mut PgConnection, statement: Statement<'_>) -> Result<Answer> {
    let mut parts = match statement {
        Statement::Prepared(sql, args) => connection.fetch_many(bind_all!(sql, args)),
        Statement::Script(script) => connection.fetch_many(sqlx::raw_sql(script)),
    };

    let mut answer = Answer::default();
    while let Some(part) = parts.try_next().await.map_err(Error::of_postgres)? {
        match part {
            Either::Left(done) => answer.rows_changed += done.rows_affected(),
            Either::Right(row) => answer.rows.push(row),
        }
    }
    Ok(answer)
}

/// A connection that is borrowed from a pool. Dropping it rolls back its transaction.
pub(crate) struct Session {
    /// None only while it is being dropped.
    backend: Option<Object<Connector>>,
    timeout: Duration,
    /// After a failed statement, PostgreSQL answers COMMIT by rolling back, and reports no error.
    has_failed: bool,
}

impl Session {
    pub(super) fn new(backend: Object<Connector>, timeout: Duration) -> Self {
        Self { backend: Some(backend), timeout, has_failed: false }
    }

    pub(super) async fn begin(mut self, script: &'static str) -> Result<Self> {
        // Set before the answer is here, so that a cancelled BEGIN is rolled back too.
        self.backend()?.is_in_transaction = true;
        self.run(Statement::Script(script)).await?;
        Ok(self)
    }

    pub(crate) async fn run(&mut self, statement: Statement<'_>) -> Result<Answer> {
        let timeout = self.timeout;
        // Set before the answer is here, so that a cancelled statement counts as failed.
        let had_failed = std::mem::replace(&mut self.has_failed, true);
        let answer = self.backend()?.run(statement, timeout).await?;
        self.has_failed = had_failed;
        Ok(answer)
    }

    /// Calls `each` with every row as it arrives. The deadline holds for each row.
    pub(crate) async fn stream<E: From<Error>>(
        &mut self,
        sql: impl SqlSafeStr,
        mut each: impl FnMut(PgRow) -> Result<(), E>,
    ) -> Result<(), E> {
        let timeout = self.timeout;
        let backend = self.backend()?;
        // A stream that ends early leaves too much unread for the connection to be used again.
        backend.state = State::Broken;

        let mut rows = sqlx::query(sql).fetch(&mut backend.connection);
        loop {
            let next = tokio::time::timeout(timeout, rows.try_next()).await.map_err(|_| Error::Timeout)?;
            let Some(row) = next.map_err(Error::of_postgres)? else { break };
            each(row)?;
        }
        drop(rows);

        backend.state = State::Ready;
        Ok(())
    }

    /// For the rest of the transaction.
    pub(crate) async fn allow_long_statements(&mut self) -> Result<()> {
        self.run(Statement::Script("SET LOCAL statement_timeout = '1h'")).await?;
        self.timeout = LONG_STATEMENT_TIMEOUT;
        Ok(())
    }

    pub(crate) async fn commit(mut self) -> Result<()> {
        if self.has_failed {
            return Err(Error::Database(sqlx::Error::Protocol(
                "a statement of this transaction has failed".to_owned(),
            )));
        }
        self.run(Statement::Script("COMMIT")).await?;
        self.backend()?.is_in_transaction = false;
        Ok(())
    }

    fn backend(&mut self) -> Result<&mut Backend> {
        self.backend.as_deref_mut().ok_or_else(|| Error::ConnectionLost("it has been given back".to_owned()))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let Some(mut backend) = self.backend.take() else { return };
        if backend.is_clean() {
            return;
        }

        let Ok(runtime) = Handle::try_current() else { return close(backend) };
        runtime.spawn(async move {
            if backend.clean_up().await.is_err() {
                close(backend);
            }
        });
    }
}

/// Takes a connection out of its pool. Closing it ends its transaction, and so frees its locks.
fn close(backend: Object<Connector>) {
    drop(Object::take(backend));
}
