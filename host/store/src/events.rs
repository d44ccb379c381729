use mortise_model::{AuditEntry, AuditRecord, UserId};

use crate::numbering::written_at;
use crate::sql::{Row, args, json};
use crate::{Reader, Result, Tx};

/// Which page of the audit log to read.
#[derive(Clone, Copy, Debug)]
pub struct EventFilter<'a> {
    /// The id of the last entry seen; zero for the start.
    pub after: i64,
    /// The start of the type, such as `user.`; empty for all.
    pub kind: &'a str,
    pub user: Option<&'a UserId>,
    pub limit: i64,
}

macro_rules! select_events {
    ($condition:literal) => {
        concat!(
            "SELECT id, kind, at, actor, user_id, address, details FROM events
             WHERE tenant = $1 AND id > $2 AND substr(kind, 1, length($3)) = $3 ",
            $condition,
            " ORDER BY id LIMIT $4"
        )
    };
}

pub(crate) fn event(row: &Row) -> Result<AuditEntry> {
    let what = AuditRecord {
        kind: row.get("kind")?,
        at: row.get("at")?,
        actor: row.get("actor")?,
        user_id: row.get("user_id")?,
        address: row.get("address")?,
        details: row.json("details")?,
    };
    Ok(AuditEntry { id: row.get("id")?, what })
}

impl Reader {
    /// The id of the newest entry that there has been, or zero.
    pub async fn last_event_id(&mut self) -> Result<i64> {
        let sql = "SELECT last_event FROM tenants WHERE tenant = $1";
        Ok(self.optional(sql, [], |row| row.get::<i64>("last_event")).await?.unwrap_or(0))
    }

    /// Oldest first.
    pub async fn events(&mut self, filter: EventFilter<'_>) -> Result<Vec<AuditEntry>> {
        self.number_events().await?;
        let EventFilter { after, kind, user, limit } = filter;
        match user {
            Some(user) => self.all(select_events!("AND user_id = $5"), args![after, kind, limit, user], event).await,
            None => self.all(select_events!(""), args![after, kind, limit], event).await,
        }
    }
}

const INSERT_PENDING_EVENT: &str = concat!(
    "INSERT INTO pending_events (tenant, written_at, kind, at, actor, user_id, address, details) SELECT tenant, ",
    written_at!(),
    ", $2, $3, $4, $5, $6, $7 FROM tenants WHERE tenant = $1"
);

impl Tx {
    /// See [`crate::numbering`] for why the two databases differ.
    pub(crate) async fn append_event(&mut self, event: &AuditRecord) -> Result<()> {
        let details = json(&event.details)?;
        let values = args![event.kind, event.at, event.actor, event.user_id, event.address, details];
        if !self.store.is_sqlite() {
            return self.execute(INSERT_PENDING_EVENT, values).await.map(drop);
        }

        self.execute("UPDATE tenants SET last_event = last_event + 1 WHERE tenant = $1", []).await?;
        let sql = "INSERT INTO events (tenant, id, kind, at, actor, user_id, address, details)
                   SELECT tenant, last_event, $2, $3, $4, $5, $6, $7 FROM tenants WHERE tenant = $1";
        self.execute(sql, values).await.map(drop)
    }

    /// Leaves of a user's entries only what happened, and when.
    pub(crate) async fn erase_events_of(&mut self, user: &UserId) -> Result<()> {
        // The pending ones come first, so that one that is numbered in between is not missed.
        for sql in [
            "UPDATE pending_events SET address = NULL, details = '{}' WHERE tenant = $1 AND user_id = $2",
            "UPDATE pending_events SET address = NULL WHERE tenant = $1 AND actor = $2",
            "UPDATE events SET address = NULL, details = '{}' WHERE tenant = $1 AND user_id = $2",
            "UPDATE events SET address = NULL WHERE tenant = $1 AND actor = $2",
        ] {
            self.execute(sql, args![user]).await?;
        }
        self.erase_listener_errors_about(user).await
    }
}
