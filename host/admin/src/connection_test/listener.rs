//! The checks of a listener. It is told of one event, which goes past its backlog.

use mortise_identity::crypto::new_id;
use mortise_identity::setup::{ListenerRecord, PluginRecord};
use mortise_identity::{Result, plugins};
use mortise_model::{BindsPlugin, Event, JsonObject, Listener, ListenerId};
use mortise_sandbox::contract::ListenerEvent;
use serde_json::json;

use super::report::{Check, ConnectionTest};
use super::{DELIVERY, Values, cannot_run, check_configuration};
use crate::Admin;

const TEST_EVENT: &str = "listener.tested";

impl Admin {
    /// Tests a listener as it would be after a merge patch, which may be empty.
    pub async fn test_listener(&self, id: &ListenerId, patch: JsonObject) -> Result<ConnectionTest> {
        self.require_plugin_editor()?;
        let stored = self.tenant.setup.listeners.find(id.as_str())?;
        if patch.is_empty() {
            return self.run_listener_test(&stored.value, Values::Stored).await;
        }
        let edited: ListenerRecord = self.edited_record(stored.editable()?, patch)?;
        self.test_unsaved_listener(edited).await
    }

    pub async fn test_new_listener(&self, listener: Listener) -> Result<ConnectionTest> {
        self.require_plugin_editor()?;
        self.test_unsaved_listener(self.new_record::<ListenerRecord>(listener)).await
    }

    async fn test_unsaved_listener(&self, record: ListenerRecord) -> Result<ConnectionTest> {
        record.listener.check()?;
        self.tenant.record(Event::ListenerTested { listener: record.listener.id.clone() }.by(&self.caller)).await?;
        self.run_listener_test(&record, Values::Unsaved).await
    }

    async fn run_listener_test(&self, record: &ListenerRecord, values: Values) -> Result<ConnectionTest> {
        let tenant = &self.tenant;
        let runner = match record.runner(&tenant.core.plugins, tenant.id()).await {
            Ok(runner) => runner,
            Err(cause) => return Ok(cannot_run(&cause)),
        };

        let id: String = new_id(tenant.now())?;
        let event = ListenerEvent {
            id: format!("test_{id}"),
            kind: TEST_EVENT.to_owned(),
            timestamp: tenant.now().to_string(),
            data: json!({ "listener": record.listener.id }).to_string(),
            extensions: Vec::new(),
        };
        // What it stores under values that are not saved must not reach the listener that is running.
        let scope = match values {
            Values::Stored => record.scope(),
            Values::Unsaved => format!("test:{}", record.scope()),
        };
        let services = plugins::services_for_test_event(tenant, &scope);

        let delivery = match Box::pin(runner.handle_event(event, services)).await {
            Ok(()) => Check::passed(DELIVERY, format!("It accepted an event of the type `{TEST_EVENT}`.")),
            Err(cause) => Check::failed(DELIVERY, format!("It did not accept the event: {cause}")),
        };
        Ok(ConnectionTest::of(vec![check_configuration(tenant, record.listener.binding()), delivery]))
    }
}
