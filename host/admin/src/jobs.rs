//! The scheduled jobs of plugins.

use mortise_identity::Result;
use mortise_identity::plugins::job_report::JobOrder;
use mortise_identity::plugins::schedule::{self, JobView};

use crate::Admin;

impl Admin {
    pub async fn list_jobs(&self) -> Result<Vec<JobView>> {
        self.caller.require_admin()?;
        schedule::list(&self.tenant).await
    }

    /// Has a job run within seconds, on whichever node comes first.
    pub async fn run_job(&self, id: &str, order: JobOrder) -> Result<()> {
        self.require_plugin_editor()?;
        schedule::request_run(&self.tenant, id, order, &self.origin()).await
    }
}
