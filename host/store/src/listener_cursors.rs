//! How far each listener has come in the audit log.

use mortise_model::{TenantId, Timestamp, UserId};

use crate::sql::{Row, args};
use crate::{Reader, Result, Store, Tx};

/// A listener's place in the audit log.
#[derive(Clone, Debug, PartialEq)]
pub struct ListenerCursor {
    pub listener: String,
    /// Rises with each write, so that a write that is based on an older state fails.
    version: i64,
    /// The id of the last entry that has been delivered or passed over.
    pub done_until: i64,
    /// Of the entry after `done_until`.
    pub failure: Option<ListenerFailure>,
    /// How many entries were purged before the listener came to them.
    pub lost: i64,
    pub lost_at: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ListenerFailure {
    pub attempts: i64,
    pub cause: String,
    pub since: Timestamp,
    pub at: Timestamp,
    pub retry_at: Timestamp,
}

/// A cursor of any tenant, and what lies ahead of it.
#[derive(Clone, Debug)]
pub struct ListenerProgress {
    pub tenant: TenantId,
    pub cursor: ListenerCursor,
    /// The entries after the cursor, of any type.
    pub lag: i64,
    /// Whether a node is delivering to it.
    pub is_leased: bool,
}

impl ListenerCursor {
    /// The lease that a node holds while it delivers. [`Store::listener_progress`] has the same name in SQL.
    pub fn lease_name(&self) -> String {
        format!("listener/{}", self.listener)
    }

    /// A failure belongs to one entry, so it does not move along.
    pub fn move_to(&mut self, done_until: i64) {
        if done_until != self.done_until {
            self.done_until = done_until;
            self.failure = None;
        }
    }
}

macro_rules! cursor_columns {
    () => {
        "listener, version, done_until, attempts, cause, failing_since, failed_at, retry_at, lost, lost_at"
    };
}

fn cursor(row: &Row) -> Result<ListenerCursor> {
    let attempts: i64 = row.get("attempts")?;
    let mut failure = None;
    if attempts > 0 {
        failure = Some(ListenerFailure {
            attempts,
            cause: row.get("cause")?,
            since: row.get("failing_since")?,
            at: row.get("failed_at")?,
            retry_at: row.get("retry_at")?,
        });
    }
    Ok(ListenerCursor {
        listener: row.get("listener")?,
        version: row.get("version")?,
        done_until: row.get("done_until")?,
        failure,
        lost: row.get("lost")?,
        lost_at: row.get("lost_at")?,
    })
}

fn progress(row: &Row) -> Result<ListenerProgress> {
    let cursor = cursor(row)?;
    let newest: i64 = row.get("newest")?;
    let leases: i64 = row.get("leases")?;
    let lag = (newest - cursor.done_until).max(0);
    Ok(ListenerProgress { tenant: row.get("tenant")?, cursor, lag, is_leased: leases > 0 })
}

impl Store {
    /// Every tenant's cursors.
    pub async fn listener_progress(&self, now: Timestamp) -> Result<Vec<ListenerProgress>> {
        let sql = concat!(
            "SELECT ",
            cursor_columns!(),
            ", c.tenant AS tenant,
                          t.last_event + (SELECT count(*) FROM pending_events p WHERE p.tenant = c.tenant) AS newest,
                          (SELECT count(*) FROM leases l WHERE l.tenant = c.tenant
                           AND l.name = ('listener/' || c.listener) AND l.expires_at > $1) AS leases
                   FROM listener_cursors c JOIN tenants t ON t.tenant = c.tenant WHERE NOT t.deleted"
        );
        let rows = self.pool().fetch(sql, &args![now]).await?;
        rows.iter().map(progress).collect()
    }
}

impl Reader {
    pub async fn listener_cursor(&mut self, listener: &str) -> Result<Option<ListenerCursor>> {
        let sql = concat!("SELECT ", cursor_columns!(), " FROM listener_cursors WHERE tenant = $1 AND listener = $2");
        self.optional(sql, args![listener], cursor).await
    }

    /// How many entries of each type there are among the first `limit` after `after`.
    pub async fn count_events_by_type(&mut self, after: i64, limit: i64) -> Result<Vec<(String, i64)>> {
        let sql = "SELECT kind, count(*) AS entries
                   FROM (SELECT kind FROM events WHERE tenant = $1 AND id > $2 ORDER BY id LIMIT $3) AS ahead
                   GROUP BY kind";
        self.all(sql, args![after, limit], |row| Ok((row.get("kind")?, row.get("entries")?))).await
    }

    /// The id of the oldest entry that is kept from this time on.
    pub async fn first_event_since(&mut self, since: Timestamp) -> Result<Option<i64>> {
        let sql = "SELECT id FROM events WHERE tenant = $1 AND at >= $2 ORDER BY id LIMIT 1";
        self.optional(sql, args![since], |row| row.get::<i64>("id")).await
    }
}

impl Tx {
    /// Puts a new cursor behind all that has been committed, numbered or not. One that exists stays where it is.
    pub async fn insert_listener_cursor(&mut self, listener: &str, now: Timestamp) -> Result<()> {
        // The first version is the time, so that a late write for a deleted listener does not fit its namesake.
        let sql = "INSERT INTO listener_cursors (tenant, listener, version, done_until, attempts, lost)
                   SELECT tenant, $2, $3, last_event + (SELECT count(*) FROM pending_events WHERE tenant = $1), 0, 0
                   FROM tenants WHERE tenant = $1
                   ON CONFLICT (tenant, listener) DO NOTHING";
        self.execute(sql, args![listener, now]).await.map(drop)
    }

    pub async fn delete_listener_cursor(&mut self, listener: &str) -> Result<()> {
        let sql = "DELETE FROM listener_cursors WHERE tenant = $1 AND listener = $2";
        self.execute(sql, args![listener]).await.map(drop)
    }

    /// Reads a cursor, which nobody else can then write until this transaction ends.
    pub async fn lock_listener_cursor(&mut self, listener: &str) -> Result<Option<ListenerCursor>> {
        let sql = concat!(
            "UPDATE listener_cursors SET version = version WHERE tenant = $1 AND listener = $2 RETURNING ",
            cursor_columns!()
        );
        self.optional(sql, args![listener], cursor).await
    }

    /// Returns false if the cursor has been written or deleted since it was read.
    pub async fn save_listener_cursor(&mut self, cursor: &mut ListenerCursor) -> Result<bool> {
        let sql = "UPDATE listener_cursors
                   SET version = version + 1, done_until = $4, attempts = $5, cause = $6, failing_since = $7,
                       failed_at = $8, retry_at = $9, lost = $10, lost_at = $11
                   WHERE tenant = $1 AND listener = $2 AND version = $3";
        let failure = cursor.failure.as_ref();
        let attempts = failure.map_or(0, |failure| failure.attempts);
        let cause = failure.map(|failure| failure.cause.clone());
        let since = failure.map(|failure| failure.since);
        let at = failure.map(|failure| failure.at);
        let retry_at = failure.map(|failure| failure.retry_at);
        let values = args![
            cursor.listener,
            cursor.version,
            cursor.done_until,
            attempts,
            cause,
            since,
            at,
            retry_at,
            cursor.lost,
            cursor.lost_at,
        ];
        if !self.execute(sql, values).await? {
            return Ok(false);
        }
        cursor.version += 1;
        Ok(true)
    }

    /// A listener's error may repeat the data of the event that it failed on.
    pub(crate) async fn erase_listener_errors_about(&mut self, user: &UserId) -> Result<()> {
        let sql = "UPDATE listener_cursors SET cause = 'The error was erased with its user.', version = version + 1
                   WHERE tenant = $1 AND attempts > 0
                   AND done_until + 1 IN (SELECT id FROM events WHERE tenant = $1 AND user_id = $2)";
        self.execute(sql, args![user]).await.map(drop)
    }
}
