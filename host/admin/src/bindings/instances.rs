use std::sync::Arc;

use mortise_identity::setup::{Defined, Definitions, InstanceRecord, PluginRecord, Provenance, Setup, Switches};
use mortise_identity::{Caller, ErrorKind, Result, Tenant, last_admin, plugins, sessions};
use mortise_model::permission::STRATEGIES_READ;
use mortise_model::{Event, Instance, InstanceId, PluginFault};
use mortise_sandbox::Runner;
use mortise_store::{SessionsOf, Tx};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Action, PluginKind, ties, without_secrets};
use crate::{Admin, changes};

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
    /// Why its calls fail, although it can run.
    pub fault: Option<PluginFault>,
    /// Its switches, capped by what its strategy can do.
    pub effective: Switches,
    pub authority: Option<String>,
    pub callback_url: String,
    #[serde(flatten)]
    pub provenance: Provenance,
}

impl PluginKind for InstanceRecord {
    type View = InstanceView;

    fn definitions(setup: &Setup) -> &Definitions<Self> {
        &setup.instances
    }

    fn name(&self) -> Option<&str> {
        self.instance.name.as_deref()
    }

    fn require_reader(caller: &Caller) -> Result<()> {
        caller.require(STRATEGIES_READ)
    }

    async fn view(tenant: &Tenant, record: &Arc<Defined<Self>>) -> InstanceView {
        let active = plugins::activate(tenant, record).await;
        let (instance, secret_keys) = without_secrets(tenant, &record.instance);
        let fault = plugins::health::fault_of::<Self>(tenant, record).await;
        InstanceView {
            secret_keys,
            fault,
            available: active.is_ok(),
            problem: active.as_ref().err().map(ToString::to_string),
            effective: active.as_ref().map(|active| active.switches()).unwrap_or_default(),
            authority: active.ok().map(|active| active.authority()),
            callback_url: tenant.callback_url(&instance.id),
            provenance: Provenance::from(record.as_ref()),
            instance,
        }
    }

    fn event(action: Action, id: &str) -> Event {
        let instance = InstanceId::from(id);
        match action {
            Action::Created => Event::InstanceCreated { instance },
            Action::Updated => Event::InstanceUpdated { instance },
            Action::Deleted => Event::InstanceDeleted { instance },
        }
    }

    async fn on_saved(
        &self,
        tx: &mut Tx,
        setup: &Setup,
        old: Option<&Instance>,
        runner: Option<&Runner>,
    ) -> Result<()> {
        // As one of the tenant's, it would vouch for anyone, with a configuration that a customer wrote.
        if old.is_some_and(|old| old.organization.is_some()) {
            return Err(ErrorKind::Conflict.because("It is an organization's provider; change it there."));
        }
        setup.check_roles_exist("group_roles", self.group_roles.values().flatten())?;
        self.check_authority(tx, runner).await
    }

    async fn before_deleting(admin: &Admin, id: &str) -> Result<()> {
        let id = InstanceId::from(id);
        ties::require_none_declared(&admin.tenant.setup, &id)?;
        require_unnamed(&admin.tenant.setup, &id)?;
        if !admin.tenant.read().has_many_identities(&id).await? {
            return Ok(());
        }

        // Otherwise someone whose identity has just gone could sign in, and would get a second account.
        admin.disable_instance(&id).await?;
        sessions::revoke_of_instance(&admin.tenant, &id, admin.origin()).await?;
        admin.delete_identities_in_batches(&id).await
    }

    /// An instance is deleted with its sessions, identities and ties to groups. Their users stay.
    async fn on_deleting(tenant: &Tenant, tx: &mut Tx, setup: &Setup, id: &str) -> Result<()> {
        let id = InstanceId::from(id);
        ties::require_none_declared(setup, &id)?;
        require_unnamed(setup, &id)?;
        tx.allow_long_statements().await?;
        ties::remove(tenant, tx, setup, &id).await?;
        sessions::end(tenant, tx, SessionsOf::Instance(&id)).await?;
        Ok(tx.delete_identities_of_instance(&id).await?)
    }
}

/// A client would be left with a way to sign in that does not exist, and that any new instance with its id would open.
fn require_unnamed(setup: &Setup, id: &InstanceId) -> Result<()> {
    let Some(record) = setup.clients.values().find(|record| record.sign_in_instances.contains(id)) else {
        return Ok(());
    };
    let message = format!("The client `{}` names it in `sign_in_instances`. Remove it there first.", record.client.id);
    Err(ErrorKind::Conflict.because(message))
}

impl Admin {
    /// Ends every session that an instance has produced, and returns how many there were.
    pub async fn revoke_instance_sessions(&self, id: &InstanceId) -> Result<usize> {
        self.caller.require_admin()?;
        self.tenant.setup.instances.find(id.as_str())?;
        sessions::revoke_of_instance(&self.tenant, id, self.origin()).await
    }

    /// As the first step of a deletion in batches, this is what refuses it for the last admin's sake.
    async fn disable_instance(&self, id: &InstanceId) -> Result<()> {
        let (mut tx, setup) = last_admin::begin_setup_change(&self.tenant, &self.caller).await?;
        let old = setup.instances.find(id.as_str())?.editable()?;
        let instance = Instance { enabled: false, ..old.instance.clone() };
        let disabled = InstanceRecord::new(instance, old.network(), old.position());

        self.tenant.define(&mut tx, &disabled).await?;
        let changes = changes::of_binding(&self.tenant.core, &old.instance, &disabled.instance);
        tx.record(Event::InstanceUpdated { instance: id.clone() }.by(&self.caller).with_changes(changes));
        tx.commit().await
    }

    async fn delete_identities_in_batches(&self, id: &InstanceId) -> Result<()> {
        let mut more_may_remain = true;
        while more_may_remain {
            let (mut tx, setup) = self.tenant.begin_management().await?;
            if setup.instances.find(id.as_str())?.editable()?.instance.enabled {
                return Err(ErrorKind::Conflict.because("It was enabled again while it was being deleted."));
            }
            more_may_remain = tx.delete_identity_batch(id).await?;
            tx.commit().await?;
        }
        Ok(())
    }
}
