//! Whether the real calls of an instance or a hook work.
//!
//! A request only notes in memory how its call went. A job stores the latest failure as a ticket, which every node
//! reads, and deletes that once a later call of the same kind has succeeded on any node.

use std::sync::Arc;

use mortise_model::{BindsPlugin, PluginFault, Refusal, Span, TenantId, Timestamp};
use mortise_sandbox::{CallError, Fault, contract};
use serde::{Deserialize, Serialize};

use super::check_named_roles;
use crate::backlog::{Observation, Observations};
use crate::crypto::digest;
use crate::setup::{Defined, PluginRecord};
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Core, Result, Tenant};

/// The one kind of call of an instance. A hook has a kind for each point, since one may work while another fails.
pub const PROVIDER: &str = "provider";

/// While a cause stays the same, its time is brought up to date this often.
const REWRITE_AFTER: Span = Span::minutes(1);
const FAULT_LIFETIME: Span = Span::days(30);

#[derive(Serialize, Deserialize)]
struct StoredFault {
    cause: String,
    at: Timestamp,
}

impl Ticketed for StoredFault {
    const KIND: &'static str = "plugin_fault";
}

/// Whether an error says anything against a plugin or its provider. A refusal is an ordinary answer, and a flood of
/// requests can cause the other exceptions.
pub(super) fn is_fault(error: &CallError) -> bool {
    !matches!(
        error,
        CallError::Answer(contract::Error::Refused(_) | contract::Error::RetryAfter(_))
            | CallError::Fault(Fault::Busy | Fault::Service(_))
    )
}

/// Notes that a call has gone all the way. `scope` is that of the instance or hook.
pub fn note_success(tenant: &Tenant, scope: &str, kind: &'static str) {
    note(tenant, scope, kind, None);
}

/// Notes a failure that no stranger's input can have caused.
pub fn note_failure(tenant: &Tenant, scope: &str, kind: &'static str, cause: &str) {
    note(tenant, scope, kind, Some(Refusal::one_line(cause)));
}

fn note(tenant: &Tenant, scope: &str, kind: &'static str, cause: Option<String>) {
    let key = (tenant.id().clone(), scope.to_owned());
    let observation = Observation { at: tenant.now(), cause };
    tenant.core.backlog.observations().entry(key).or_default().insert(kind, observation);
}

/// What is wrong with an instance or a hook, if anything is known to be.
pub async fn fault_of<K: PluginRecord>(tenant: &Tenant, record: &Defined<K>) -> Option<PluginFault> {
    let binding = K::value(&record.value).binding();
    if let Err(invalid) = check_named_roles(&tenant.core.plugins, &tenant.setup, binding) {
        return Some(PluginFault { cause: invalid.to_string(), at: None });
    }

    match latest_failure(tenant, &record.value.scope()).await {
        // One that is older was of a deleted record with the same id.
        Ok(Some(stored)) if stored.at >= record.created_at => {
            Some(PluginFault { cause: stored.cause, at: Some(stored.at) })
        }
        Ok(_) => None,
        Err(error) => Some(PluginFault { cause: format!("its state cannot be read: {error}"), at: None }),
    }
}

async fn latest_failure(tenant: &Tenant, scope: &str) -> Result<Option<StoredFault>> {
    let unstored = tenant.core.backlog.observations().remove(&(tenant.id().clone(), scope.to_owned()));
    if let Some(observations) = unstored {
        store(tenant, scope, observations).await?;
    }

    let stored = tickets::find_by_alias::<StoredFault>(tenant, &digest(scope)).await?;
    Ok(stored.into_iter().map(|ticket| ticket.value).max_by_key(|fault| fault.at))
}

/// Stores what this node has noted since the last round.
pub(crate) async fn store_all(core: &Arc<Core>) -> Result<()> {
    let now = core.now();
    core.backlog.next_probes().retain(|_, next| *next > now);
    let unstored = std::mem::take(&mut *core.backlog.observations());

    let mut outcome = Ok(());
    for ((tenant, scope), observations) in unstored {
        // One tenant's failure must not cost the others what was noted.
        if let Err(error) = store_in(core, &tenant, &scope, observations).await {
            outcome = Err(error);
        }
    }
    outcome
}

async fn store_in(core: &Arc<Core>, tenant: &TenantId, scope: &str, observations: Observations) -> Result<()> {
    match core.tenant(tenant).await? {
        Some(tenant) => store(&tenant, scope, observations).await,
        None => Ok(()),
    }
}

async fn store(tenant: &Tenant, scope: &str, observations: Observations) -> Result<()> {
    for (kind, observation) in observations {
        let name = format!("{scope}/{kind}");
        let stored = tickets::find::<StoredFault>(tenant, &digest(&name)).await?;
        if !is_news(&observation, stored.as_ref().map(|ticket| &ticket.value)) {
            continue;
        }

        // If another node gets in between, its news stands.
        let mut tx = tenant.write().await?;
        if let Some(stored) = &stored {
            tickets::spend(tenant, &mut tx, stored).await?;
        }
        if let Some(cause) = observation.cause {
            let at = observation.at;
            let mut ticket = Ticket::new(&name, StoredFault { cause, at }, at + FAULT_LIFETIME);
            ticket.alias = Some(digest(scope));
            tickets::save(tenant, &mut tx, &mut ticket).await?;
        }
        tx.commit().await?;
    }
    Ok(())
}

fn is_news(observation: &Observation, stored: Option<&StoredFault>) -> bool {
    let Some(stored) = stored else { return observation.cause.is_some() };
    if observation.cause.as_ref() == Some(&stored.cause) {
        return observation.at >= stored.at + REWRITE_AFTER;
    }
    observation.at >= stored.at
}
