//! The plugins that the server has loaded.

use mortise_identity::Result;
use mortise_model::permission::STRATEGIES_READ;
use mortise_sandbox::{CallStats, LoadError, Plugin, PluginFile, Registry, Source};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::Admin;

/// A plugin that serves, or a file that does not load.
#[derive(Default, Serialize, ToSchema)]
pub struct PluginView {
    pub name: Option<String>,
    pub version: Option<String>,
    pub description: Option<String>,
    /// `strategy`, `hook`, `listener`, `sender` or `connector`.
    pub kind: Option<String>,
    /// All that it is, since one plugin may be of several kinds. `kind` is the first.
    pub kinds: Vec<String>,
    /// `built-in`, or the name of its file.
    pub source: String,
    pub sha256: Option<String>,
    pub abilities: Vec<String>,
    pub capabilities: Vec<String>,
    /// What it asks to be granted in `permissions`.
    pub permissions: Vec<String>,
    pub hosts: Vec<String>,
    #[schema(value_type = Option<Object>)]
    pub config_schema: Value,
    /// The schema of a version that waits for the records to fit it.
    #[schema(value_type = Option<Object>)]
    pub waiting_config_schema: Option<Value>,
    /// Why the file's present content, or the version that was asked for, does not serve.
    pub error: Option<String>,
    /// On this node, since this version was loaded.
    pub calls: u64,
    pub failures: u64,
    /// The tenant, the record and the cause of the latest failure on this node.
    pub last_failure: Option<String>,
    pub mean_latency_ms: Option<f64>,
}

impl PluginView {
    pub fn new(source: &Source, plugin: &Plugin) -> Self {
        let manifest = &plugin.manifest;
        let CallStats { calls, failures, time } = plugin.usage.total();
        Self {
            name: Some(manifest.name.clone()),
            version: Some(manifest.version.clone()),
            description: Some(manifest.description.clone()),
            kind: Some(plugin.kind().to_owned()),
            kinds: plugin.kinds().map(str::to_owned).collect(),
            source: source.to_string(),
            sha256: Some(plugin.sha256.clone()),
            abilities: manifest.abilities.iter().map(ToString::to_string).collect(),
            capabilities: manifest.capabilities.iter().map(ToString::to_string).collect(),
            permissions: manifest.permissions.clone(),
            hosts: manifest.hosts.iter().map(ToString::to_string).collect(),
            config_schema: manifest.config_schema.clone(),
            waiting_config_schema: None,
            error: None,
            calls,
            failures,
            last_failure: plugin.usage.last_failure(),
            mean_latency_ms: (calls > 0).then(|| time.as_secs_f64() * 1000.0 / calls as f64),
        }
    }

    /// Files, load errors and usage are the whole server's, and so only the operator's to see.
    fn without_server_details(self) -> Self {
        Self {
            source: String::new(),
            error: None,
            calls: 0,
            failures: 0,
            last_failure: None,
            mean_latency_ms: None,
            ..self
        }
    }
}

pub fn plugin_views(plugins: &Registry) -> Vec<PluginView> {
    let mut views = Vec::new();
    let mut files = plugins.files();
    for (source, plugin) in plugins.serving() {
        let name = &plugin.manifest.name;
        let lineup = plugins.lineup(name);
        let file = plugins.file_of(name).and_then(|file| files.remove_entry(&file));

        let mut view = PluginView::new(&source, &plugin);
        view.waiting_config_schema = lineup.waiting.as_ref().map(|waiting| waiting.manifest.config_schema.clone());
        view.error.clone_from(&lineup.problem);
        if let Some((file, state)) = file {
            if source == Source::Installed {
                let error = state.error.unwrap_or_else(|| LoadError::Shadowed("an installed component".to_owned()));
                files.insert(file, PluginFile { plugin: None, error: Some(error) });
            } else {
                if source == Source::Kept {
                    view.source = file;
                }
                view.error = state.error.map(|error| error.to_string()).or(view.error);
            }
        }
        views.push(view);
    }

    for (source, file) in files {
        let Some(error) = file.error else { continue };
        views.push(PluginView { source, error: Some(error.to_string()), ..PluginView::default() });
    }
    for (name, lineup) in plugins.versions.decided().unwrap_or_default() {
        if lineup.serving.is_none() && plugins.file_of(&name).is_none() {
            let error = lineup.problem.clone().unwrap_or_else(|| LoadError::Compiling.to_string());
            views.push(PluginView { source: name, error: Some(error), ..PluginView::default() });
        }
    }
    views
}

impl Admin {
    pub fn list_plugins(&self) -> Result<Vec<PluginView>> {
        self.caller.require(STRATEGIES_READ)?;
        let views = plugin_views(&self.tenant.core.plugins);
        if self.caller.rights.is_operator() {
            return Ok(views);
        }

        let loaded = views.into_iter().filter(|view| view.name.is_some());
        Ok(loaded.map(PluginView::without_server_details).collect())
    }
}
