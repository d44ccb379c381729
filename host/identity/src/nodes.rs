//! Nodes that share a database tell each other, through it, what they run.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use mortise_model::{Span, TenantId, Timestamp, permission};
use serde::{Deserialize, Serialize};

use crate::{Caller, Core, Error, Result, Tenant};

pub(crate) const REPORT_EVERY: Duration = Duration::from_secs(3);
const SILENCE: Span = Span::secs(10);
const REPORTS: &str = "node/";
const TURN: &str = "configuration";
const LONGEST_TURN: Span = Span::secs(30);

/// What one node says about itself.
#[derive(Clone, Serialize, Deserialize, utoipa::ToSchema)]
pub struct NodeView {
    /// New at each start.
    pub id: String,
    pub version: String,
    /// When its configuration file was last changed.
    pub configured_at: Option<Timestamp>,
    /// The SHA-256 of each plugin, by name.
    pub plugins: BTreeMap<String, String>,
}

pub(crate) struct Node {
    id: String,
    /// None on a node that has its database to itself, and so reports nothing.
    configured_at: Mutex<Option<Timestamp>>,
}

impl Node {
    pub(crate) fn new(now: Timestamp) -> Result<Self> {
        Ok(Self { id: crate::crypto::new_id(now)?, configured_at: Mutex::default() })
    }
}

impl Core {
    fn own_view(&self) -> NodeView {
        let plugins =
            self.plugins.serving().into_iter().map(|(_, plugin)| (plugin.manifest.name.clone(), plugin.sha256.clone()));
        NodeView {
            id: self.node.id.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            configured_at: *self.node.configured_at.lock().unwrap_or_else(PoisonError::into_inner),
            plugins: plugins.collect(),
        }
    }

    /// Says that this node runs for `span` more.
    async fn report_for(&self, span: Span) -> Result<()> {
        let view = self.own_view();
        if view.configured_at.is_none() {
            return Ok(());
        }
        let report = serde_json::to_string(&view).map_err(Error::internal)?;
        let mut tx = self.store.write(&TenantId::default_tenant()).await?;
        tx.put_lease(&format!("{REPORTS}{}", view.id), &report, self.now() + span).await?;
        Ok(tx.commit().await?)
    }

    pub(crate) async fn report(&self) -> Result<()> {
        self.report_for(SILENCE).await
    }

    pub(crate) async fn withdraw_report(&self) -> Result<()> {
        self.report_for(Span::ZERO).await
    }

    async fn other_nodes(&self) -> Result<Vec<NodeView>> {
        let reports = self.store.read(&TenantId::default_tenant()).lease_holders(REPORTS, self.now()).await?;
        let views = reports.iter().filter_map(|report| serde_json::from_str::<NodeView>(report).ok());
        Ok(views.filter(|view| view.id != self.node.id).collect())
    }

    /// Applies a configuration, unless a running node has one that was changed later. Nodes take turns at this.
    pub async fn apply_if_latest<E>(
        self: &Arc<Self>,
        changed_at: Timestamp,
        apply: impl Future<Output = Result<(), E>>,
    ) -> Result<Option<Result<(), E>>> {
        let default = TenantId::default_tenant();
        loop {
            let mut tx = self.store.write(&default).await?;
            if tx.take_lease(TURN, &self.node.id, self.now(), self.now() + LONGEST_TURN).await? {
                break tx.commit().await?;
            }
            drop(tx);
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        let is_latest = self.other_nodes().await?.iter().all(|other| other.configured_at <= Some(changed_at));
        let outcome = if is_latest { Some(apply.await) } else { None };
        if !matches!(outcome, Some(Err(_))) {
            *self.node.configured_at.lock().unwrap_or_else(PoisonError::into_inner) = Some(changed_at);
        }
        self.report().await?;
        let mut tx = self.store.write(&default).await?;
        tx.release_lease(TURN, &self.node.id).await?;
        tx.commit().await?;
        Ok(outcome)
    }
}

impl Tenant {
    /// This node, and then the others that are running.
    pub async fn list_nodes(&self, caller: &Caller) -> Result<Vec<NodeView>> {
        caller.require(permission::OPERATOR)?;
        Ok([self.core.own_view()].into_iter().chain(self.core.other_nodes().await?).collect())
    }
}
