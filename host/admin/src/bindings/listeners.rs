use std::sync::Arc;

use mortise_identity::plugins::health;
use mortise_identity::setup::{Defined, Definitions, ListenerRecord, PluginRecord, Provenance, Setup};
use mortise_identity::{Caller, Result, Tenant, listeners};
use mortise_model::permission::{EVENTS_READ, STRATEGIES_READ};
use mortise_model::{Event, Listener, ListenerId, PluginFault};
use mortise_store::Tx;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Action, PluginKind, without_secrets};

#[derive(Serialize, ToSchema)]
pub struct ListenerView {
    /// Without the secrets of its configuration.
    #[serde(flatten)]
    pub listener: Listener,
    /// The keys of the configuration that are set but not shown.
    pub secret_keys: Vec<String>,
    /// Why it cannot run.
    pub problem: Option<String>,
    /// Why its calls fail, although it can run.
    pub fault: Option<PluginFault>,
    #[serde(flatten)]
    pub provenance: Provenance,
}

impl PluginKind for ListenerRecord {
    type View = ListenerView;

    fn definitions(setup: &Setup) -> &Definitions<Self> {
        &setup.listeners
    }

    fn name(&self) -> Option<&str> {
        None
    }

    /// A fault may quote the event that was refused.
    fn require_reader(caller: &Caller) -> Result<()> {
        caller.require(STRATEGIES_READ)?;
        caller.require(EVENTS_READ)
    }

    async fn view(tenant: &Tenant, record: &Arc<Defined<Self>>) -> ListenerView {
        let runner = record.runner(&tenant.core.plugins, tenant.id()).await;
        let (listener, secret_keys) = without_secrets(tenant, &record.listener);
        let problem = runner.err().map(|cause| cause.to_string());
        let fault = match listeners::fault_of(tenant, &record.value).await {
            Some(held_queue) => Some(held_queue),
            // Its scheduled job may be failing.
            None => health::fault_of::<Self>(tenant, record).await,
        };
        ListenerView { listener, secret_keys, problem, fault, provenance: Provenance::from(record.as_ref()) }
    }

    fn event(action: Action, id: &str) -> Event {
        let listener = ListenerId::from(id);
        match action {
            Action::Created => Event::ListenerCreated { listener },
            Action::Updated => Event::ListenerUpdated { listener },
            Action::Deleted => Event::ListenerDeleted { listener },
        }
    }

    fn fill_defaults(listener: &mut Listener) {
        if listener.id.is_empty() {
            listener.id = ListenerId::from(listener.plugin.as_str());
        }
    }

    async fn on_created(&self, tenant: &Tenant, tx: &mut Tx) -> Result<()> {
        listeners::start_cursor(tenant, tx, &self.listener.id).await
    }

    async fn on_deleting(tenant: &Tenant, tx: &mut Tx, _setup: &Setup, id: &str) -> Result<()> {
        listeners::drop_cursor(tenant, tx, &ListenerId::from(id)).await
    }
}
