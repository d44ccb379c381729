use mortise_model::{Sealed, TenantId, Timestamp, UserId};

use crate::sql::{Row, args};
use crate::{Result, Store, Tx};

/// A message that is still to be delivered.
#[derive(Clone, Debug, PartialEq)]
pub struct OutboxEntry {
    pub id: String,
    pub sealed: Sealed,
    pub attempts: i64,
    /// When it is no longer worth delivering.
    pub expires_at: Timestamp,
}

fn outbox_entry(row: &Row) -> Result<OutboxEntry> {
    Ok(OutboxEntry {
        id: row.get("id")?,
        sealed: row.get("sealed")?,
        attempts: row.get("attempts")?,
        expires_at: row.get("expires_at")?,
    })
}

impl Store {
    pub async fn outbox_due(&self, queue: &str, now: Timestamp, limit: i64) -> Result<Vec<(TenantId, OutboxEntry)>> {
        let sql = "SELECT tenant, id, sealed, attempts, expires_at FROM outbox
                   WHERE queue = $3 AND due_at <= $1 AND tenant NOT IN (SELECT tenant FROM tenants WHERE deleted)
                   ORDER BY due_at LIMIT $2";
        let rows = self.pool().fetch(sql, &args![now, limit, queue]).await?;
        rows.iter().map(|row| Ok((row.get("tenant")?, outbox_entry(row)?))).collect()
    }

    /// The tenants that have a message due in a queue.
    pub async fn tenants_with_outbox_due(&self, queue: &str, now: Timestamp) -> Result<Vec<TenantId>> {
        let sql = "SELECT DISTINCT tenant FROM outbox
                   WHERE queue = $2 AND due_at <= $1 AND tenant NOT IN (SELECT tenant FROM tenants WHERE deleted)";
        let rows = self.pool().fetch(sql, &args![now, queue]).await?;
        rows.iter().map(|row| row.get("tenant")).collect()
    }

    pub async fn outbox_due_in(
        &self,
        tenant: &TenantId,
        queue: &str,
        now: Timestamp,
        limit: i64,
    ) -> Result<Vec<OutboxEntry>> {
        let sql = "SELECT id, sealed, attempts, expires_at FROM outbox
                   WHERE tenant = $1 AND queue = $2 AND due_at <= $3 ORDER BY due_at LIMIT $4";
        let tenant = tenant.as_str();
        let rows = self.pool().fetch(sql, &args![tenant, queue, now, limit]).await?;
        rows.iter().map(outbox_entry).collect()
    }
}

impl Tx {
    /// Queues a message, which is erased with `user`.
    pub async fn enqueue(
        &mut self,
        queue: &str,
        entry: &OutboxEntry,
        user: Option<&UserId>,
        now: Timestamp,
    ) -> Result<()> {
        let sql = "INSERT INTO outbox (tenant, id, user_id, sealed, attempts, due_at, expires_at, queue)
                   VALUES ($1, $2, $3, $4, $5, $6, $7, $8)";
        let values = args![entry.id, user, entry.sealed, entry.attempts, now, entry.expires_at, queue];
        self.execute(sql, values).await.map(drop)
    }

    /// Claims the next attempt at a message. If this node dies, another tries from `retry_at`. Returns false if
    /// another node claimed it first.
    pub async fn claim_outbox_entry(&mut self, entry: &OutboxEntry, retry_at: Timestamp) -> Result<bool> {
        let sql =
            "UPDATE outbox SET attempts = attempts + 1, due_at = $4 WHERE tenant = $1 AND id = $2 AND attempts = $3";
        self.execute(sql, args![entry.id, entry.attempts, retry_at]).await
    }

    pub async fn reschedule_outbox_entry(&mut self, id: &str, due_at: Timestamp) -> Result<()> {
        self.execute("UPDATE outbox SET due_at = $3 WHERE tenant = $1 AND id = $2", args![id, due_at]).await.map(drop)
    }

    pub async fn delete_outbox_entry(&mut self, id: &str) -> Result<()> {
        self.execute("DELETE FROM outbox WHERE tenant = $1 AND id = $2", args![id]).await.map(drop)
    }
}
