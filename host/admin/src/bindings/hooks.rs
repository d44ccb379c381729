use std::sync::Arc;

use mortise_identity::plugins::{check_screening, health};
use mortise_identity::setup::{Defined, Definitions, HookRecord, PluginRecord, Provenance, Setup, Unusable};
use mortise_identity::{Caller, Result, Tenant, hook_lockout};
use mortise_model::permission::STRATEGIES_READ;
use mortise_model::{Client, Event, Hook, HookId, Invalid, MembershipSource, PluginFault};
use mortise_store::Tx;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Action, PluginKind, without_secrets};
use crate::Admin;

#[derive(Serialize, ToSchema)]
pub struct HookView {
    /// Without the secrets of its configuration.
    #[serde(flatten)]
    pub hook: Hook,
    /// The keys of the configuration that are set but not shown.
    pub secret_keys: Vec<String>,
    /// Why it cannot run.
    pub problem: Option<String>,
    /// Why its calls fail, although it can run.
    pub fault: Option<PluginFault>,
    #[serde(flatten)]
    pub provenance: Provenance,
}

impl PluginKind for HookRecord {
    type View = HookView;

    fn definitions(setup: &Setup) -> &Definitions<Self> {
        &setup.hooks
    }

    fn name(&self) -> Option<&str> {
        None
    }

    fn require_reader(caller: &Caller) -> Result<()> {
        caller.require(STRATEGIES_READ)
    }

    async fn view(tenant: &Tenant, record: &Arc<Defined<Self>>) -> HookView {
        let runner = record.runner(&tenant.core.plugins, tenant.id()).await;
        let (hook, secret_keys) = without_secrets(tenant, &record.hook);
        let problem = runner.err().map(|cause| cause.to_string());
        let fault = match check_screening(&tenant.core.plugins, &record.hook) {
            Ok(()) => health::fault_of::<Self>(tenant, record).await,
            Err(invalid) => Some(PluginFault { cause: invalid.to_string(), at: None }),
        };
        HookView { hook, secret_keys, problem, fault, provenance: Provenance::from(record.as_ref()) }
    }

    fn event(action: Action, id: &str) -> Event {
        let hook = HookId::from(id);
        match action {
            Action::Created => Event::HookCreated { hook },
            Action::Updated => Event::HookUpdated { hook },
            Action::Deleted => Event::HookDeleted { hook },
        }
    }

    fn fill_defaults(hook: &mut Hook) {
        if hook.id.is_empty() {
            hook.id = HookId::from(hook.plugin.as_str());
        }
    }

    /// A new hook runs after all others.
    fn next_position(setup: &Setup) -> usize {
        setup.hooks.values().map(|record| record.position() + 1).max().unwrap_or(0)
    }

    /// An enabled hook that cannot run denies every sign-in, even that of whoever could repair it, unless
    /// it is optional.
    fn check_without_plugin(&self, cause: &Unusable) -> Result<(), Invalid> {
        if self.hook.enabled && !self.hook.optional {
            return Err(Invalid::new("enabled", format!("must be off: {cause}")));
        }
        Ok(())
    }

    async fn before_saving(&self, admin: &Admin) -> Result<()> {
        check_screening(&admin.tenant.core.plugins, &self.hook)?;
        check_clients_exist(&admin.tenant.setup, &self.hook)?;
        Box::pin(hook_lockout::check(&admin.tenant, &admin.caller, self)).await
    }

    /// Otherwise a later hook with the same id would inherit the memberships.
    async fn on_deleting(_tenant: &Tenant, tx: &mut Tx, _setup: &Setup, id: &str) -> Result<()> {
        let source = MembershipSource::Hook(id.into());
        Ok(tx.delete_memberships_from(&source).await?)
    }
}

/// A client that was deleted after the hook had named it does not stand in the way of other changes.
fn check_clients_exist(setup: &Setup, hook: &Hook) -> Result<(), Invalid> {
    let stored = setup.hooks.get(hook.id.as_str());
    for client in &hook.clients {
        let exists = client.as_str() == Client::APP || setup.clients.get(client.as_str()).is_some();
        let was_named = stored.is_some_and(|stored| stored.hook.clients.contains(client));
        if !exists && !was_named {
            let problem = format!("names the client {:?}, which does not exist", client.as_str());
            return Err(Invalid::new("clients", problem));
        }
    }
    Ok(())
}

impl Admin {
    /// All hooks, enabled or not, in the order in which they run.
    pub async fn list_hooks(&self) -> Result<Vec<HookView>> {
        HookRecord::require_reader(&self.caller)?;
        let mut views = Vec::new();
        for record in self.tenant.setup.hooks_in_order() {
            views.push(HookRecord::view(&self.tenant, record).await);
        }
        Ok(views)
    }
}
