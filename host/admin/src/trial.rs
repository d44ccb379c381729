//! Trial sign-ins. Each step needs the rights that editing the instance needs.

use mortise_identity::Result;
use mortise_identity::signin::trial::{self, Status};
use mortise_model::InstanceId;
use mortise_sandbox::contract::Submission;

use crate::Admin;

impl Admin {
    /// Returns the trial's token. `page` is the URL to which the browser returns from a provider.
    pub async fn begin_trial(&self, id: &InstanceId, page: String) -> Result<String> {
        self.require_plugin_editor()?;
        trial::begin(&self.tenant, &self.caller, id, page).await
    }

    pub async fn answer_trial(&self, id: &InstanceId, token: &str, submission: Submission) -> Result<()> {
        self.require_plugin_editor()?;
        trial::answer(&self.tenant, &self.caller, id, token, submission).await
    }

    pub async fn trial_status(&self, id: &InstanceId, token: &str) -> Result<Status> {
        self.require_plugin_editor()?;
        trial::status(&self.tenant, &self.caller, id, token).await
    }
}
