//! Running a plugin's job.

use std::time::Duration;

use super::Host;
use crate::bindings::schedule::exports::mortise::schedule::job::Guest as _;
use crate::bindings::schedule::mortise::schedule::types::JobRequest;
use crate::glue::AsScheduled;
use crate::job::{Order, Outcome};
use crate::{Result, Scheduled, hook_forms};

impl Host {
    /// Runs the plugin's job once, and returns the pause that it asks for, in whole seconds.
    pub fn run_job<P: Scheduled>(&self) -> Result<Duration> {
        Ok(self.run_and_report::<P>(None)?.pause)
    }

    /// Runs the plugin's job once, by the schedule or at an admin's order, and returns its report too.
    pub fn run_and_report<P: Scheduled>(&self, order: Option<Order>) -> Result<Outcome> {
        let mut extensions = Vec::new();
        if let Some(order) = order {
            hook_forms::write(&mut extensions, "order", &serde_json::json!(order));
        }
        let config = self.state.borrow().config.clone();
        let end = self.call(|| AsScheduled::<P>::run_job(JobRequest { config, extensions }))?;
        let pause = Duration::from_secs(end.next_run_in_seconds.into());
        Ok(Outcome { pause, report: hook_forms::read(&end.extensions, "report") })
    }
}
