//! The checks of a listener and of a sender.

use mortise_identity::setup::{ListenerRecord, PluginRecord, SenderRecord};
use mortise_identity::{Result, plugins};
use mortise_model::{BindsPlugin, Event, JsonObject, Listener, ListenerId, Sender, SenderId};

use super::report::{Check, ConnectionTest};
use super::{CONFIGURATION, cannot_run, configuration_accepted};
use crate::Admin;

const DELIVERY: &str = "Delivery";

impl Admin {
    /// Tests a listener as it would be after a merge patch, which may be empty.
    pub async fn test_listener(&self, id: &ListenerId, patch: JsonObject) -> Result<ConnectionTest> {
        self.require_plugin_editor()?;
        let stored = self.tenant.setup.listeners.find(id.as_str())?;
        if patch.is_empty() {
            return self.check_listener(&stored.value).await;
        }
        let edited: ListenerRecord = self.edited_record(stored.editable()?, patch)?;
        self.check_listener(&edited).await
    }

    pub async fn test_new_listener(&self, listener: Listener) -> Result<ConnectionTest> {
        self.require_plugin_editor()?;
        self.check_listener(&self.new_record::<ListenerRecord>(listener)).await
    }

    /// Tests a sender as it would be after a merge patch, which may be empty.
    pub async fn test_sender(&self, id: &SenderId, patch: JsonObject) -> Result<ConnectionTest> {
        self.require_plugin_editor()?;
        let stored = self.tenant.setup.senders.find(id.as_str())?;
        if patch.is_empty() {
            return self.check_sender(&stored.value).await;
        }
        let edited: SenderRecord = self.edited_record(stored.editable()?, patch)?;
        self.check_sender(&edited).await
    }

    pub async fn test_new_sender(&self, sender: Sender) -> Result<ConnectionTest> {
        self.require_plugin_editor()?;
        self.check_sender(&self.new_record::<SenderRecord>(sender)).await
    }

    async fn check_listener(&self, record: &ListenerRecord) -> Result<ConnectionTest> {
        record.listener.check()?;
        self.tenant.record(Event::ListenerTested { listener: record.listener.id.clone() }.by(&self.caller)).await?;
        let delivery = "An enabled listener that wants `listener.tested` is told of this test. See its backlog.";
        Ok(self.check_configuration(record, Check::not_tried(DELIVERY, delivery)).await)
    }

    async fn check_sender(&self, record: &SenderRecord) -> Result<ConnectionTest> {
        record.sender.check()?;
        self.tenant.record(Event::SenderTested { sender: record.sender.id.clone() }.by(&self.caller)).await?;
        Ok(self.check_configuration(record, Check::not_tried(DELIVERY, "No message was sent.")).await)
    }

    async fn check_configuration<K: PluginRecord>(&self, record: &K, delivery: Check) -> ConnectionTest {
        let registry = &self.tenant.core.plugins;
        if let Err(cause) = record.runner(registry, self.tenant.id()).await {
            return cannot_run(&cause);
        }
        let configuration = match plugins::check_named_roles(registry, &self.tenant.setup, record.value().binding()) {
            Ok(()) => configuration_accepted(),
            Err(invalid) => Check::failed(CONFIGURATION, invalid.to_string()),
        };
        ConnectionTest::of(vec![configuration, delivery])
    }
}
