//! The change log, by which nodes learn what to drop from their caches.
//!
//! A transaction takes its numbers from one row, which it keeps locked until it commits. So entries become visible
//! strictly in order, and a reader that has seen one can never miss an earlier one. A database sequence would let
//! commits land out of order.

use mortise_model::{Change, Span, TenantId};

use crate::sql::{Row, args, json};
use crate::{Reader, Result, Store, Tx};

const RETENTION: Span = Span::hours(1);

/// How many changes to the set-up a transaction lists one by one, and how many other changes.
const MAX_LISTED: usize = 100;

#[derive(Debug, PartialEq)]
pub struct LoggedChange {
    pub seq: i64,
    pub tenant: TenantId,
    pub change: Change,
}

/// The changes of an open transaction. None of them covers another.
#[derive(Default)]
pub(crate) struct PendingChanges(Vec<Change>);

impl PendingChanges {
    /// Adds a change. Too many of one sort collapse to their [`Change::summary`].
    pub(crate) fn add(&mut self, change: Change) {
        if self.0.iter().any(|listed| listed.covers(&change)) {
            return;
        }

        let summary = change.summary();
        let alike = self.0.iter().filter(|listed| summary.covers(listed)).count();
        let change = if alike < MAX_LISTED { change } else { summary };

        self.0.retain(|listed| !change.covers(listed));
        self.0.push(change);
    }

    pub(crate) fn as_slice(&self) -> &[Change] {
        &self.0
    }
}

/// A newer node may log a kind of change that this one does not know, which then counts as everything.
fn change(row: &Row) -> Change {
    row.json("change").unwrap_or(Change::Everything)
}

fn logged_change(row: &Row) -> Result<LoggedChange> {
    Ok(LoggedChange { seq: row.get("seq")?, tenant: row.get("tenant")?, change: change(row) })
}

impl Store {
    /// The sequence number of the last change.
    pub async fn change_head(&self) -> Result<i64> {
        let rows = self.pool().fetch("SELECT seq FROM change_head", &[]).await?;
        rows.first().map_or(Ok(0), |row| row.get("seq"))
    }

    /// The next changes, in order. Numbers are missing only where entries have been purged.
    pub async fn changes_after(&self, seq: i64, limit: i64) -> Result<Vec<LoggedChange>> {
        let sql = "SELECT seq, tenant, change FROM changes WHERE seq > $1 ORDER BY seq LIMIT $2";
        let rows = self.pool().fetch(sql, &args![seq, limit]).await?;
        rows.iter().map(logged_change).collect()
    }
}

impl Reader {
    /// This tenant's changes after number `seq`, in order. Entries older than an hour may have been purged.
    pub async fn changes_since(&mut self, seq: i64) -> Result<Vec<Change>> {
        let sql = "SELECT change FROM changes WHERE tenant = $1 AND seq > $2 ORDER BY seq";
        // Not through `Self::all`, because `Store::rows_read` leaves the change log out.
        let rows = self.connection.fetch(sql, &args![self.tenant, seq]).await?;
        Ok(rows.iter().map(change).collect())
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

#[cfg(test)]
mod tests {
    use super::*;

    fn roles(count: usize) -> Vec<Change> {
        (0..count).map(|number| Change::Definition { kind: "role".to_owned(), id: number.to_string() }).collect()
    }

    fn tokens(count: usize) -> Vec<Change> {
        (0..count).map(|number| Change::Token(number.to_string())).collect()
    }

    fn collapsed(parts: &[Vec<Change>]) -> Vec<Change> {
        let mut pending = PendingChanges::default();
        for change in parts.concat() {
            pending.add(change);
        }
        pending.0
    }

    #[test]
    fn up_to_a_hundred_of_each_sort_are_listed_once() {
        assert_eq!(collapsed(&[roles(100), tokens(100), roles(100), tokens(100)]), [roles(100), tokens(100)].concat());
    }

    #[test]
    fn each_sort_collapses_by_itself() {
        assert_eq!(collapsed(&[tokens(2), roles(101)]), [tokens(2), vec![Change::Setup]].concat());
        assert_eq!(collapsed(&[roles(2), tokens(101)]), [roles(2), vec![Change::Users]].concat());
        assert_eq!(collapsed(&[roles(250), tokens(250)]), [Change::Setup, Change::Users]);
    }

    #[test]
    fn a_wider_change_replaces_those_that_it_covers() {
        assert_eq!(collapsed(&[vec![Change::Keys, Change::Setup, Change::Tenant]]), [Change::Setup]);
        assert_eq!(collapsed(&[tokens(1), vec![Change::Users], tokens(2)]), [Change::Users]);
        assert_eq!(collapsed(&[roles(1), tokens(1), vec![Change::Everything, Change::Users]]), [Change::Everything]);
    }
}
