//! Running a plugin's job.

use std::time::Duration;

use super::Host;
use crate::config::parse;
use crate::{Result, Scheduled};

impl Host {
    /// Runs the plugin's job once, and returns the pause that it asks for.
    pub fn run_job<P: Scheduled>(&self) -> Result<Duration> {
        let config = self.state.borrow().config.clone();
        self.call(|| P::run_job(&parse(&config)?))
    }
}
