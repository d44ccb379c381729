//! A listener's backlog: reading it, and retrying, skipping and replaying its events.

use mortise_identity::Result;
use mortise_identity::listeners::{self, Backlog, ReplayStart, Status};
use mortise_model::permission::{EVENTS_READ, STRATEGIES_READ};
use mortise_model::{Invalid, Timestamp};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::Admin;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SkipRequest {
    /// The `event` of the backlog's `failure`, as it was read.
    pub event: i64,
}

/// Takes one of the two.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ReplayRequest {
    /// An event's id in the audit log.
    pub from: Option<i64>,
    pub since: Option<Timestamp>,
}

impl Admin {
    /// Without counting what waits.
    pub async fn listener_status(&self, id: &str) -> Result<Status> {
        self.require_backlog_reader()?;
        listeners::status(&self.tenant, self.tenant.setup.listeners.find(id)?).await
    }

    pub async fn listener_backlog(&self, id: &str) -> Result<Backlog> {
        self.require_backlog_reader()?;
        listeners::backlog(&self.tenant, self.tenant.setup.listeners.find(id)?).await
    }

    pub async fn retry_listener(&self, id: &str) -> Result<()> {
        self.caller.require_admin()?;
        listeners::retry(&self.tenant, self.tenant.setup.listeners.find(id)?, &self.origin()).await
    }

    pub async fn skip_listener_event(&self, id: &str, event: i64) -> Result<()> {
        self.caller.require_admin()?;
        listeners::skip(&self.tenant, self.tenant.setup.listeners.find(id)?, event, &self.origin()).await
    }

    pub async fn replay_listener_events(&self, id: &str, request: &ReplayRequest) -> Result<()> {
        self.caller.require_admin()?;
        let record = self.tenant.setup.listeners.find(id)?;
        let start = match (request.from, request.since) {
            (Some(event), None) => ReplayStart::Event(event),
            (None, Some(time)) => ReplayStart::Time(time),
            _ => return Err(Invalid::new("from", "or `since` must be given, but not both").into()),
        };
        listeners::replay(&self.tenant, record, start, &self.origin()).await
    }

    fn require_backlog_reader(&self) -> Result<()> {
        self.caller.require(STRATEGIES_READ)?;
        self.caller.require(EVENTS_READ)
    }
}
