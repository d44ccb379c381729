//! Connections to PostgreSQL, on which nothing waits without a deadline.
//!
//! sqlx's own pool is not used. It knows one host, and it pings each connection that comes back with no deadline, so a
//! silent one keeps its place for ever.

mod foreign;
mod heartbeat;
mod hosts;
mod pool;
mod pooler;
mod server;
mod session;
mod url;

use std::sync::Arc;
use std::time::Duration;

pub use foreign::{ForeignError, ForeignTables, read_foreign_tables};
use mortise_model::Secret;
pub(crate) use pool::Pool;
use pool::Timeouts;
use server::Server;
pub(crate) use session::{Answer, Session, Statement};
use sqlx::Row;

use crate::Result;

/// How long a start waits for the database, which may be starting too.
const START_TIMEOUT: Duration = Duration::from_secs(10);
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(5);
/// An attempt to connect that began while the database was away may never be answered. Those on which a node's
/// recovery depends give up sooner, and try again.
const RECONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(10);
/// A node serves nothing while its poll is stuck, and the poll is a short read.
const CHANGE_LOG_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub(crate) struct Postgres {
    pub(crate) pool: Pool,
    /// One connection, so that the change log never waits behind requests.
    pub(crate) change_log: Pool,
}

impl Postgres {
    pub(crate) async fn connect(url: &Secret) -> Result<Self> {
        let url = url::parse(url.expose())?;
        let server = Arc::new(Server::new(url.hosts));
        pooler::check(&server).await?;

        let pool = Pool::new(
            server.clone(),
            url.pool_size,
            Timeouts { acquire: ACQUIRE_TIMEOUT, statement: STATEMENT_TIMEOUT },
        )?;
        let change_log =
            Pool::new(server.clone(), 1, Timeouts { acquire: RECONNECT_TIMEOUT, statement: CHANGE_LOG_TIMEOUT })?;
        warn_of_narrow_encoding(&pool).await?;
        tokio::spawn(heartbeat::run(Arc::downgrade(&server)));
        Ok(Self { pool, change_log })
    }

    pub(crate) async fn close(&self) {
        self.pool.close().await;
        self.change_log.close().await;
    }
}

/// Only a warning, because such a database works as long as every name fits its encoding.
async fn warn_of_narrow_encoding(pool: &Pool) -> Result<()> {
    for row in pool.run(Statement::Script("SHOW server_encoding")).await?.rows {
        let encoding: &str = row.try_get(0)?;
        // SQL_ASCII stores any bytes as they come.
        if encoding != "UTF8" && encoding != "SQL_ASCII" {
            tracing::warn!(
                encoding,
                "the database cannot store every name; restore a backup into one that was created with ENCODING 'UTF8'"
            );
        }
    }
    Ok(())
}
