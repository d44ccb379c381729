//! The recent log lines and failures of configured plugins.

use mortise_identity::Result;
use mortise_identity::plugins::logs;
use mortise_model::PluginLog;

use crate::{Admin, PluginKind};

impl Admin {
    /// A plugin may log anything that it sees, so its log is only for those who could have configured it.
    pub async fn plugin_log<K: PluginKind>(&self, id: &str) -> Result<PluginLog> {
        self.require_plugin_editor()?;
        let record = K::definitions(&self.tenant.setup).find(id)?;
        logs::recent::<K>(&self.tenant, record).await
    }
}
