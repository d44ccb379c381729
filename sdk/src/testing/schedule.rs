//! Running a plugin's job.

use std::time::Duration;

use super::Host;
use crate::bindings::schedule::exports::mortise::schedule::job::Guest as _;
use crate::bindings::schedule::mortise::schedule::types::JobRequest;
use crate::glue::AsScheduled;
use crate::{Result, Scheduled};

impl Host {
    /// Runs the plugin's job once, and returns the pause that it asks for, in whole seconds.
    pub fn run_job<P: Scheduled>(&self) -> Result<Duration> {
        let config = self.state.borrow().config.clone();
        let end = self.call(|| AsScheduled::<P>::run_job(JobRequest { config, extensions: Vec::new() }))?;
        Ok(Duration::from_secs(end.next_run_in_seconds.into()))
    }
}
