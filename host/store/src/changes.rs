//! The change log, by which nodes learn what to drop from their caches.
//!
//! A transaction takes its numbers from one row, which it keeps locked until it commits. So entries become visible
//! strictly in order, and a reader that has seen one can never miss an earlier one. A database sequence would let
//! commits land out of order.

use mortise_model::{Change, Span, TenantId};

use crate::sql::{args, json};
use crate::{Result, Store, Tx};

const RETENTION: Span = Span::hours(1);

#[derive(Debug, PartialEq)]
pub struct LoggedChange {
    pub seq: i64,
    pub tenant: TenantId,
    pub change: Change,
}

impl Store {
    /// The number of the last change.
    pub async fn change_head(&self) -> Result<i64> {
        self.pool().fetch("SELECT seq FROM change_head", &[]).await?.first().map_or(Ok(0), |row| row.get("seq"))
    }

    /// The next changes, in order. Numbers are missing only where entries have been purged.
    pub async fn changes_after(&self, seq: i64, limit: i64) -> Result<Vec<LoggedChange>> {
        let sql = "SELECT seq, tenant, change FROM changes WHERE seq > $1 ORDER BY seq LIMIT $2";
        let rows = self.pool().fetch(sql, &args![seq, limit]).await?;
        rows.iter()
            .map(|row| {
                // A newer node may log a kind of change that this one does not know.
                let change = row.json("change").unwrap_or(Change::Everything);
                Ok(LoggedChange { seq: row.get("seq")?, tenant: row.get("tenant")?, change })
            })
            .collect()
    }
}

impl Tx {
    pub(crate) async fn append_changes(&mut self, changes: &[Change]) -> Result<()> {
        let expires_at = self.store.clock.now() + RETENTION;
        for change in changes {
            self.connection.execute("UPDATE change_head SET seq = seq + 1", &[]).await?;
            let sql = "INSERT INTO changes (seq, tenant, change, expires_at) SELECT seq, $1, $2, $3 FROM change_head";
            self.execute(sql, args![json(change)?, expires_at]).await?;
        }
        Ok(())
    }
}
