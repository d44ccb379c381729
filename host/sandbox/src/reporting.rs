//! Where a runner's log lines and failures go: the server's log, the statistics and the journal.

use mortise_model::{PluginFailure, PluginLogLevel, PluginLogLine, Timestamp};

use crate::contract::Error;
use crate::places::{CallKind, InstanceKey};
use crate::{CallError, Fault, Runner};

impl Runner {
    /// `text` is already masked and cut. The caller is within the runner's span.
    pub(crate) fn log_line(&self, level: PluginLogLevel, text: String) {
        // The text is quoted, so that a line break in it cannot forge a line of the server's log.
        match level {
            PluginLogLevel::Info => tracing::info!(?text, "plugin log"),
            PluginLogLevel::Warn => tracing::warn!(?text, "plugin log"),
            PluginLogLevel::Error => tracing::error!(?text, "plugin log"),
        }
        let InstanceKey { tenant, id } = &self.instance;
        self.plugin.sandbox.journal.add_line(tenant, id, PluginLogLine { at: self.now(), level, text });
    }

    pub(crate) fn report_failed_call(&self, kind: CallKind, error: &CallError) {
        let cause = error.to_string();
        self.span().in_scope(|| tracing::warn!(?cause, "plugin call failed"));

        let InstanceKey { tenant, id } = &self.instance;
        let journal = &self.plugin.sandbox.journal;
        let failure = PluginFailure::new(self.now(), &cause);
        self.plugin.usage.count_failure(tenant, id, &cause);
        if is_worth_auditing(kind, error) {
            journal.add_failure(tenant, id, &self.plugin.manifest.name, failure);
        } else {
            journal.add_minor_failure(tenant, id, failure);
        }
    }

    /// Reports that a call has returned, but that its answer breaks the contract.
    pub fn report_refused_answer(&self, cause: &str) {
        let cause = self.mask(cause);
        self.span().in_scope(|| tracing::error!(?cause, "plugin's answer refused"));

        let InstanceKey { tenant, id } = &self.instance;
        let cause = format!("its answer was refused: {cause}");
        let failure = PluginFailure::new(self.now(), &cause);
        self.plugin.usage.count_failure(tenant, id, &cause);
        self.plugin.sandbox.journal.add_failure(tenant, id, &self.plugin.manifest.name, failure);
    }

    fn now(&self) -> Timestamp {
        self.plugin.sandbox.network.clock().now()
    }
}

/// A dry run may be of values that are not saved, and the other exceptions are no fault of the plugin.
fn is_worth_auditing(kind: CallKind, error: &CallError) -> bool {
    let is_ordinary =
        matches!(error, CallError::Answer(Error::RetryAfter(_) | Error::NotFound(_)) | CallError::Fault(Fault::Busy));
    kind != CallKind::DryRun && !is_ordinary
}
