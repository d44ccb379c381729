use std::ops::{Deref, DerefMut};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use mortise_model::{Change, Clock, Digest, NewEvent, Secret, TenantId};
use sqlx::postgres::PgPoolOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{PgPool, SqlitePool};

use crate::batch::Batch;
use crate::sql::{Arg, Connection, Row, ToArg};
use crate::{Result, Rotated, Rotation, StoredRefreshToken, migrations};

/// How long a query waits for a connection, or for another process to release SQLite's write lock.
const PATIENCE: Duration = Duration::from_secs(10);

/// The prepared statements that a SQLite connection keeps: those of a batch come in many sizes.
const STATEMENTS: usize = 256;

/// Which database to open.
#[derive(Clone, Debug, PartialEq)]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(Secret),
}

/// Hears of each change that this process commits, before the commit returns to its caller.
pub trait ChangeObserver: Send + Sync {
    fn changed(&self, tenant: &TenantId, change: &Change);
}

#[derive(Clone)]
enum Pools {
    /// SQLite takes one writer at a time. With one connection for them, they queue fairly instead of polling a lock.
    Sqlite {
        readers: SqlitePool,
        writer: SqlitePool,
    },
    Postgres(PgPool),
}

/// The database.
#[derive(Clone)]
pub struct Store {
    pools: Pools,
    pub(crate) lookups: Arc<Batch<(TenantId, Digest), Option<StoredRefreshToken>>>,
    pub(crate) rotations: Arc<Batch<Rotation, Rotated>>,
    pub(crate) clock: Arc<dyn Clock>,
    observer: Arc<dyn ChangeObserver>,
}

impl Store {
    /// Opens the database and brings its schema up to date. One from a newer release is refused untouched.
    pub async fn open(location: &Location, clock: Arc<dyn Clock>, observer: Arc<dyn ChangeObserver>) -> Result<Self> {
        let store = Self::connect(location, clock, observer).await?;
        match migrations::run(&store).await {
            Ok(()) => Ok(store),
            Err(error) => {
                store.close().await;
                Err(error)
            }
        }
    }

    /// Opens the database with its schema as it is, which only a backup, a restore and a rotation can work with.
    pub async fn connect(
        location: &Location,
        clock: Arc<dyn Clock>,
        observer: Arc<dyn ChangeObserver>,
    ) -> Result<Self> {
        let pools = match location {
            Location::Sqlite(path) => {
                let file = SqliteConnectOptions::new().filename(path).busy_timeout(PATIENCE).foreign_keys(true);
                let file = file.statement_cache_capacity(STATEMENTS);
                let writing = file.clone().create_if_missing(true).journal_mode(SqliteJournalMode::Wal);
                // An acknowledged write is on disk, and an erased row is overwritten.
                let writing = writing.synchronous(SqliteSynchronous::Full).pragma("secure_delete", "ON");
                // A page that is written again and again then goes to the main file once in 16 MiB of log.
                let writing = writing.pragma("wal_autocheckpoint", "4096");
                // Each write empties a reader's cache, so a larger one than 512 KiB would rarely help.
                let reading = file.read_only(true).pragma("cache_size", "-512");
                let pool = SqlitePoolOptions::new().acquire_timeout(PATIENCE).test_before_acquire(false);
                let writer = pool.clone().max_connections(1).connect_with(writing).await?;
                Pools::Sqlite { readers: pool.max_connections(4).connect_lazy_with(reading), writer }
            }
            Location::Postgres(url) => {
                let pool = PgPoolOptions::new().acquire_timeout(PATIENCE).max_connections(16);
                Pools::Postgres(pool.connect(url.expose()).await?)
            }
        };
        Ok(Self { pools, lookups: Batch::new(), rotations: Batch::new(), clock, observer })
    }

    pub async fn close(&self) {
        match &self.pools {
            Pools::Sqlite { readers, writer } => {
                readers.close().await;
                writer.close().await;
            }
            Pools::Postgres(pool) => pool.close().await,
        }
    }

    pub fn is_closed(&self) -> bool {
        match &self.pools {
            Pools::Sqlite { readers, .. } => readers.is_closed(),
            Pools::Postgres(pool) => pool.is_closed(),
        }
    }

    /// For reading what is committed in one tenant.
    pub fn read(&self, tenant: &TenantId) -> Reader {
        Reader { connection: self.pool(), tenant: tenant.clone() }
    }

    /// Begins a transaction in one tenant. Hold it briefly, and never across a plugin call or a password hash:
    /// on SQLite it is the only one.
    pub async fn write(&self, tenant: &TenantId) -> Result<Tx> {
        let reader = Reader { connection: self.begin().await?, tenant: tenant.clone() };
        Ok(Tx { reader, store: self.clone(), changes: Vec::new(), events: Vec::new() })
    }

    pub(crate) fn is_sqlite(&self) -> bool {
        matches!(self.pools, Pools::Sqlite { .. })
    }

    pub(crate) fn pool(&self) -> Connection {
        match &self.pools {
            Pools::Sqlite { readers, .. } => Connection::SqlitePool(readers.clone()),
            Pools::Postgres(pool) => Connection::PostgresPool(pool.clone()),
        }
    }

    pub(crate) async fn begin(&self) -> Result<Connection> {
        Ok(match &self.pools {
            Pools::Sqlite { writer, .. } => Connection::SqliteTx(writer.begin_with("BEGIN IMMEDIATE").await?),
            Pools::Postgres(pool) => Connection::PostgresTx(pool.begin().await?),
        })
    }
}

/// Reads one tenant's rows. A missing row is `None`.
pub struct Reader {
    pub(crate) connection: Connection,
    pub(crate) tenant: TenantId,
}

impl Reader {
    pub(crate) async fn all<T, const N: usize>(
        &mut self,
        sql: &'static str,
        args: [Arg<'_>; N],
        read: fn(&Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let rows = self.connection.fetch(sql, &after_tenant(&self.tenant, args)).await?;
        // No room to spare, since such lists are cached.
        let mut all = Vec::with_capacity(rows.len());
        for row in &rows {
            all.push(read(row)?);
        }
        Ok(all)
    }

    pub(crate) async fn optional<T, const N: usize>(
        &mut self,
        sql: &'static str,
        args: [Arg<'_>; N],
        read: fn(&Row) -> Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.all(sql, args, read).await?.pop())
    }
}

fn after_tenant<'a, const N: usize>(tenant: &'a TenantId, args: [Arg<'a>; N]) -> Vec<Arg<'a>> {
    [tenant.to_arg()].into_iter().chain(args).collect()
}

/// A transaction in one tenant. Dropping it rolls it back.
pub struct Tx {
    reader: Reader,
    pub(crate) store: Store,
    changes: Vec<Change>,
    events: Vec<NewEvent>,
}

impl Tx {
    /// Returns whether any row was changed.
    pub(crate) async fn execute<const N: usize>(&mut self, sql: &'static str, args: [Arg<'_>; N]) -> Result<bool> {
        let Reader { connection, tenant } = &mut self.reader;
        Ok(connection.execute(sql, &after_tenant(tenant, args)).await? > 0)
    }

    /// Runs a statement that is written for many rows with one. Returns whether it was changed.
    pub(crate) async fn execute_for_one<const N: usize>(
        &mut self,
        sql: &'static str,
        args: [Arg<'_>; N],
    ) -> Result<bool> {
        let Reader { connection, tenant } = &mut self.reader;
        Ok(!connection.fetch_for_each(sql, vec![after_tenant(tenant, args)]).await?.is_empty())
    }

    /// Each write that makes a cached value stale calls this itself, so that no caller can forget to.
    pub(crate) fn changed(&mut self, change: Change) {
        const MOST_WORTH_LISTING: usize = 100;
        if self.changes.len() >= MOST_WORTH_LISTING {
            self.changes = vec![Change::Everything];
        } else if !self.changes.contains(&change) && !self.changes.contains(&Change::Everything) {
            self.changes.push(change);
        }
    }

    /// Whether it has changed anything that is cached.
    pub fn has_changes(&self) -> bool {
        !self.changes.is_empty()
    }

    /// Adds to the audit log when the transaction commits.
    pub fn record(&mut self, event: NewEvent) {
        self.events.push(event);
    }

    /// Commits, and tells this node's caches before it returns.
    pub async fn commit(mut self) -> Result<()> {
        // The heads of both logs stay locked until the commit, so they come last, and always in this order.
        for event in std::mem::take(&mut self.events) {
            self.append_event(&event).await?;
        }
        let changes = std::mem::take(&mut self.changes);
        self.append_changes(&changes).await?;
        let committed = self.reader.connection.commit().await;
        // Also after a failure, since a commit whose answer was lost may have happened.
        changes.iter().for_each(|change| self.store.observer.changed(&self.reader.tenant, change));
        committed
    }
}

impl Deref for Tx {
    type Target = Reader;

    fn deref(&self) -> &Reader {
        &self.reader
    }
}

impl DerefMut for Tx {
    fn deref_mut(&mut self) -> &mut Reader {
        &mut self.reader
    }
}
