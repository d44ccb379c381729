//! The host's side of a plugin call: finding an instance that can run, the services that a plugin may use, and the
//! checks on what it answers.

pub mod availability;
mod dry_run;
pub mod health;
pub mod hooks;
pub mod job_report;
pub mod logs;
mod named_roles;
mod optional_hooks;
mod own_key;
mod profile;
mod request;
pub mod routes;
pub mod schedule;
mod screening;
pub mod senders;
mod services;
mod storage;
mod strategy;
mod texts;
pub(crate) mod wait;

use std::sync::Arc;

pub use dry_run::dry_run;
use mortise_model::{Instance, InstanceId, Invalid, PluginBinding};
use mortise_sandbox::Capability;
use mortise_store::Tx;
pub use named_roles::{check_named_roles, find_naming_role};
pub use optional_hooks::is_hook_failure;
pub(crate) use optional_hooks::unless_passed_over;
pub(crate) use profile::{checked_profile, contract_profile};
pub(crate) use request::standalone_request;
pub(crate) use screening::screen_submission;
pub use screening::{PasswordOwner, check_screening, screen_password};
pub use services::{InstanceServices, services, services_for_test, services_for_test_event};
pub(crate) use services::{services_for_event, services_for_user};
pub(crate) use strategy::{judge_failed_trial, revalidate, step};

use crate::setup::{ActiveInstance, Defined, InstanceRecord, PluginRecord, Unusable};
use crate::{Error, Result, Tenant};

/// Prepares an instance for calls, enabled or not. The error tells the operator why it cannot run.
pub async fn activate(tenant: &Tenant, record: &Arc<Defined<InstanceRecord>>) -> Result<ActiveInstance, Unusable> {
    let runner = record.runner(&tenant.core.plugins, tenant.id()).await?;
    Ok(ActiveInstance { record: record.clone(), runner })
}

/// An enabled instance that can run now.
pub async fn instance(tenant: &Tenant, id: &InstanceId) -> Result<ActiveInstance> {
    let Some(record) = tenant.setup.instances.get(id.as_str()).filter(|record| record.enabled) else {
        return Err(Error::not_found("instance"));
    };
    activate(tenant, record).await.map_err(|cause| {
        let cause = cause.to_string();
        logs::report_unusable(tenant, &record.value, &cause);
        Error::instance_failed(&record.instance, &format!("it cannot run: {cause}"))
    })
}

/// The enabled instances that can run now, in order.
pub async fn active_instances(tenant: &Tenant) -> Vec<ActiveInstance> {
    let mut active = Vec::new();
    for record in tenant.setup.enabled_instances() {
        if let Ok(instance) = activate(tenant, record).await {
            active.push(instance);
        }
    }
    active
}

/// The instance that gets a password when none is named: `password`, or else the first that keeps passwords.
///
/// If that instance cannot run, this fails, so that the password does not go to the next one.
pub async fn password_instance(tenant: &Tenant) -> Result<ActiveInstance> {
    let mut records = tenant.setup.enabled_instances();
    // The sort is stable, so this only moves `password` to the front.
    records.sort_by_key(|record| record.id != Instance::PASSWORD);

    for record in records {
        if let Some(plugin) = tenant.core.plugins.get(&record.plugin)
            && !plugin.manifest.needs(Capability::Passwords)
        {
            continue;
        }
        return instance(tenant, &record.id).await;
    }
    Err(Invalid::new("password", "cannot be set, since no enabled instance keeps passwords").into())
}

/// The keys of a configuration whose values are secret. Only the plugin's manifest says which they are, so while
/// the plugin is not loaded, all are.
pub fn secret_keys(tenant: &Tenant, binding: PluginBinding<'_>) -> Vec<String> {
    tenant.core.plugins.lineup(binding.plugin).secret_keys(binding.config).into_iter().map(str::to_owned).collect()
}

/// Deletes the log of a record and what its plugin has kept, so that no later record with its id inherits them.
pub async fn forget_record(tenant: &Tenant, tx: &mut Tx, scope: &str) -> Result<()> {
    logs::delete(tenant, tx, scope).await?;
    forget_plugin(tenant, tx, scope).await
}

/// Deletes the key, the storage and the job's state of a record, so that no other plugin inherits them.
pub async fn forget_plugin(tenant: &Tenant, tx: &mut Tx, scope: &str) -> Result<()> {
    own_key::delete(tx, scope).await?;
    storage::empty(tenant, tx, scope).await?;
    schedule::delete(tenant, tx, scope).await
}

/// Reports an answer that breaks the plugin contract. The user is told only that the instance is unavailable.
pub(crate) fn contract_violation(instance: &ActiveInstance, cause: &str) -> Error {
    instance.runner.report_refused_answer(cause);
    Error::instance_failed(instance, cause)
}
