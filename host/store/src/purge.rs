//! Deletes what has expired. Nothing depends on it for safety, since every read checks the time itself.

use mortise_model::{TenantId, Timestamp};

use crate::sql::args;
use crate::{Result, Store};

/// Small enough that a sign-in never waits long behind a purge.
const BATCH_SIZE: u64 = 500;

macro_rules! delete_batch {
    ($table:literal, $key:literal, $expiry:literal) => {
        concat!(
            "DELETE FROM ",
            $table,
            " WHERE (",
            $key,
            ") IN (SELECT ",
            $key,
            " FROM ",
            $table,
            " WHERE tenant = $1 AND ",
            $expiry,
            // The expiry is repeated outside the subquery. If a row is renewed while the delete waits for it,
            // PostgreSQL checks only the outer condition again.
            " <= $2 LIMIT $3) AND ",
            $expiry,
            " <= $2"
        )
    };
}

const EXPIRED: [&str; 9] = [
    delete_batch!("refresh_tokens", "tenant, digest", "expires_at"),
    delete_batch!("grants", "tenant, id", "expires_at"),
    delete_batch!("sessions", "tenant, id", "idle_expires_at"),
    delete_batch!("tickets", "tenant, kind, digest", "expires_at"),
    delete_batch!("counters", "tenant, name", "expires_at"),
    delete_batch!("leases", "tenant, name", "expires_at"),
    delete_batch!("lockouts", "tenant, account, network", "expires_at"),
    delete_batch!("known_networks", "tenant, identity_id, network", "expires_at"),
    delete_batch!("changes", "seq", "expires_at"),
];

const OLD_EVENTS: &str = delete_batch!("events", "tenant, id", "at");

impl Store {
    /// Purges one tenant, each batch in a transaction of its own, and returns the number of rows deleted.
    pub async fn purge(&self, tenant: &TenantId, now: Timestamp, events_until: Timestamp) -> Result<u64> {
        let mut total = 0;
        for sql in EXPIRED {
            total += self.delete_in_batches(sql, tenant, now).await?;
        }
        total += self.delete_in_batches(OLD_EVENTS, tenant, events_until).await?;
        Ok(total)
    }

    async fn delete_in_batches(&self, sql: &'static str, tenant: &TenantId, until: Timestamp) -> Result<u64> {
        let mut total = 0;
        loop {
            let mut tx = self.begin().await?;
            let deleted = tx.execute(sql, &args![tenant, until, BATCH_SIZE.cast_signed()]).await?;
            tx.commit().await?;

            total += deleted;
            if deleted < BATCH_SIZE {
                return Ok(total);
            }
        }
    }
}
