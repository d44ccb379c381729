//! Nodes that share a database use it to tell each other what they run.

use std::collections::BTreeMap;
use std::sync::{Arc, MutexGuard, PoisonError};
use std::time::Duration;

use mortise_model::{Span, TenantId, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Core, Error, Result, refusals};

pub(crate) const REPORT_INTERVAL: Duration = Duration::from_secs(3);
/// A node that has not reported for this long counts as stopped.
const REPORT_LIFETIME: Span = Span::secs(10);
/// A report is stored as the holder of a lease, whose name is this and the node's id.
const REPORT_LEASE_PREFIX: &str = "node/";
const WITHDRAW_TIMEOUT: Duration = Duration::from_secs(1);

/// The lease that a node holds while it applies its configuration.
const CONFIGURATION_LEASE: &str = "configuration";
const CONFIGURATION_LEASE_DURATION: Span = Span::secs(30);
const LEASE_POLL_INTERVAL: Duration = Duration::from_millis(100);

/// What one node says about itself.
#[derive(Clone, Serialize, Deserialize, utoipa::ToSchema)]
pub struct NodeView {
    /// New at each start.
    pub id: String,
    pub version: String,
    /// When its configuration file was last changed.
    pub configured_at: Option<Timestamp>,
    /// When it refused a changed file, unless it has applied one since.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reload_refused_at: Option<Timestamp>,
    /// The SHA-256 of each plugin, by name.
    pub plugins: BTreeMap<String, String>,
}

/// This node, and then the others that are running. It checks no permission.
pub async fn list(core: &Arc<Core>) -> Result<Vec<NodeView>> {
    let mut nodes = vec![this_node(core)];
    nodes.extend(other_nodes(core).await?);
    Ok(nodes)
}

/// Notes how a reload has ended. The cause stays in the log, since it may quote a secret from the file.
pub fn note_reload(core: &Core, is_refused: bool) {
    *reload_refused_at(core) = is_refused.then(|| core.now());
}

/// Tells the other nodes that this one is running.
pub(crate) async fn report(core: &Arc<Core>) -> Result<()> {
    store_report(core, REPORT_LIFETIME).await
}

/// Applies a configuration that was changed at `changed_at`, one node at a time. Returns `None`, and does not run
/// `apply`, if a running node has one that was changed later.
pub async fn apply_if_latest<E>(
    core: &Arc<Core>,
    changed_at: Timestamp,
    apply: impl Future<Output = Result<(), E>>,
) -> Result<Option<Result<(), E>>> {
    acquire_configuration_lease(core).await?;

    let is_latest = other_nodes(core).await?.iter().all(|other| other.configured_at <= Some(changed_at));
    let outcome = if is_latest { Some(apply.await) } else { None };

    let has_failed = matches!(outcome, Some(Err(_)));
    if !has_failed {
        *configured_at(core) = Some(changed_at);
    }
    report(core).await?;

    release_configuration_lease(core).await?;
    Ok(outcome)
}

/// Lets the vault refreshes in progress save their tokens, writes the refusals and log lines that are only in memory,
/// withdraws this node's report and closes the database.
pub async fn shut_down(core: &Arc<Core>) {
    core.vault_refreshes.finish().await;
    let _ = tokio::time::timeout(WITHDRAW_TIMEOUT, refusals::store_repeats(core, Timestamp::NEVER)).await;
    let _ = tokio::time::timeout(WITHDRAW_TIMEOUT, crate::plugins::logs::store_due(core, Timestamp::NEVER)).await;
    // If the database cannot be reached, the report expires by itself.
    let _ = tokio::time::timeout(WITHDRAW_TIMEOUT, store_report(core, Span::ZERO)).await;
    core.store().close().await;
}

fn configured_at(core: &Core) -> MutexGuard<'_, Option<Timestamp>> {
    core.configured_at.lock().unwrap_or_else(PoisonError::into_inner)
}

fn reload_refused_at(core: &Core) -> MutexGuard<'_, Option<Timestamp>> {
    core.reload_refused_at.lock().unwrap_or_else(PoisonError::into_inner)
}

fn this_node(core: &Core) -> NodeView {
    let mut plugins = BTreeMap::new();
    for (_, plugin) in core.plugins.serving() {
        plugins.insert(plugin.manifest.name.clone(), plugin.sha256.clone());
    }
    NodeView {
        id: core.node_id.clone(),
        version: env!("CARGO_PKG_VERSION").to_owned(),
        configured_at: *configured_at(core),
        reload_refused_at: *reload_refused_at(core),
        plugins,
    }
}

async fn other_nodes(core: &Core) -> Result<Vec<NodeView>> {
    let reports = core.store().read(&TenantId::default_tenant()).lease_holders(REPORT_LEASE_PREFIX, core.now()).await?;
    let nodes = reports.iter().filter_map(|report| serde_json::from_str::<NodeView>(report).ok());
    Ok(nodes.filter(|node| node.id != core.node_id).collect())
}

async fn store_report(core: &Core, lifetime: Span) -> Result<()> {
    let node = this_node(core);
    // A node that has its database to itself never sets this, and has nobody to report to.
    if node.configured_at.is_none() {
        return Ok(());
    }
    let report = serde_json::to_string(&node).map_err(Error::internal)?;

    let mut tx = core.store().write(&TenantId::default_tenant()).await?;
    tx.put_lease(&format!("{REPORT_LEASE_PREFIX}{}", node.id), &report, core.now() + lifetime).await?;
    Ok(tx.commit().await?)
}

async fn acquire_configuration_lease(core: &Core) -> Result<()> {
    loop {
        let mut tx = core.store().write(&TenantId::default_tenant()).await?;
        let now = core.now();
        if tx.take_lease(CONFIGURATION_LEASE, &core.node_id, now, now + CONFIGURATION_LEASE_DURATION).await? {
            return Ok(tx.commit().await?);
        }
        drop(tx);
        tokio::time::sleep(LEASE_POLL_INTERVAL).await;
    }
}

async fn release_configuration_lease(core: &Core) -> Result<()> {
    let mut tx = core.store().write(&TenantId::default_tenant()).await?;
    tx.release_lease(CONFIGURATION_LEASE, &core.node_id).await?;
    Ok(tx.commit().await?)
}
