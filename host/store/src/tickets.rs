use mortise_model::{Digest, Sealed, Timestamp, UserId};

use crate::sql::{Row, args};
use crate::{Reader, Result, Tx};

/// Short-lived state that is found by a token, such as an unfinished sign-in. An expired one is never returned.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredTicket {
    pub digest: Digest,
    /// A second key to find it by.
    pub alias: Option<Digest>,
    /// The user with whom it is erased.
    pub user_id: Option<UserId>,
    pub sealed: Sealed,
    /// Zero until it is stored.
    pub version: i64,
    pub expires_at: Timestamp,
}

macro_rules! with_columns {
    ($before:literal, $after:literal) => {
        concat!($before, " digest, alias, user_id, sealed, version, expires_at ", $after)
    };
}

fn ticket(row: &Row) -> Result<StoredTicket> {
    Ok(StoredTicket {
        digest: row.get("digest")?,
        alias: row.get("alias")?,
        user_id: row.get("user_id")?,
        sealed: row.get("sealed")?,
        version: row.get("version")?,
        expires_at: row.get("expires_at")?,
    })
}

impl Reader {
    pub async fn ticket(&mut self, kind: &str, digest: &Digest, now: Timestamp) -> Result<Option<StoredTicket>> {
        let sql =
            with_columns!("SELECT", "FROM tickets WHERE tenant = $1 AND kind = $2 AND digest = $3 AND expires_at > $4");
        self.optional(sql, args![kind, digest, now], ticket).await
    }

    /// Up to a hundred, those that expire last first.
    pub async fn tickets_by_alias(&mut self, kind: &str, alias: &Digest, now: Timestamp) -> Result<Vec<StoredTicket>> {
        let sql = with_columns!(
            "SELECT",
            "FROM tickets WHERE tenant = $1 AND kind = $2 AND alias = $3 AND expires_at > $4
             ORDER BY expires_at DESC LIMIT 100"
        );
        self.all(sql, args![kind, alias, now], ticket).await
    }
}

impl Tx {
    /// Stores a ticket if its version is still the one that was read. Returns false otherwise.
    pub async fn swap_ticket(&mut self, kind: &str, ticket: &StoredTicket, now: Timestamp) -> Result<bool> {
        let StoredTicket { digest, alias, user_id, sealed, version, expires_at } = ticket;
        if *version == 0 {
            let sql = "INSERT INTO tickets (tenant, kind, digest, alias, user_id, sealed, version, expires_at)
                       VALUES ($1, $2, $3, $4, $5, $6, 1, $7)
                       ON CONFLICT (tenant, kind, digest) DO UPDATE
                       SET alias = $4, user_id = $5, sealed = $6, version = 1, expires_at = $7
                       WHERE tickets.expires_at <= $8";
            return self.execute(sql, args![kind, digest, alias, user_id, sealed, expires_at, now]).await;
        }
        let sql = "UPDATE tickets SET alias = $4, user_id = $5, sealed = $6, version = version + 1, expires_at = $7
                   WHERE tenant = $1 AND kind = $2 AND digest = $3 AND version = $8";
        self.execute(sql, args![kind, digest, alias, user_id, sealed, expires_at, version]).await
    }

    /// Deletes a ticket, at the given version or at any, and returns it. Of several callers, exactly one gets it.
    pub async fn take_ticket(
        &mut self,
        kind: &str,
        digest: &Digest,
        version: Option<i64>,
        now: Timestamp,
    ) -> Result<Option<StoredTicket>> {
        let sql = with_columns!(
            "DELETE FROM tickets WHERE tenant = $1 AND kind = $2 AND digest = $3
             AND version = COALESCE($4, version) AND expires_at > $5 RETURNING",
            ""
        );
        self.optional(sql, args![kind, digest, version, now], ticket).await
    }

    pub async fn delete_tickets_of(&mut self, user: &UserId) -> Result<()> {
        self.execute("DELETE FROM tickets WHERE tenant = $1 AND user_id = $2", args![user]).await.map(drop)
    }

    pub async fn delete_all_tickets_of_kind(&mut self, kind: &str) -> Result<()> {
        self.execute("DELETE FROM tickets WHERE tenant = $1 AND kind = $2", args![kind]).await.map(drop)
    }

    pub async fn delete_tickets_by_alias(&mut self, kind: &str, alias: &Digest) -> Result<()> {
        let sql = "DELETE FROM tickets WHERE tenant = $1 AND kind = $2 AND alias = $3";
        self.execute(sql, args![kind, alias]).await.map(drop)
    }

    pub async fn delete_tickets_of_kind(&mut self, user: &UserId, kind: &str) -> Result<()> {
        let sql = "DELETE FROM tickets WHERE tenant = $1 AND user_id = $2 AND kind = $3";
        self.execute(sql, args![user, kind]).await.map(drop)
    }
}
