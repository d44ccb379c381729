//! Connections to SQLite.

use std::path::Path;
use std::time::Duration;

use sqlx::SqlitePool;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};

use crate::Result;
use crate::connection::STATEMENT_CACHE_CAPACITY;

/// How long a query waits for a connection, or for another process to release the write lock.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(10);
const READERS: u32 = 4;

#[derive(Clone)]
pub(crate) struct Sqlite {
    pub(crate) readers: SqlitePool,
    /// SQLite takes one writer at a time. With one connection for them, they queue fairly instead of polling a lock.
    pub(crate) writer: SqlitePool,
    /// One connection, so that the change log never waits behind requests.
    pub(crate) change_log: SqlitePool,
}

impl Sqlite {
    pub(crate) async fn connect(path: &Path) -> Result<Self> {
        let options = SqliteConnectOptions::new()
            .filename(path)
            .busy_timeout(ACQUIRE_TIMEOUT)
            .foreign_keys(true)
            .statement_cache_capacity(STATEMENT_CACHE_CAPACITY);
        let writer_options = options
            .clone()
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            // An acknowledged write is on disk.
            .synchronous(SqliteSynchronous::Full)
            // A deleted row is overwritten.
            .pragma("secure_delete", "ON")
            // Checkpoint every 16 MiB of log, so that a page that is written often is rarely copied to the main file.
            .pragma("wal_autocheckpoint", "4096");
        // Each write empties a reader's page cache, so more than 512 KiB would rarely help.
        let reader_options = options.read_only(true).pragma("cache_size", "-512");

        let pool = SqlitePoolOptions::new().acquire_timeout(ACQUIRE_TIMEOUT).test_before_acquire(false);
        let writer = pool.clone().max_connections(1).connect_with(writer_options).await?;
        let readers = pool.clone().max_connections(READERS).connect_lazy_with(reader_options.clone());
        let change_log = pool.max_connections(1).connect_lazy_with(reader_options);
        Ok(Self { readers, writer, change_log })
    }

    pub(crate) async fn close(&self) {
        self.readers.close().await;
        self.change_log.close().await;
        self.writer.close().await;
    }
}
