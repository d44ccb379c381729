//! Finds the enabled records that cannot run on this node, even if no request needs them.

use std::sync::Arc;

use mortise_model::{BindsPlugin, TenantId};
use mortise_sandbox::{ConfigError, Fault};

use super::logs::report_unusable;
use crate::backlog::Availability;
use crate::setup::{Definitions, PluginRecord, Unusable};
use crate::{Core, Tenant};

/// The enabled records that could not run at the last check, as tenant, scope and plugin.
pub fn unavailable(core: &Core) -> Vec<(TenantId, String, String)> {
    let mut all = Vec::new();
    for (tenant, records) in core.backlog.unavailable().iter() {
        for (scope, plugin) in records {
            all.push((tenant.clone(), scope.clone(), plugin.clone()));
        }
    }
    all
}

/// Checks the tenants in use, and reports each record that has become unavailable.
pub(crate) async fn check_tenants_in_use(core: &Arc<Core>) {
    let before = core.backlog.unavailable().clone();
    let mut after = Availability::new();
    for tenant in core.tenants_in_use().await {
        let reported = before.get(tenant.id()).cloned().unwrap_or_default();
        let setup = &tenant.setup;
        let mut found = check_among(&tenant, &setup.instances, &reported).await;
        found.extend(check_among(&tenant, &setup.hooks, &reported).await);
        found.extend(check_among(&tenant, &setup.listeners, &reported).await);
        found.extend(check_among(&tenant, &setup.senders, &reported).await);
        found.extend(check_among(&tenant, &setup.ims, &reported).await);
        if !found.is_empty() {
            after.insert(tenant.id().clone(), found);
        }
    }
    *core.backlog.unavailable() = after;
}

/// The records that cannot run, as scope and plugin.
async fn check_among<K: PluginRecord>(
    tenant: &Tenant,
    records: &Definitions<K>,
    reported: &[(String, String)],
) -> Vec<(String, String)> {
    let records: Vec<_> = records.values().cloned().collect();

    let mut found = Vec::new();
    for defined in records {
        let record: &K = &defined.value;
        if !record.value().is_enabled() {
            continue;
        }
        let Err(cause) = record.runner(&tenant.core.plugins, tenant.id()).await else { continue };
        if matches!(cause, Unusable::Config(ConfigError::Fault(Fault::Busy))) {
            continue;
        }

        let names = (record.scope(), record.value().binding().plugin.to_owned());
        if !reported.contains(&names) {
            report_unusable(tenant, record, &cause.to_string());
        }
        found.push(names);
    }
    found
}
