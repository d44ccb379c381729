use mortise_model::permission::STRATEGIES_READ;
use mortise_model::{Hook, Invalid, JsonObject};
use serde::Serialize;
use utoipa::ToSchema;

use super::reach::Edit;
use super::{Provenance, exists, find, patched, require_same_id};
use crate::setup::{Defined, Definition, HookRecord};
use crate::{Caller, Result, Tenant};

#[derive(Serialize, ToSchema)]
pub struct HookView {
    /// Without the secrets of its configuration.
    #[serde(flatten)]
    pub hook: Hook,
    /// The keys of the configuration that are set but not shown.
    pub secret_keys: Vec<String>,
    /// Why it cannot run.
    pub problem: Option<String>,
    #[serde(flatten)]
    pub provenance: Provenance,
}

impl Tenant {
    async fn hook_view(&self, record: &Defined<HookRecord>) -> HookView {
        let problem = record.runner(&self.core.plugins, self.id()).await.err().map(|cause| cause.to_string());
        let mut hook = record.hook.clone();
        let secret_keys = self.secret_keys(&hook.plugin, &hook.config);
        hook.config.retain(|key, _| !secret_keys.contains(key));
        HookView { hook, secret_keys, problem, provenance: record.into() }
    }

    /// In the order in which they run.
    pub async fn list_hooks(&self, caller: &Caller) -> Result<Vec<HookView>> {
        caller.require(STRATEGIES_READ)?;
        let mut records: Vec<_> = self.setup.hooks.values().collect();
        records.sort_by_key(|record| (!record.declared, record.position));
        let mut views = Vec::new();
        for record in records {
            views.push(self.hook_view(record).await);
        }
        Ok(views)
    }

    pub async fn get_hook(&self, caller: &Caller, id: &str) -> Result<HookView> {
        caller.require(STRATEGIES_READ)?;
        Ok(self.hook_view(find(&self.setup.hooks, id, "hook")?).await)
    }

    /// A new hook runs after all others.
    pub async fn create_hook(&self, caller: &Caller, mut hook: Hook) -> Result<HookView> {
        self.require_instance_editor(caller)?;
        if hook.id.is_empty() {
            hook.id.clone_from(&hook.plugin);
        }
        let position = self.setup.hooks.values().map(|record| record.position + 1).max().unwrap_or(0);
        let mut record = HookRecord::new(hook, position);
        record.private_network = caller.rights.is_operator();
        self.save_hook(caller, record, None).await
    }

    pub async fn change_hook(&self, caller: &Caller, id: &str, patch: JsonObject) -> Result<HookView> {
        self.require_instance_editor(caller)?;
        let old = find(&self.setup.hooks, id, "hook")?.editable()?;
        let entered = patch.get("config").cloned().unwrap_or_default();
        let new: Hook = patched(&old.hook, patch)?;
        require_same_id(id, &new.id)?;
        let edit = Edit {
            old: (&old.hook).into(),
            new: (&new).into(),
            entered: &entered,
            had_private_network: old.private_network,
        };
        let private_network = self.settle_reach(caller, edit)?;
        let mut record = HookRecord::new(new, old.position);
        record.private_network = private_network;
        self.save_hook(caller, record, Some(&old.hook)).await
    }

    async fn save_hook(&self, caller: &Caller, record: HookRecord, old: Option<&Hook>) -> Result<HookView> {
        let hook = &record.hook;
        hook.check()?;
        if let Some(cause) = record.runner(&self.core.plugins, self.id()).await.err() {
            match cause.mistake() {
                Some(mistake) if hook.enabled || old.is_none() => return Err(mistake.into()),
                // A hook that cannot run denies every sign-in, that of whoever could mend it included.
                None if hook.enabled => return Err(Invalid::new("enabled", format!("must be off: {cause}")).into()),
                _ => {}
            }
        }
        let (mut tx, setup) = self.begin_management().await?;
        match (setup.hooks.get(&hook.id), old) {
            (Some(_), None) => return Err(exists("hook")),
            (stored, Some(old)) if stored.is_none_or(|stored| stored.declared || stored.hook != *old) => {
                return Err(mortise_store::Error::Conflict.into());
            }
            _ => {}
        }
        self.core.define(&mut tx, self.id(), &record, false).await?;
        let kind = if old.is_some() { "hook.updated" } else { "hook.created" };
        tx.record(self.act(kind, caller).with("hook", &*hook.id));
        tx.commit().await?;
        let tenant = self.reloaded().await?;
        let saved = find(&tenant.setup.hooks, &hook.id, "hook")?.clone();
        Ok(tenant.hook_view(&saved).await)
    }

    pub async fn delete_hook(&self, caller: &Caller, id: &str) -> Result<()> {
        self.require_instance_editor(caller)?;
        let (mut tx, setup) = self.begin_management().await?;
        find(&setup.hooks, id, "hook")?.editable()?;
        tx.delete_definition(HookRecord::KIND, id).await?;
        tx.record(self.act("hook.deleted", caller).with("hook", id));
        Ok(tx.commit().await?)
    }
}
