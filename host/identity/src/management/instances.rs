use std::sync::Arc;

use mortise_model::permission::{OPERATOR, STRATEGIES_READ};
use mortise_model::{Instance, JsonObject};
use mortise_store::SessionsOf;
use serde::Serialize;
use utoipa::ToSchema;

use super::reach::Edit;
use super::{Listing, Page, Provenance, exists, find, patched, require_same_id};
use crate::setup::{Defined, Definition, InstanceRecord, Switches};
use crate::{Caller, Result, Tenant};

#[derive(Serialize, ToSchema)]
pub struct InstanceView {
    /// Without the secrets of its configuration.
    #[serde(flatten)]
    pub instance: Instance,
    /// The keys of the configuration that are set but not shown.
    pub secret_keys: Vec<String>,
    pub available: bool,
    /// Why it is not available.
    pub problem: Option<String>,
    /// Its switches, capped by what its strategy can do.
    pub effective: Switches,
    pub authority: Option<String>,
    pub callback_url: String,
    #[serde(flatten)]
    pub provenance: Provenance,
}

impl Tenant {
    /// Without the plugin nothing says which keys are secret, so all count as such.
    pub(super) fn secret_keys(&self, plugin: &str, config: &JsonObject) -> Vec<String> {
        match self.core.plugins.get(plugin) {
            Some(plugin) => plugin.manifest.secret_keys(config).into_iter().map(str::to_owned).collect(),
            None => config.keys().cloned().collect(),
        }
    }

    async fn instance_view(&self, record: &Arc<Defined<InstanceRecord>>) -> InstanceView {
        let (active, mut instance) = (self.activate(record).await, record.instance.clone());
        let secret_keys = self.secret_keys(&instance.plugin, &instance.config);
        instance.config.retain(|key, _| !secret_keys.contains(key));
        InstanceView {
            secret_keys,
            available: active.is_ok(),
            problem: active.as_ref().err().map(ToString::to_string),
            effective: active.as_ref().map(|active| active.switches()).unwrap_or_default(),
            authority: active.ok().map(|active| active.authority()),
            callback_url: self.callback_url(&instance.id),
            provenance: (&**record).into(),
            instance,
        }
    }

    /// An instance's redirects and forms appear under the tenant's origin. Where that is the operator's, so is the say.
    pub fn require_instance_editor(&self, caller: &Caller) -> Result<()> {
        caller.require_admin()?;
        let shares_origin = !self.id().is_default() && self.setup.record.issuer.is_none();
        if shares_origin { caller.require(OPERATOR) } else { Ok(()) }
    }

    pub async fn list_instances(&self, caller: &Caller, listing: &Listing) -> Result<Page<InstanceView>> {
        caller.require(STRATEGIES_READ)?;
        let page = listing.page_of(&self.setup.instances, |instance| instance.name.as_ref())?;
        let mut items = Vec::new();
        for record in page.items {
            items.push(self.instance_view(record).await);
        }
        Ok(Page { items, next_cursor: page.next_cursor })
    }

    pub async fn get_instance(&self, caller: &Caller, id: &str) -> Result<InstanceView> {
        caller.require(STRATEGIES_READ)?;
        Ok(self.instance_view(find(&self.setup.instances, id, "instance")?).await)
    }

    pub async fn create_instance(&self, caller: &Caller, instance: Instance) -> Result<InstanceView> {
        self.require_instance_editor(caller)?;
        self.save_instance(caller, InstanceRecord::new(instance, caller.rights.is_operator(), 0), None).await
    }

    pub async fn change_instance(&self, caller: &Caller, id: &str, patch: JsonObject) -> Result<InstanceView> {
        self.require_instance_editor(caller)?;
        let defined = find(&self.setup.instances, id, "instance")?;
        let old = defined.editable()?;
        let entered = patch.get("config").cloned().unwrap_or_default();
        let new: Instance = patched(&old.instance, patch)?;
        require_same_id(id, &new.id)?;
        let edit = Edit {
            old: (&old.instance).into(),
            new: (&new).into(),
            entered: &entered,
            had_private_network: old.private_network,
        };
        let private_network = self.settle_reach(caller, edit)?;
        self.save_instance(caller, InstanceRecord::new(new, private_network, 0), Some(defined)).await
    }

    async fn save_instance(
        &self,
        caller: &Caller,
        record: InstanceRecord,
        old: Option<&Defined<InstanceRecord>>,
    ) -> Result<InstanceView> {
        record.check()?;
        let runner = record.runner(&self.core.plugins, self.id()).await;
        if let Some(mistake) =
            runner.as_ref().err().and_then(|unusable| unusable.mistake()).filter(|_| record.enabled || old.is_none())
        {
            return Err(mistake.into());
        }
        let (mut tx, setup) = self.begin_management().await?;
        match (setup.instances.get(&record.id), old) {
            (Some(_), None) => return Err(exists("instance")),
            (stored, Some(old)) if stored.is_none_or(|stored| stored.declared || stored.instance != old.instance) => {
                return Err(mortise_store::Error::Conflict.into());
            }
            _ => {}
        }
        setup.check_roles_exist("group_roles", record.group_roles.values().flatten())?;
        record.settle_authority(&mut tx, runner.ok().as_deref()).await?;
        self.core.define(&mut tx, self.id(), &record, false).await?;
        tx.record(
            self.act(if old.is_some() { "instance.updated" } else { "instance.created" }, caller)
                .with("instance", &*record.id),
        );
        tx.commit().await?;
        let tenant = self.reloaded().await?;
        Ok(tenant.instance_view(find(&tenant.setup.instances, &record.id, "instance")?).await)
    }

    /// Deletes an instance with its identities. Their users stay.
    pub async fn delete_instance(&self, caller: &Caller, id: &str) -> Result<()> {
        self.require_instance_editor(caller)?;
        let (mut tx, setup) = self.begin_management().await?;
        find(&setup.instances, id, "instance")?.editable()?;
        self.end_sessions(&mut tx, SessionsOf::Instance(id)).await?;
        tx.delete_identities_of_instance(id).await?;
        tx.delete_definition(InstanceRecord::KIND, id).await?;
        tx.record(self.act("instance.deleted", caller).with("instance", id));
        Ok(tx.commit().await?)
    }

    /// Ends every session that an instance has produced, and returns how many there were.
    pub async fn revoke_instance_sessions(&self, caller: &Caller, id: &str) -> Result<usize> {
        caller.require_admin()?;
        find(&self.setup.instances, id, "instance")?;
        self.revoke_sessions(SessionsOf::Instance(id), self.act("session.ended", caller).with("instance", id)).await
    }
}
