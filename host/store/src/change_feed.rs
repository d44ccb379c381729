//! Follows the change log. Following only reads, so it goes on while the database cannot commit.

use std::collections::HashMap;

use mortise_model::{Change, TenantId};

use crate::changes::parse_change;
use crate::sql::{Row, args};
use crate::{Result, Store};

/// With more new entries than this, it is cheaper to forget everything.
const MAX_ENTRIES: i64 = 10_000;

/// One statement, so that an entry that is being numbered is in one table or the other.
const READ: &str = "
    SELECT 'head' AS part, seq, '' AS tenant, '' AS change, 0 AS expires_at FROM change_head
    UNION ALL SELECT * FROM (
        SELECT 'numbered' AS part, seq, tenant, change, expires_at FROM changes WHERE seq >= $1 ORDER BY seq LIMIT $2
    ) AS numbered
    UNION ALL SELECT * FROM (
        SELECT 'pending' AS part, 0 AS seq, tenant, change, expires_at FROM pending_changes LIMIT $2
    ) AS pending";

/// What has changed since a feed was last asked.
#[derive(Debug, PartialEq)]
pub enum News {
    /// Each change once, in no particular order.
    Changes(Vec<(TenantId, Change)>),
    /// Anything may have: entries have been purged or are too many, or the database has been restored or has lost its
    /// last commits in a failover.
    Unknown,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Entry {
    tenant: TenantId,
    change: String,
    expires_at: i64,
}

/// The end of the log, at one moment.
#[derive(Default)]
struct Tail {
    head: i64,
    numbered: HashMap<i64, Entry>,
    pending: Vec<Entry>,
}

/// One reader's place in the log.
pub struct ChangeFeed {
    store: Store,
    seen: i64,
    /// The entry with the number `seen`. If another has that number later, the log has been rewritten.
    last: Option<Entry>,
    /// The entries that were given out before they had a number.
    pending: Vec<Entry>,
}

impl Store {
    /// Follows the log from its present end on, on a connection that no request uses.
    pub async fn change_feed(&self) -> Result<ChangeFeed> {
        let Tail { head, pending, .. } = self.read_tail(i64::MAX).await?;
        Ok(ChangeFeed { store: self.clone(), seen: head, last: None, pending })
    }

    async fn read_tail(&self, from: i64) -> Result<Tail> {
        let mut tail = Tail::default();
        for row in self.change_log_connection().fetch(READ, &args![from, MAX_ENTRIES]).await? {
            match row.get::<String>("part")?.as_str() {
                "head" => tail.head = row.get("seq")?,
                "numbered" => drop(tail.numbered.insert(row.get("seq")?, entry(&row)?)),
                _ => tail.pending.push(entry(&row)?),
            }
        }
        Ok(tail)
    }
}

fn entry(row: &Row) -> Result<Entry> {
    Ok(Entry { tenant: row.get("tenant")?, change: row.get("change")?, expires_at: row.get("expires_at")? })
}

impl ChangeFeed {
    /// The number of the last entry that has been given out.
    pub fn seen(&self) -> i64 {
        self.seen
    }

    /// Whether [`Store::number_changes`] had work to do at the last look.
    pub fn has_pending(&self) -> bool {
        !self.pending.is_empty()
    }

    /// Covers all that was committed before this call.
    pub async fn news(&mut self) -> Result<News> {
        let mut tail = self.store.read_tail(self.seen).await?;
        let last = tail.numbered.get(&tail.head).cloned();
        let news = self.news_in(&mut tail);

        self.seen = tail.head;
        self.last = last;
        self.pending = tail.pending;
        Ok(news)
    }

    fn news_in(&self, tail: &mut Tail) -> News {
        let at_seen = tail.numbered.remove(&self.seen);
        if self.last.is_some() && self.last != at_seen {
            return News::Unknown;
        }
        if tail.numbered.len() as i64 != tail.head - self.seen || tail.pending.len() as i64 == MAX_ENTRIES {
            return News::Unknown;
        }

        // Two entries can be equal, so they are counted.
        let mut new_entries: HashMap<&Entry, usize> = HashMap::new();
        for entry in tail.numbered.values().chain(&tail.pending) {
            *new_entries.entry(entry).or_default() += 1;
        }
        // What was pending is still pending, or has just been numbered.
        for given_out in &self.pending {
            match new_entries.get_mut(given_out) {
                Some(count) if *count > 0 => *count -= 1,
                _ => return News::Unknown,
            }
        }

        new_entries.retain(|_, count| *count > 0);
        News::Changes(new_entries.keys().map(|entry| (entry.tenant.clone(), parse_change(&entry.change))).collect())
    }
}
