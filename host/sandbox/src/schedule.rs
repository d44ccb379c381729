//! The call of a plugin's scheduled job.

use std::sync::Arc;

use crate::call::CallState;
use crate::contract::generated::mortise::schedule::types;
use crate::contract::{Extension, JobEnd, JobRequest};
use crate::places::CallKind;
use crate::{CallError, Runner, Services};

impl Runner {
    pub async fn run_job(
        self: &Arc<Self>,
        extensions: Vec<Extension>,
        services: Arc<dyn Services>,
    ) -> Result<JobEnd, CallError> {
        let request = JobRequest { config: self.config.clone(), extensions };
        let end = self.call(CallKind::Job, &self.linked.exports.run_job, (request,), services, Vec::new()).await?;
        tracing::debug!(instance = %self.instance.id, next_run_in_seconds = end.next_run_in_seconds, "job run");
        Ok(end)
    }
}

impl types::Host for CallState {}
