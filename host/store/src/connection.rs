use std::ops::{Deref, DerefMut};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::future::BoxFuture;
use mortise_model::{Change, Clock, Digest, IdentityId, NewEvent, Secret, TenantId, Timestamp};

use crate::batch::Batch;
use crate::changes::UncommittedChanges;
use crate::postgres::Postgres;
use crate::sql::{Arg, Connection, Row, ToArg};
use crate::sqlite::Sqlite;
use crate::{RefreshRotation, Result, RotationOutcome, StoredRefreshToken, migrations};

/// How many prepared statements a connection keeps. Each size of a batch is a statement of its own.
pub(crate) const STATEMENT_CACHE_CAPACITY: usize = 256;

/// PostgreSQL itself ends the transaction of a node that has frozen or been cut off, and so frees its locks. The
/// settings last for one transaction, because a pooler may give the next one to another client.
const BEGIN: &str = "BEGIN; SET LOCAL statement_timeout = '10s'; SET LOCAL idle_in_transaction_session_timeout = '4s'";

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

/// Is given the events of one transaction just before it commits, and may write more in it.
pub trait EventFollower: Send + Sync {
    fn follow<'a>(&'a self, tx: &'a mut Tx, events: &'a [NewEvent]) -> BoxFuture<'a, Result<()>>;
}

#[derive(Clone)]
enum Database {
    Sqlite(Sqlite),
    Postgres(Postgres),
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
    database: Database,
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
        let database = match location {
            Location::Sqlite(path) => Database::Sqlite(Sqlite::connect(path).await?),
            Location::Postgres(url) => Database::Postgres(Postgres::connect(url).await?),
        };
        Ok(Self {
            database,
            lookups: Batch::new(),
            rotations: Batch::new(),
            clock,
            observer,
            row_counter: RowCounter::default(),
        })
    }

    pub async fn close(&self) {
        match &self.database {
            Database::Sqlite(sqlite) => sqlite.close().await,
            Database::Postgres(postgres) => postgres.close().await,
        }
    }

    pub fn is_closed(&self) -> bool {
        match &self.database {
            Database::Sqlite(sqlite) => sqlite.readers.is_closed(),
            Database::Postgres(postgres) => postgres.pool.is_closed(),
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
        Ok(Tx {
            reader,
            store: self.clone(),
            changes: UncommittedChanges::default(),
            events: Vec::new(),
            follower: None,
            new_identities: Vec::new(),
        })
    }

    pub(crate) fn reader(&self, connection: Connection, tenant: &TenantId) -> Reader {
        Reader { connection, tenant: tenant.clone(), row_counter: self.row_counter.clone() }
    }

    pub(crate) fn is_sqlite(&self) -> bool {
        matches!(self.database, Database::Sqlite(_))
    }

    /// Runs each statement by itself. On SQLite it can only read.
    pub(crate) fn pool(&self) -> Connection {
        match &self.database {
            Database::Sqlite(sqlite) => Connection::SqlitePool(sqlite.readers.clone()),
            Database::Postgres(postgres) => Connection::PostgresPool(postgres.pool.clone()),
        }
    }

    /// Like [`Self::pool`], on the connection that is kept for following the change log.
    pub(crate) fn change_log_connection(&self) -> Connection {
        match &self.database {
            Database::Sqlite(sqlite) => Connection::SqlitePool(sqlite.change_log.clone()),
            Database::Postgres(postgres) => Connection::PostgresPool(postgres.change_log.clone()),
        }
    }

    pub(crate) async fn begin(&self) -> Result<Connection> {
        Ok(match &self.database {
            Database::Sqlite(sqlite) => Connection::SqliteTx(sqlite.writer.begin_with("BEGIN IMMEDIATE").await?),
            Database::Postgres(postgres) => Connection::PostgresTx(Box::pin(postgres.pool.begin(BEGIN)).await?),
        })
    }

    /// Reads the database as it is at the first query, for as long as that takes, and blocks no writer.
    pub(crate) async fn snapshot(&self) -> Result<Connection> {
        let mut snapshot = match &self.database {
            Database::Sqlite(sqlite) => Connection::SqliteTx(sqlite.readers.begin().await?),
            Database::Postgres(postgres) => {
                Connection::PostgresTx(postgres.pool.begin("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?)
            }
        };
        snapshot.follow_the_pace_of_a_file().await?;
        Ok(snapshot)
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
    changes: UncommittedChanges,
    events: Vec<(NewEvent, Timestamp)>,
    follower: Option<Box<dyn EventFollower>>,
    pub(crate) new_identities: Vec<IdentityId>,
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

    /// Gives each further statement an hour, for work that grows with the data and must be one transaction.
    pub async fn allow_long_statements(&mut self) -> Result<()> {
        self.connection.allow_long_statements().await
    }

    /// Whether it has changed anything that is cached.
    pub fn has_changes(&self) -> bool {
        !self.changes.as_slice().is_empty()
    }

    /// What it has changed so far of all that is cached.
    pub fn uncommitted_changes(&self) -> &[Change] {
        self.changes.as_slice()
    }

    /// The identities that it has inserted.
    pub fn new_identities(&self) -> &[IdentityId] {
        &self.new_identities
    }

    /// Adds to the audit log when the transaction commits. The entry gets the time of this call.
    pub fn record(&mut self, event: NewEvent) {
        self.events.push((event, self.store.clock.now()));
    }

    /// Adds a user's names to the events about them that have been recorded so far.
    pub fn name_user_in_events(&mut self, user: &mortise_model::UserId, names: &serde_json::Value) {
        for (event, _) in &mut self.events {
            if event.user_id.as_ref() == Some(user) {
                event.user_names = Some(Box::new(names.clone()));
            }
        }
    }

    #[must_use]
    pub fn followed_by(mut self, follower: Box<dyn EventFollower>) -> Self {
        self.follower = Some(follower);
        self
    }

    /// Commits, and tells this node's caches before it returns.
    pub async fn commit(mut self) -> Result<()> {
        if !self.events.is_empty()
            && let Some(follower) = self.follower.take()
        {
            let events: Vec<NewEvent> = self.events.iter().map(|(event, _)| event.clone()).collect();
            follower.follow(&mut self, &events).await?;
        }

        // Append last, while every lock of this transaction is held: that gives the logs their order.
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
