//! Deletes what has expired. Nothing depends on it for safety, since every read checks the time itself.

use mortise_model::{Span, TenantId, Timestamp};

use crate::sql::args;
use crate::{Result, Store};

/// Small enough that a sign-in never waits long behind a purge.
const BATCH_SIZE: u64 = 500;

macro_rules! delete_batch {
    ($table:literal, $key:literal, $expiry:literal) => {
        delete_batch!($table, $key, $expiry, ordered by $expiry)
    };
    ($table:literal, $key:literal, $expiry:literal, ordered by $order:literal) => {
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
            // The order makes PostgreSQL use the index, instead of reading the table from its start for each batch.
            " <= $2 ORDER BY ",
            $order,
            // The expiry is repeated outside the subquery. If a row is renewed while the delete waits for it,
            // PostgreSQL checks only the outer condition again.
            " LIMIT $3) AND ",
            $expiry,
            " <= $2"
        )
    };
}

const EXPIRED: [&str; 10] = [
    delete_batch!("refresh_tokens", "tenant, digest", "expires_at"),
    delete_batch!("grants", "tenant, id", "expires_at"),
    delete_batch!("tickets", "tenant, kind, digest", "expires_at"),
    delete_batch!("memberships", "tenant, user_id, group_id, source", "expires_at"),
    delete_batch!("organization_invitations", "tenant, organization, id", "expires_at"),
    delete_batch!("counters", "tenant, name", "expires_at"),
    delete_batch!("leases", "tenant, name", "expires_at"),
    delete_batch!("lockouts", "tenant, account, network", "expires_at"),
    delete_batch!("known_networks", "tenant, identity_id, network", "expires_at"),
    delete_batch!("changes", "seq", "expires_at", ordered by "seq"),
];

const EXPIRED_SESSIONS: &str = delete_batch!("sessions", "tenant, id", "idle_expires_at");

/// What the next batch of expired sessions would take along. `CROSS JOIN` makes SQLite keep the order of the tables.
const HELD_BY_EXPIRED_SESSIONS: [&str; 2] = [
    "DELETE FROM refresh_tokens WHERE (tenant, digest) IN (
         SELECT t.tenant, t.digest
         FROM (SELECT id FROM sessions WHERE tenant = $1 AND idle_expires_at <= $2
               ORDER BY idle_expires_at LIMIT $3) AS s
         CROSS JOIN grants g CROSS JOIN refresh_tokens t
         WHERE g.tenant = $1 AND g.session_id = s.id AND t.tenant = $1 AND t.grant_id = g.id LIMIT $3)",
    "DELETE FROM grants WHERE (tenant, id) IN (
         SELECT g.tenant, g.id
         FROM (SELECT id FROM sessions WHERE tenant = $1 AND idle_expires_at <= $2
               ORDER BY idle_expires_at LIMIT $3) AS s
         CROSS JOIN grants g
         WHERE g.tenant = $1 AND g.session_id = s.id LIMIT $3)",
];

const OLD_EVENTS: &str = delete_batch!("events", "tenant, id", "at");

impl Store {
    /// Purges one tenant, each batch in a transaction of its own, and returns the number of rows deleted.
    pub async fn purge(&self, tenant: &TenantId, now: Timestamp, events_until: Timestamp) -> Result<u64> {
        let mut total = 0;
        for sql in EXPIRED {
            total += self.delete_in_batches(sql, tenant, now).await?;
        }
        total += self.purge_sessions(tenant, now).await?;
        total += self.delete_in_batches(OLD_EVENTS, tenant, events_until).await?;
        Ok(total)
    }

    /// One session may hold thousands of spent refresh tokens that have not expired, so those go first, in batches of
    /// their own. Only the sessions are counted.
    async fn purge_sessions(&self, tenant: &TenantId, now: Timestamp) -> Result<u64> {
        // A session that has only just expired may be renewed meanwhile, and must then still have its grants.
        let surely_expired = now - Span::minutes(1);
        let mut total = 0;
        loop {
            for sql in HELD_BY_EXPIRED_SESSIONS {
                self.delete_in_batches(sql, tenant, surely_expired).await?;
            }

            let deleted = self.delete_one_batch(EXPIRED_SESSIONS, tenant, now).await?;
            total += deleted;
            if deleted < BATCH_SIZE {
                return Ok(total);
            }
        }
    }

    async fn delete_in_batches(&self, sql: &'static str, tenant: &TenantId, until: Timestamp) -> Result<u64> {
        let mut total = 0;
        loop {
            let deleted = self.delete_one_batch(sql, tenant, until).await?;
            total += deleted;
            if deleted < BATCH_SIZE {
                return Ok(total);
            }
        }
    }

    async fn delete_one_batch(&self, sql: &'static str, tenant: &TenantId, until: Timestamp) -> Result<u64> {
        let mut tx = self.begin().await?;
        let deleted = tx.execute(sql, &args![tenant, until, BATCH_SIZE.cast_signed()]).await?;
        tx.commit().await?;
        Ok(deleted)
    }
}
