//! Numbers the entries of the change log and the audit log.
//!
//! A reader that has seen entry 7 must never be shown a new entry 6, so a database sequence will not do: commits land
//! out of its order. Numbers come from a counter row, which stays locked until the entries that it numbered are visible.
//!
//! SQLite has one writer anyway, so there a transaction numbers its own entries. On PostgreSQL that would make all
//! commits take turns, behind a node that may freeze. There a transaction leaves its entries in a table of pending
//! ones, and whoever next reads the log has them moved. That is one statement and its own transaction, so the lock is
//! never held across a round trip.
//!
//! Entries are ordered by when they were written, which is just before their commit. Of two transactions that lock the
//! same row, the first therefore has the lower numbers.

use mortise_model::TenantId;

use crate::sql::{Connection, args};
use crate::{Reader, Result, Store};

/// PostgreSQL's time in microseconds, for `written_at`.
macro_rules! written_at {
    () => {
        "CAST(extract(epoch FROM clock_timestamp()) * 1000000 AS BIGINT)"
    };
}
pub(crate) use written_at;

const EVENTS_PER_STATEMENT: u64 = 5000;

// In both statements, `EXISTS (SELECT FROM counter)` takes the counter's lock before any pending row is touched.
const NUMBER_CHANGES: &str = "
    WITH counter AS (SELECT seq FROM change_head FOR UPDATE),
    moved AS (DELETE FROM pending_changes WHERE EXISTS (SELECT FROM counter) RETURNING *),
    advanced AS (UPDATE change_head SET seq = (SELECT seq FROM counter) + (SELECT count(*) FROM moved)
                 WHERE EXISTS (SELECT FROM moved))
    INSERT INTO changes (seq, tenant, change, expires_at)
    SELECT (SELECT seq FROM counter) + row_number() OVER (ORDER BY written_at), tenant, change, expires_at FROM moved";

// Callers queue at an advisory lock. Open transactions share the tenant's row through their foreign keys, and callers
// that queued at that row would deadlock. A pending row is locked only while its user is being erased. Waiting for it
// could deadlock too, so it is skipped, and is then the one entry that can be numbered out of its order.
const NUMBER_EVENTS: &str = "
    WITH counter AS (SELECT last_event FROM tenants
                     WHERE tenant = $1 AND (SELECT pg_advisory_xact_lock(1, hashtext($1))) IS NOT NULL
                     FOR NO KEY UPDATE),
    moved AS (DELETE FROM pending_events WHERE ctid = ANY (ARRAY(
                  SELECT ctid FROM pending_events WHERE tenant = $1 AND EXISTS (SELECT FROM counter)
                  ORDER BY written_at LIMIT $2 FOR UPDATE SKIP LOCKED))
              RETURNING *),
    advanced AS (UPDATE tenants SET last_event = (SELECT last_event FROM counter) + (SELECT count(*) FROM moved)
                 WHERE tenant = $1 AND EXISTS (SELECT FROM moved))
    INSERT INTO events (tenant, id, kind, at, actor, user_id, address, details)
    SELECT tenant, (SELECT last_event FROM counter) + row_number() OVER (ORDER BY written_at),
           kind, at, actor, user_id, address, details FROM moved";

const NUMBER_RESTORED: &str = "
    INSERT INTO events (tenant, id, kind, at, actor, user_id, address, details)
    SELECT p.tenant, t.last_event + row_number() OVER (PARTITION BY p.tenant ORDER BY p.written_at),
           p.kind, p.at, p.actor, p.user_id, p.address, p.details
    FROM pending_events p JOIN tenants t ON t.tenant = p.tenant;
    UPDATE tenants SET last_event = last_event + (SELECT count(*) FROM pending_events p WHERE p.tenant = tenants.tenant);
    DELETE FROM pending_events;
    DELETE FROM pending_changes";

/// A backup of PostgreSQL may hold pending entries, which nothing would number on SQLite. Its pending changes are
/// dropped, since no node has cached anything of a new database.
pub(crate) async fn number_restored(tx: &mut Connection) -> Result<()> {
    tx.run_script(NUMBER_RESTORED).await
}

impl Store {
    /// Nodes hear of a change without this. It only keeps the table of pending ones short.
    pub async fn number_changes(&self) -> Result<()> {
        if self.is_sqlite() {
            return Ok(());
        }
        self.pool().execute(NUMBER_CHANGES, &[]).await.map(drop)
    }

    /// Numbers every tenant's pending events, so that few wait even if nobody reads the audit log.
    pub async fn number_all_events(&self) -> Result<()> {
        if self.is_sqlite() {
            return Ok(());
        }
        // A deleted tenant's row is locked while it is being erased.
        let sql = "SELECT tenant FROM tenants WHERE NOT deleted AND tenant IN (SELECT tenant FROM pending_events)";
        for row in self.pool().fetch(sql, &[]).await? {
            let tenant: TenantId = row.get("tenant")?;
            self.read(&tenant).move_pending_events().await?;
        }
        Ok(())
    }
}

impl Reader {
    /// Brings all that has been committed into the audit log. Inside a transaction it does nothing, because that
    /// would keep the lock.
    pub async fn number_events(&mut self) -> Result<()> {
        if !matches!(self.connection, Connection::PostgresPool(_)) {
            return Ok(());
        }
        let sql = "SELECT tenant FROM pending_events WHERE tenant = $1 LIMIT 1";
        if self.connection.fetch(sql, &args![self.tenant]).await?.is_empty() {
            return Ok(());
        }
        self.move_pending_events().await
    }

    async fn move_pending_events(&mut self) -> Result<()> {
        let limit = EVENTS_PER_STATEMENT.cast_signed();
        loop {
            let moved = self.connection.execute(NUMBER_EVENTS, &args![self.tenant, limit]).await?;
            if moved < EVENTS_PER_STATEMENT {
                return Ok(());
            }
        }
    }
}
