//! The versions of their plugins on which hooks began a sign-in. A hook's fields and questions go back to that version.

use std::collections::BTreeMap;
use std::sync::Arc;

use mortise_model::HookId;
use mortise_sandbox::{Plugin, Runner};
use serde::{Deserialize, Serialize};

use super::cannot_run;
use crate::setup::{HookRecord, PluginRecord, runner_of_version};
use crate::{Result, Tenant};

/// The hash for each hook. One that is missing runs on its present version.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct HookVersions(BTreeMap<HookId, String>);

impl HookVersions {
    /// Of the enabled hooks that can run now.
    pub(crate) async fn present(tenant: &Tenant) -> Self {
        let records: Vec<_> = tenant.setup.hooks.values().cloned().collect();
        let mut hashes = BTreeMap::new();
        for defined in records {
            let record: &HookRecord = &defined.value;
            if record.hook.enabled
                && let Ok(runner) = record.runner(&tenant.core.plugins, tenant.id()).await
            {
                hashes.insert(record.hook.id.clone(), runner.plugin.sha256.clone());
            }
        }
        Self(hashes)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The version whose manifest counts for a hook.
    pub(super) fn plugin_of(&self, tenant: &Tenant, record: &HookRecord) -> Option<Arc<Plugin>> {
        let lineup = tenant.core.plugins.lineup(&record.hook.plugin);
        let hash = self.0.get(&record.hook.id).or(record.hook.sha256.as_ref());
        hash.and_then(|hash| lineup.version(hash)).or(lineup.serving_plugin()).cloned()
    }

    pub(super) async fn runner_of(&self, tenant: &Tenant, record: &HookRecord) -> Result<Arc<Runner>> {
        let plugins = &tenant.core.plugins;
        let present = Box::pin(record.runner(plugins, tenant.id())).await;
        let present = present.map_err(|cause| cannot_run(tenant, record, &cause.to_string()))?;

        let Some(began_on) = self.0.get(&record.hook.id) else { return Ok(present) };
        if *began_on == present.plugin.sha256 {
            return Ok(present);
        }
        // The nodes of two releases have different built-in plugins, and a version may have been removed.
        Ok(Box::pin(runner_of_version(record, plugins, tenant.id(), began_on)).await.unwrap_or(present))
    }
}
