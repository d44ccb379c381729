//! Trying a version against the records of every tenant.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use mortise_model::{BindsPlugin, PluginFailure, TenantId};
use mortise_sandbox::{Interface, Plugin};
use serde::Serialize;
use utoipa::ToSchema;

use crate::setup::{
    HookRecord, ImsRecord, InstanceRecord, ListenerRecord, PluginRecord, SenderRecord, definition_place, new_runner,
};
use crate::{Core, Result};

const OTHER_AUTHORITY: &str = "another authority would vouch for its subjects; to move them, give it this version's \
                               `sha256` and `migrate_from`";

/// A record that a version cannot run.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Misfit {
    #[schema(value_type = String)]
    pub tenant: TenantId,
    /// An instance's id, or another record's with its kind, as in `hook:rules`.
    pub scope: String,
    pub cause: String,
}

impl fmt::Display for Misfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` of the tenant `{}`: {}", self.scope, self.tenant, self.cause)
    }
}

/// The enabled records that would move to `new` and do not fit it. `old` is the version that they would leave.
pub(super) async fn misfits(core: &Core, new: &Arc<Plugin>, old: Option<&Arc<Plugin>>) -> Result<Vec<Misfit>> {
    let mut misfits = misfits_among::<InstanceRecord>(core, new, old).await?;
    misfits.extend(misfits_among::<HookRecord>(core, new, old).await?);
    misfits.extend(misfits_among::<ListenerRecord>(core, new, old).await?);
    misfits.extend(misfits_among::<SenderRecord>(core, new, old).await?);
    misfits.extend(misfits_among::<ImsRecord>(core, new, old).await?);
    Ok(misfits)
}

/// The organizations' providers that `new` cannot run. They hold no version back, or any customer could keep a
/// security fix from all the others.
pub(super) async fn stranded(core: &Core, new: &Arc<Plugin>, old: Option<&Arc<Plugin>>) -> Result<Vec<Misfit>> {
    let mut stranded = Vec::new();
    for (tenant, record) in all_records::<InstanceRecord>(core).await? {
        let instance = &record.instance;
        let Some(organization) = &instance.organization else { continue };
        if instance.plugin != new.manifest.name || !instance.enabled {
            continue;
        }
        if let Some(objection) = objection(&record, &tenant, new, old).await {
            let cause = format!("the organization `{organization}` cannot sign in through it: {objection}");
            stranded.push(Misfit { tenant, scope: record.scope(), cause });
        }
    }
    Ok(stranded)
}

/// Logs and audits each provider that stops working as `new` takes over from `old`.
pub(super) async fn report_stranded(core: &Core, new: &Arc<Plugin>, old: &Arc<Plugin>) -> Result<()> {
    let journal = core.plugins.sandbox().journal();
    let plugin = new.manifest.name.as_str();
    for Misfit { tenant, scope, cause } in stranded(core, new, Some(old)).await? {
        let cause = format!("since version {}, {cause}", new.manifest.version);
        tracing::error!(plugin, %tenant, %scope, ?cause, "an organization's provider no longer runs");
        new.usage.count_failure(&tenant, &scope, &cause);
        journal.add_failure(&tenant, &scope, &new.manifest.name, PluginFailure::new(core.now(), &cause));
    }
    Ok(())
}

/// The hashes that records hold on to, enabled or not.
pub(super) async fn pinned_hashes(core: &Core) -> Result<BTreeSet<String>> {
    let mut hashes = pins_among::<InstanceRecord>(core).await?;
    hashes.extend(pins_among::<HookRecord>(core).await?);
    hashes.extend(pins_among::<ListenerRecord>(core).await?);
    hashes.extend(pins_among::<SenderRecord>(core).await?);
    hashes.extend(pins_among::<ImsRecord>(core).await?);
    Ok(hashes)
}

async fn misfits_among<K: PluginRecord>(
    core: &Core,
    new: &Arc<Plugin>,
    old: Option<&Arc<Plugin>>,
) -> Result<Vec<Misfit>> {
    let mut misfits = Vec::new();
    for (tenant, record) in records::<K>(core).await? {
        let binding = record.value().binding();
        let keeps_another = binding.sha256.is_some_and(|pinned| !pinned.eq_ignore_ascii_case(&new.sha256));
        if binding.plugin != new.manifest.name || keeps_another || !record.value().is_enabled() {
            continue;
        }

        let Some(cause) = objection(&record, &tenant, new, old).await else { continue };
        // Disabling a tenant is the operator's last resort against one that holds everyone's upgrade back.
        let stored = core.store().read(&tenant).tenant().await?;
        if stored.is_some_and(|stored| stored.record.enabled) {
            misfits.push(Misfit { tenant, scope: record.scope(), cause });
        }
    }
    Ok(misfits)
}

/// Why a record cannot move from `old` to `new`. None if it can.
pub(super) async fn objection<K: PluginRecord>(
    record: &K,
    tenant: &TenantId,
    new: &Arc<Plugin>,
    old: Option<&Arc<Plugin>>,
) -> Option<String> {
    let binding = record.value().binding();
    let after = new_runner(record, new, binding.config, tenant).await;
    // A pinned record has its authority checked when it is saved.
    if after.is_ok() && (K::INTERFACE != Interface::Strategy || binding.sha256.is_some()) {
        return None;
    }

    let before = match old {
        Some(old) => new_runner(record, old, binding.config, tenant).await.ok(),
        None => None,
    };
    match (before, after) {
        // The new version may quote a value that only the old one knows to be a secret.
        (Some(before), Err(cause)) => Some(before.mask(&cause.to_string())),
        (None, Err(cause)) => Some(cause.to_string()),
        (Some(before), Ok(after)) if before.authority != after.authority => Some(OTHER_AUTHORITY.to_owned()),
        (_, Ok(_)) => None,
    }
}

/// Counts and audits each record that keeps a version waiting, in its own tenant.
pub(super) fn report(core: &Core, serving: &Plugin, waiting: &Plugin, misfits: &[Misfit]) {
    let journal = core.plugins.sandbox().journal();
    for Misfit { tenant, scope, cause } in misfits {
        let cause = format!("it holds back version {}: {cause}", waiting.manifest.version);
        serving.usage.count_failure(tenant, scope, &cause);
        journal.add_failure(tenant, scope, &serving.manifest.name, PluginFailure::new(core.now(), &cause));
    }
}

async fn pins_among<K: PluginRecord>(core: &Core) -> Result<BTreeSet<String>> {
    let mut hashes = BTreeSet::new();
    for (_, record) in records::<K>(core).await? {
        hashes.extend(record.value().binding().sha256.map(str::to_ascii_lowercase));
    }
    Ok(hashes)
}

/// Without the organizations' providers, which pin no version and hold none back.
async fn records<K: PluginRecord>(core: &Core) -> Result<Vec<(TenantId, K)>> {
    let mut records = all_records::<K>(core).await?;
    records.retain(|(_, record)| record.is_listed());
    Ok(records)
}

/// Reads them past the cache, which would otherwise fill with every tenant.
pub(super) async fn all_records<K: PluginRecord>(core: &Core) -> Result<Vec<(TenantId, K)>> {
    let mut records = Vec::new();
    for (tenant, id, sealed) in core.store().definitions_of_all_tenants(K::KIND).await? {
        let record: K = core.master_key.unseal(&definition_place::<K>(&tenant, &id), &sealed)?;
        records.push((tenant, record));
    }
    Ok(records)
}
