//! Counters, leases and locks: small rows through which requests and nodes coordinate.

use mortise_model::{Change, Timestamp};

use crate::sql::args;
use crate::{Error, Reader, Result, Tx};

/// The name of the counter that marks an access token as revoked.
fn revocation_name(token_id: &str) -> String {
    format!("revoked/{token_id}")
}

impl Reader {
    /// The holders of the leases that are in force and whose names start with `prefix`.
    pub async fn lease_holders(&mut self, prefix: &str, now: Timestamp) -> Result<Vec<String>> {
        let sql = "SELECT holder FROM leases WHERE tenant = $1 AND substr(name, 1, length($2)) = $2 AND expires_at > $3
                   ORDER BY name";
        self.all(sql, args![prefix, now], |row| row.get("holder")).await
    }

    pub async fn is_token_revoked(&mut self, token_id: &str) -> Result<bool> {
        let sql = "SELECT value FROM counters WHERE tenant = $1 AND name = $2";
        Ok(self.optional(sql, args![revocation_name(token_id)], |_| Ok(())).await?.is_some())
    }
}

impl Tx {
    /// Adds to a counter, which starts again once it has expired. Returns the sum and when it expires.
    pub async fn count(
        &mut self,
        name: &str,
        by: i64,
        now: Timestamp,
        expires_at: Timestamp,
    ) -> Result<(i64, Timestamp)> {
        let sql = "INSERT INTO counters (tenant, name, value, expires_at) VALUES ($1, $2, $3, $5)
                   ON CONFLICT (tenant, name) DO UPDATE
                   SET value = CASE WHEN counters.expires_at <= $4 THEN $3 ELSE counters.value + $3 END,
                       expires_at = CASE WHEN counters.expires_at <= $4 THEN $5 ELSE counters.expires_at END
                   RETURNING value, expires_at";
        let values = args![name, by, now, expires_at];
        self.optional(sql, values, |row| Ok((row.get("value")?, row.get("expires_at")?))).await?.ok_or(Error::Conflict)
    }

    /// Refuses one access token until it would have expired anyway.
    pub async fn revoke_token(&mut self, token_id: &str, expires_at: Timestamp) -> Result<()> {
        self.changed(Change::Token(token_id.to_owned()));
        let now = self.store.clock.now();
        self.count(&revocation_name(token_id), 1, now, expires_at).await.map(drop)
    }

    /// Takes a lease that is free, has run out or is this holder's. Returns false if another holds it.
    pub async fn take_lease(&mut self, name: &str, holder: &str, now: Timestamp, until: Timestamp) -> Result<bool> {
        let sql = "INSERT INTO leases (tenant, name, holder, expires_at) VALUES ($1, $2, $3, $5)
                   ON CONFLICT (tenant, name) DO UPDATE SET holder = $3, expires_at = $5
                   WHERE leases.expires_at <= $4 OR leases.holder = $3";
        self.execute(sql, args![name, holder, now, until]).await
    }

    /// Writes a lease, whoever holds it.
    pub async fn put_lease(&mut self, name: &str, holder: &str, until: Timestamp) -> Result<()> {
        self.take_lease(name, holder, Timestamp::NEVER, until).await.map(drop)
    }

    pub async fn release_lease(&mut self, name: &str, holder: &str) -> Result<()> {
        let sql = "DELETE FROM leases WHERE tenant = $1 AND name = $2 AND holder = $3";
        self.execute(sql, args![name, holder]).await.map(drop)
    }

    /// Waits until no other management transaction of this tenant is open, on any node, so that a rule over many
    /// rows, such as "one admin remains", still holds at the commit. Call it first.
    pub async fn lock_management(&mut self) -> Result<()> {
        let now = self.store.clock.now();
        self.take_lease("management", "", now, Timestamp::NEVER).await.map(drop)
    }
}
