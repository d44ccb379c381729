//! Keys, plugins and the audit log.

use mortise_model::permission::{EVENTS_READ, KEYS_READ, KEYS_WRITE, STRATEGIES_READ, USERS_WRITE};
use mortise_model::{Event, Invalid, KeyAlgorithm, Span, Timestamp, UserId};
use mortise_sandbox::{Plugin, Registry, Source, Tally};
use mortise_store::EventFilter;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{Page, page_size};
use crate::keys::KeyState;
use crate::{Caller, Result, Tenant};

#[derive(Serialize, ToSchema)]
pub struct KeyView {
    /// The `kid`.
    pub id: String,
    pub algorithm: KeyAlgorithm,
    pub state: KeyState,
    pub created_at: Timestamp,
    pub active_at: Timestamp,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Rotation {
    /// How long the new keys are published before they sign; by default `keys.publish_ahead`.
    pub publish_ahead: Option<Span>,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct EventQuery {
    /// The `next_cursor` of the last page read.
    pub cursor: Option<String>,
    /// The start of the type, such as `user.`.
    #[serde(rename = "type")]
    pub kind: String,
    pub user_id: Option<UserId>,
    pub limit: Option<u32>,
}

/// A plugin that serves, or a file that does not load.
#[derive(Default, Serialize, ToSchema)]
pub struct PluginView {
    pub name: Option<String>,
    pub version: Option<String>,
    pub description: Option<String>,
    /// `strategy`, `hook` or `connector`.
    pub kind: Option<String>,
    /// `built-in`, or the name of its file.
    pub source: String,
    pub sha256: Option<String>,
    pub abilities: Vec<String>,
    pub capabilities: Vec<String>,
    pub hosts: Vec<String>,
    #[schema(value_type = Option<Object>)]
    pub config_schema: Value,
    /// Why the file's present content is not loaded.
    pub error: Option<String>,
    /// On this node, since this version was loaded.
    pub calls: u64,
    pub failures: u64,
    pub mean_latency_ms: Option<f64>,
}

impl PluginView {
    pub fn new(source: &Source, plugin: &Plugin) -> Self {
        let (manifest, Tally { calls, failures, time }) = (&plugin.manifest, plugin.usage.total());
        Self {
            name: Some(manifest.name.clone()),
            version: Some(manifest.version.clone()),
            description: Some(manifest.description.clone()),
            kind: Some(plugin.kind().to_owned()),
            source: source.to_string(),
            sha256: Some(plugin.sha256.clone()),
            abilities: manifest.abilities.iter().map(ToString::to_string).collect(),
            capabilities: manifest.capabilities.iter().map(ToString::to_string).collect(),
            hosts: manifest.hosts.iter().map(ToString::to_string).collect(),
            config_schema: manifest.config_schema.clone(),
            error: None,
            calls,
            failures,
            mean_latency_ms: (calls > 0).then(|| time.as_secs_f64() * 1000.0 / calls as f64),
        }
    }
}

pub fn plugin_views(plugins: &Registry) -> Vec<PluginView> {
    let mut views: Vec<_> = plugins.serving().iter().map(|(source, plugin)| PluginView::new(source, plugin)).collect();
    for (source, file) in plugins.files() {
        let Some(error) = file.error.map(|error| error.to_string()) else { continue };
        match views.iter_mut().find(|view| view.source == source) {
            Some(last_good) => last_good.error = Some(error),
            None => views.push(PluginView { source, error: Some(error), ..PluginView::default() }),
        }
    }
    views
}

impl Tenant {
    /// Files, load errors and usage are the whole server's, and so only the operator's to see.
    pub fn list_plugins(&self, caller: &Caller) -> Result<Vec<PluginView>> {
        caller.require(STRATEGIES_READ)?;
        let views = plugin_views(&self.core.plugins);
        if caller.rights.is_operator() {
            return Ok(views);
        }
        let redact = |view| PluginView {
            source: String::new(),
            error: None,
            calls: 0,
            failures: 0,
            mean_latency_ms: None,
            ..view
        };
        Ok(views.into_iter().filter(|view| view.name.is_some()).map(redact).collect())
    }

    fn key_views(&self) -> Vec<KeyView> {
        let (ring, now) = (&self.setup.keys, self.now());
        let views = ring.published(now).map(|key| KeyView {
            id: key.id.clone(),
            algorithm: key.algorithm,
            state: ring.state(key, now),
            created_at: key.created_at,
            active_at: key.active_at,
        });
        views.collect()
    }

    pub fn list_keys(&self, caller: &Caller) -> Result<Vec<KeyView>> {
        caller.require(KEYS_READ).map(|()| self.key_views())
    }

    pub async fn rotate_keys_now(&self, caller: &Caller, rotation: &Rotation) -> Result<Vec<KeyView>> {
        caller.require(KEYS_WRITE)?;
        let delay = rotation.publish_ahead.unwrap_or(self.settings().keys.publish_ahead);
        self.rotate_keys(delay, self.act("key.rotated", caller)).await?;
        Ok(self.reloaded().await?.key_views())
    }

    pub async fn withdraw_key_now(&self, caller: &Caller, id: &str) -> Result<()> {
        caller.require(KEYS_WRITE)?;
        self.withdraw_key(id, self.act("key.withdrawn", caller).with("key", id)).await
    }

    /// Oldest first. There is always a cursor, from which to resume when more has happened.
    pub async fn list_events(&self, caller: &Caller, query: &EventQuery) -> Result<Page<Event>> {
        caller.require(EVENTS_READ)?;
        let after = query.cursor.as_deref().filter(|cursor| !cursor.is_empty()).map_or(Ok(0), str::parse);
        let after = after.map_err(|_| Invalid::new("cursor", "is not a cursor of this list"))?;
        let filter = EventFilter {
            after,
            kind: &query.kind,
            user: query.user_id.as_ref(),
            limit: page_size(query.limit)? as i64,
        };
        let items = self.read().events(filter).await?;
        Ok(Page { next_cursor: Some(items.last().map_or(after, |event| event.id).to_string()), items })
    }

    pub async fn purge_now(&self, caller: &Caller) -> Result<u64> {
        caller.require(USERS_WRITE)?;
        self.purge().await
    }
}
