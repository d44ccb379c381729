//! Counts what events remove, since one change of many users arrives as many events about one each.
//!
//! It is only used under the lock.

use mortise_sdk::{Result, clock};
use serde::{Deserialize, Serialize};

use crate::push::Push;
use crate::schedule;

const WINDOW_SECONDS: u64 = 3600;
const HELD: &str = "Not removed yet: events have reached `max_removals` for this hour, so it waits for an approval";

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Brake {
    /// An hour after the first of the removals.
    counts_until: u64,
    removed: u32,
    /// Whether an event's removal was held. This outlasts the hour, so that waiting is no approval.
    is_holding: bool,
}

impl Brake {
    /// How many more removals this hour has room for.
    fn room(&self, max_removals: u32) -> u32 {
        if clock::now() < self.counts_until { max_removals.saturating_sub(self.removed) } else { max_removals }
    }

    fn count_removal(&mut self) {
        let now = clock::now();
        if self.counts_until <= now {
            self.counts_until = now + WINDOW_SECONDS;
            self.removed = 0;
        }
        self.removed += 1;
    }
}

impl Push<'_> {
    /// Makes the removal that an event calls for, or leaves it to a reconciliation.
    pub fn remove_or_hold(&mut self, user: Option<&str>, remove: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let mut brake = self.ledger.brake();
        if brake.room(self.config.max_removals) == 0 {
            brake.is_holding = true;
            self.ledger.save_brake(&brake)?;
            self.budget.count_use();
            schedule::ask_for_reconciliation(self.config);
            self.note_problem(HELD, user);
            return Ok(());
        }

        // Only what has happened counts, or the attempts during an outage would use up the room.
        let before = self.tally.removals();
        let result = remove(self);
        if self.tally.removals() > before {
            brake.count_removal();
            self.ledger.save_brake(&brake)?;
        }
        result
    }

    /// How many removals a reconciliation may make, once it has counted them. Releases the brake if that is all.
    pub fn settle_limit(&self, removals: u32, approved: u32) -> Result<u32> {
        let brake = self.ledger.brake();
        let room = if brake.is_holding { 0 } else { brake.room(self.config.max_removals) };
        let limit = room.max(approved);
        if self.app.is_dry_run || removals > limit {
            return Ok(limit);
        }

        if removals > room {
            // An admin has seen this hour's removals, so the count begins anew.
            self.ledger.save_brake(&Brake::default())?;
        } else if brake.is_holding {
            self.ledger.save_brake(&Brake { is_holding: false, ..brake })?;
        }
        Ok(limit)
    }
}
