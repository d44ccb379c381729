use serde::{Deserialize, Serialize};

/// One pass through a list that is sorted by time of change, oldest first. All times are the tracker's own, in
/// milliseconds since 1970. Carry it from page to page with [`Page::followed_by`](super::Page::followed_by).
///
/// A list may show a change late, so the checkpoint stays some way behind the moment at which the pass began. Once
/// the newest change is older than that, the checkpoint passes it, and a quiet project has nothing to read again.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scan {
    since: i64,
    checkpoint: i64,
    /// Whatever changed before this was in the list when the pass began.
    horizon: Option<i64>,
    newest: Option<i64>,
}

impl Scan {
    /// A pass from an earlier checkpoint, or from zero.
    pub fn new(checkpoint: i64) -> Self {
        Self { since: checkpoint, checkpoint, horizon: None, newest: None }
    }

    /// The earliest time of change to ask for, inclusive. There is no latest.
    pub fn since(&self) -> i64 {
        self.since
    }

    /// Where a later pass may begin.
    pub fn checkpoint(&self) -> i64 {
        self.checkpoint
    }

    /// Notes the tracker's clock, and how late its list may show a change. Only the first call counts.
    pub fn begin(&mut self, now: i64, lag_seconds: u32) {
        self.horizon.get_or_insert(now - i64::from(lag_seconds) * 1000);
    }

    /// Moves the checkpoint over a page whose entries changed at these times.
    pub fn advance(&mut self, times: &[i64], is_last: bool) {
        self.newest = self.newest.max(times.iter().copied().max());

        let reached = if is_last {
            self.newest.map(|newest| newest + 1)
        } else {
            // A stale index can put a fresh entry among old ones, so before the last page it is safe to advance only
            // to a page's oldest entry.
            times.iter().copied().min()
        };

        if let Some(reached) = reached
            && let Some(horizon) = self.horizon
        {
            self.checkpoint = self.checkpoint.max(reached.min(horizon));
        }
    }

    /// For a list that is paged by offset, where a change during the pass can shift an entry onto a page that was
    /// already read. Moves [`Scan::since`] to the last second of this page if that is progress and is safe. Returns
    /// whether it did, in which case the offset starts at zero again.
    pub fn restart_after(&mut self, times: &[i64]) -> bool {
        let Some(&first) = times.first() else { return false };
        let Some(&last) = times.last() else { return false };

        let last_second = last - last.rem_euclid(1000);
        let is_progress = last_second - 1000 > first && last_second > self.since;
        let is_safe = times.is_sorted() && self.horizon.is_some_and(|horizon| last <= horizon);
        if !is_progress || !is_safe {
            return false;
        }

        self.since = last_second;
        true
    }

    /// Moves [`Scan::since`] up to the checkpoint, for a list that must be asked for anew.
    pub fn restart(&mut self) {
        self.since = self.since.max(self.checkpoint);
    }
}
