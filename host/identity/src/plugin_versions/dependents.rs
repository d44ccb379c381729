//! The records that stop working if a plugin is uninstalled.

use std::sync::Arc;

use mortise_model::BindsPlugin;
use mortise_sandbox::Plugin;

use super::history::History;
use super::trial::{self, Misfit};
use crate::setup::{HookRecord, ImsRecord, InstanceRecord, ListenerRecord, PluginRecord, SenderRecord};
use crate::{Core, Result};

struct Removal<'a> {
    name: &'a str,
    history: History,
    serving: Option<Arc<Plugin>>,
    /// The file or the built-in plugin that serves afterwards.
    successor: Option<Arc<Plugin>>,
}

/// The enabled records of every tenant that nothing could run without a plugin's installed versions.
pub async fn dependents(core: &Core, name: &str) -> Result<Vec<Misfit>> {
    let history = History::read(core, name).await?;
    if !history.is_installed() {
        return Ok(Vec::new());
    }
    let successor = core.plugins.offers().remove(name).flatten().map(|(_, plugin)| plugin);
    let removal = Removal { name, history, serving: core.plugins.get(name), successor };

    let mut dependents = among::<InstanceRecord>(core, &removal).await?;
    dependents.extend(among::<HookRecord>(core, &removal).await?);
    dependents.extend(among::<ListenerRecord>(core, &removal).await?);
    dependents.extend(among::<SenderRecord>(core, &removal).await?);
    dependents.extend(among::<ImsRecord>(core, &removal).await?);
    Ok(dependents)
}

async fn among<K: PluginRecord>(core: &Core, removal: &Removal<'_>) -> Result<Vec<Misfit>> {
    let mut dependents = Vec::new();
    for (tenant, record) in trial::all_records::<K>(core).await? {
        let binding = record.value().binding();
        if binding.plugin != removal.name || !record.value().is_enabled() {
            continue;
        }

        let unavailable = format!("it becomes unavailable{}", record.effect_of_absence());
        let cause = match (&removal.successor, binding.sha256) {
            (None, _) => Some(unavailable),
            (Some(successor), Some(pinned)) if !pinned.eq_ignore_ascii_case(&successor.sha256) => {
                let is_deleted = removal.history.find(&pinned.to_ascii_lowercase()).is_some_and(|old| old.installed);
                is_deleted.then_some(unavailable)
            }
            (Some(successor), _) => trial::objection(&record, &tenant, successor, removal.serving.as_ref()).await,
        };
        if let Some(cause) = cause {
            dependents.push(Misfit { tenant, scope: record.scope(), cause });
        }
    }
    Ok(dependents)
}
