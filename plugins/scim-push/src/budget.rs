//! Stopping before a call reaches the host's limits.

use std::cell::Cell;

use mortise_sdk::{Error, Result, clock};

/// The host allows 100 of each, and 10 seconds. The rest is for finishing the step under way, and for the lock.
const MAX_REQUESTS: u32 = 85;
const MAX_USES: u32 = 72;
const MAX_SECONDS: u64 = 3;

pub struct Budget {
    requests: Cell<u32>,
    uses: Cell<u32>,
    deadline: u64,
    has_run_out: Cell<bool>,
}

impl Budget {
    pub fn start() -> Self {
        Self::after_uses(0)
    }

    /// For a call that has used the storage while it waited.
    pub fn after_uses(uses: u32) -> Self {
        let deadline = clock::now() + MAX_SECONDS;
        Self { requests: Cell::new(0), uses: Cell::new(uses), deadline, has_run_out: Cell::new(false) }
    }

    pub fn count_request(&self) {
        self.requests.set(self.requests.get() + 1);
    }

    /// One use of the storage or of the directory.
    pub fn count_use(&self) {
        self.uses.set(self.uses.get() + 1);
    }

    /// Fails, asking for another call at once, if there is no room for a further step.
    pub fn require_room(&self) -> Result<()> {
        if self.requests.get() < MAX_REQUESTS && self.uses.get() < MAX_USES && clock::now() < self.deadline {
            return Ok(());
        }
        self.has_run_out.set(true);
        Err(Error::RetryAfter(1))
    }

    /// Tells the error of `require_room` from a pause that the app has asked for.
    pub fn has_run_out(&self) -> bool {
        self.has_run_out.get()
    }
}
