//! Tries an instance, a hook, a listener or a sender, enabled or not: as it is stored, with a change, or before it is
//! created. Nothing is saved and nobody is signed in.
//!
//! Values that are not saved go through the same code as those that are. So a test needs the same permission, reaches
//! the same addresses, and takes a stored secret to no new one. It is recorded, since no saved change shows where
//! the server was made to connect.

mod hook;
mod instance;
mod listener;
mod report;
mod sender;
mod tracker;

use std::sync::Arc;

use mortise_identity::setup::{Defined, HookRecord, InstanceRecord, Unusable};
use mortise_identity::{Result, Tenant, plugins};
use mortise_model::{Event, Hook, HookId, Instance, InstanceId, JsonObject, PluginBinding};
use report::Check;
pub use report::ConnectionTest;

use crate::Admin;

const CONFIGURATION: &str = "Configuration";
const DELIVERY: &str = "Delivery";

/// Whether a test is of what real sign-ins use.
#[derive(Clone, Copy, PartialEq)]
enum Values {
    Stored,
    Unsaved,
}

impl Admin {
    /// Tests an instance as it would be after a merge patch, which may be empty.
    pub async fn test_instance(&self, id: &InstanceId, patch: JsonObject) -> Result<ConnectionTest> {
        self.require_plugin_editor()?;
        let stored = self.tenant.setup.instances.find(id.as_str())?;
        if patch.is_empty() {
            return instance::run(&self.tenant, stored, Values::Stored).await;
        }
        let edited: InstanceRecord = self.edited_record(stored.editable()?, patch)?;
        self.test_unsaved_instance(edited).await
    }

    pub async fn test_new_instance(&self, instance: Instance) -> Result<ConnectionTest> {
        self.require_plugin_editor()?;
        self.test_unsaved_instance(self.new_record::<InstanceRecord>(instance)).await
    }

    /// Tests a hook as it would be after a merge patch, which may be empty.
    pub async fn test_hook(&self, id: &HookId, patch: JsonObject) -> Result<ConnectionTest> {
        self.require_plugin_editor()?;
        let stored = self.tenant.setup.hooks.find(id.as_str())?;
        if patch.is_empty() {
            return Ok(hook::run(&self.tenant, &self.caller, &stored.value, Values::Stored).await);
        }
        let edited: HookRecord = self.edited_record(stored.editable()?, patch)?;
        self.test_unsaved_hook(edited).await
    }

    pub async fn test_new_hook(&self, hook: Hook) -> Result<ConnectionTest> {
        self.require_plugin_editor()?;
        self.test_unsaved_hook(self.new_record::<HookRecord>(hook)).await
    }

    async fn test_unsaved_instance(&self, record: InstanceRecord) -> Result<ConnectionTest> {
        record.instance.check()?;
        self.tenant.setup.check_roles_exist("group_roles", record.group_roles.values().flatten())?;
        self.tenant.record(Event::InstanceTested { instance: record.instance.id.clone() }.by(&self.caller)).await?;
        let record = Arc::new(Defined::unstored(record, self.tenant.now()));
        instance::run(&self.tenant, &record, Values::Unsaved).await
    }

    async fn test_unsaved_hook(&self, record: HookRecord) -> Result<ConnectionTest> {
        record.hook.check()?;
        self.tenant.record(Event::HookTested { hook: record.hook.id.clone() }.by(&self.caller)).await?;
        Ok(hook::run(&self.tenant, &self.caller, &record, Values::Unsaved).await)
    }
}

/// Tests an organization's provider. The result is no part of the tenant's health.
pub(crate) async fn test_unlisted(tenant: &Tenant, record: &Arc<Defined<InstanceRecord>>) -> Result<ConnectionTest> {
    instance::run(tenant, record, Values::Unsaved).await
}

fn configuration_accepted() -> Check {
    Check::passed(CONFIGURATION, "The plugin accepts it.")
}

/// For a configuration that the plugin has accepted.
fn check_configuration(tenant: &Tenant, binding: PluginBinding<'_>) -> Check {
    match plugins::check_named_roles(&tenant.core.plugins, &tenant.setup, binding) {
        Ok(()) => configuration_accepted(),
        Err(invalid) => Check::failed(CONFIGURATION, invalid.to_string()),
    }
}

fn cannot_run(cause: &Unusable) -> ConnectionTest {
    ConnectionTest::of(vec![Check::failed(CONFIGURATION, format!("It cannot run: {cause}."))])
}
