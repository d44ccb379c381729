use std::ops::{Deref, DerefMut};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use mortise_model::{Change, Clock, Digest, NewEvent, Secret, TenantId, Timestamp};
use sqlx::postgres::PgPoolOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{PgPool, SqlitePool};

use crate::batch::Batch;
use crate::changes::PendingChanges;
use crate::sql::{Arg, Connection, Row, ToArg};
use crate::{RefreshRotation, Result, RotationOutcome, StoredRefreshToken, migrations};

/// How long a query waits for a connection, or for another process to release SQLite's write lock.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(10);

/// How many prepared statements a SQLite connection keeps. Each size of a batch is a statement of its own.
const STATEMENT_CACHE_CAPACITY: usize = 256;

const SQLITE_READERS: u32 = 4;
const POSTGRES_CONNECTIONS: u32 = 16;

/// Which database to open.
#[derive(Clone, Debug, PartialEq)]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(Secret),
}

/// Is told what each transaction of this process has changed, before the commit returns to its caller.
pub trait ChangeObserver: Send + Sync {
    fn changed(&self, tenant: &TenantId, changes: &[Change]);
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

impl Pools {
    async fn sqlite(path: &Path) -> Result<Self> {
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
        let readers = pool.max_connections(SQLITE_READERS).connect_lazy_with(reader_options);
        Ok(Self::Sqlite { readers, writer })
    }
}

/// Counts the rows that queries return. Clones share the count.
#[derive(Clone, Default)]
pub(crate) struct RowCounter(Arc<AtomicU64>);

impl RowCounter {
    pub(crate) fn add(&self, rows: &[Row]) {
        self.0.fetch_add(rows.len() as u64, Ordering::Relaxed);
    }

    fn total(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// The database.
#[derive(Clone)]
pub struct Store {
    pools: Pools,
    pub(crate) lookups: Arc<Batch<(TenantId, Digest), Option<StoredRefreshToken>>>,
    pub(crate) rotations: Arc<Batch<RefreshRotation, RotationOutcome>>,
    pub(crate) clock: Arc<dyn Clock>,
    observer: Arc<dyn ChangeObserver>,
    pub(crate) row_counter: RowCounter,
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

    /// Opens the database without migrating it. This is only for backups, restores and rotating the master key.
    pub async fn connect(
        location: &Location,
        clock: Arc<dyn Clock>,
        observer: Arc<dyn ChangeObserver>,
    ) -> Result<Self> {
        let pools = match location {
            Location::Sqlite(path) => Pools::sqlite(path).await?,
            Location::Postgres(url) => {
                let pool = PgPoolOptions::new().acquire_timeout(ACQUIRE_TIMEOUT).max_connections(POSTGRES_CONNECTIONS);
                Pools::Postgres(pool.connect(url.expose()).await?)
            }
        };
        Ok(Self {
            pools,
            lookups: Batch::new(),
            rotations: Batch::new(),
            clock,
            observer,
            row_counter: RowCounter::default(),
        })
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

    /// The number of rows returned since the store was opened: by every [`Reader`] and [`Tx`], by [`Self::tenants`] and
    /// by [`Self::tenant_hosts`], but not from the change log. Tests use it to show that work does not grow with the
    /// number of records.
    pub fn rows_read(&self) -> u64 {
        self.row_counter.total()
    }

    /// For reading what is committed in one tenant.
    pub fn read(&self, tenant: &TenantId) -> Reader {
        self.reader(self.pool(), tenant)
    }

    /// Begins a transaction in one tenant. Hold it briefly, and never across a plugin call or a password hash:
    /// on SQLite it is the only one.
    pub async fn write(&self, tenant: &TenantId) -> Result<Tx> {
        let reader = self.reader(self.begin().await?, tenant);
        Ok(Tx { reader, store: self.clone(), changes: PendingChanges::default(), events: Vec::new() })
    }

    pub(crate) fn reader(&self, connection: Connection, tenant: &TenantId) -> Reader {
        Reader { connection, tenant: tenant.clone(), row_counter: self.row_counter.clone() }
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
    row_counter: RowCounter,
}

impl Reader {
    pub(crate) async fn all<T, const N: usize>(
        &mut self,
        sql: &'static str,
        args: [Arg<'_>; N],
        read: fn(&Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let rows = self.connection.fetch(sql, &with_tenant(&self.tenant, args)).await?;
        self.row_counter.add(&rows);

        // Allocate exactly, because these lists are cached and spare capacity would waste memory.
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

fn with_tenant<'a, const N: usize>(tenant: &'a TenantId, args: [Arg<'a>; N]) -> Vec<Arg<'a>> {
    [tenant.to_arg()].into_iter().chain(args).collect()
}

/// A transaction in one tenant. Dropping it rolls it back.
pub struct Tx {
    reader: Reader,
    pub(crate) store: Store,
    changes: PendingChanges,
    events: Vec<(NewEvent, Timestamp)>,
}

impl Tx {
    /// Returns whether any row was changed.
    pub(crate) async fn execute<const N: usize>(&mut self, sql: &'static str, args: [Arg<'_>; N]) -> Result<bool> {
        let Reader { connection, tenant, .. } = &mut self.reader;
        Ok(connection.execute(sql, &with_tenant(tenant, args)).await? > 0)
    }

    /// Runs a statement that takes a list of `{rows}` with a single row. Returns whether it changed anything.
    pub(crate) async fn execute_with_row<const N: usize>(
        &mut self,
        sql: &'static str,
        args: [Arg<'_>; N],
    ) -> Result<bool> {
        let Reader { connection, tenant, row_counter } = &mut self.reader;
        let rows = connection.fetch_with_rows(sql, vec![with_tenant(tenant, args)]).await?;
        row_counter.add(&rows);
        Ok(!rows.is_empty())
    }

    /// Each write that makes a cached value stale calls this itself, so that no caller can forget to.
    pub(crate) fn changed(&mut self, change: Change) {
        self.changes.add(change);
    }

    /// Whether it has changed anything that is cached.
    pub fn has_changes(&self) -> bool {
        !self.changes.as_slice().is_empty()
    }

    /// Adds to the audit log when the transaction commits. The entry gets the time of this call.
    pub fn record(&mut self, event: NewEvent) {
        self.events.push((event, self.store.clock.now()));
    }

    /// Commits, and tells this node's caches before it returns.
    pub async fn commit(mut self) -> Result<()> {
        // Appending locks the counter row of each log until the commit. So append last, to hold the locks briefly,
        // and always in this order, to avoid deadlocks.
        for (event, at) in std::mem::take(&mut self.events) {
            self.append_event(&event.into_record(at)?).await?;
        }
        let changes = std::mem::take(&mut self.changes);
        self.append_changes(changes.as_slice()).await?;

        let committed = self.reader.connection.commit().await;

        // Tell the caches even after an error, because a commit whose answer was lost may have happened.
        if !changes.as_slice().is_empty() {
            self.store.observer.changed(&self.reader.tenant, changes.as_slice());
        }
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
