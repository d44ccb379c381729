//! The change log, by which nodes learn what to drop from their caches.

use mortise_model::{Change, Span};

use crate::numbering::written_at;
use crate::sql::{args, json};
use crate::{Reader, Result, Tx};

const RETENTION: Span = Span::hours(1);

/// How many changes to the set-up a transaction lists one by one, and how many other changes.
const MAX_LISTED: usize = 100;

/// The changes of an open transaction. None of them covers another.
#[derive(Default)]
pub(crate) struct UncommittedChanges(Vec<Change>);

impl UncommittedChanges {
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
pub(crate) fn parse_change(stored: &str) -> Change {
    serde_json::from_str(stored).unwrap_or(Change::Everything)
}

const INSERT_PENDING_CHANGES: &str = concat!(
    "INSERT INTO pending_changes (tenant, written_at, change, expires_at) SELECT $1, ",
    written_at!(),
    ", CAST(value AS TEXT), $3 FROM json_array_elements(CAST($2 AS JSON))"
);

impl Reader {
    /// This tenant's changes after number `seq`, and those that have no number yet. Entries older than an hour may have
    /// been purged.
    pub async fn changes_since(&mut self, seq: i64) -> Result<Vec<Change>> {
        // One statement, so that an entry that is being numbered is in one table or the other.
        let sql = "SELECT change, 0 AS is_pending, seq AS place FROM changes WHERE tenant = $1 AND seq > $2
                   UNION ALL SELECT change, 1, written_at FROM pending_changes WHERE tenant = $1
                   ORDER BY is_pending, place";
        // Not through `Self::all`, because `Store::rows_read` leaves the change log out.
        let rows = self.connection.fetch(sql, &args![self.tenant, seq]).await?;
        rows.iter().map(|row| Ok(parse_change(&row.get::<String>("change")?))).collect()
    }
}

impl Tx {
    /// See [`crate::numbering`] for why the two databases differ.
    pub(crate) async fn append_changes(&mut self, changes: &[Change]) -> Result<()> {
        if changes.is_empty() {
            return Ok(());
        }
        let expires_at = self.store.clock.now() + RETENTION;
        if !self.store.is_sqlite() {
            return self.execute(INSERT_PENDING_CHANGES, args![json(&changes)?, expires_at]).await.map(drop);
        }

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
        let mut pending = UncommittedChanges::default();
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
