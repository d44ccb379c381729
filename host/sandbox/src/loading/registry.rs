use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use futures_util::future::try_join_all;
use tokio::sync::watch;

use super::folder::Folder;
use crate::{Embedded, LoadError, Plugin, Sandbox};

/// Where a plugin comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    BuiltIn,
    File(String),
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BuiltIn => "built-in",
            Self::File(name) => name,
        })
    }
}

/// What became of one file of the folder.
#[derive(Clone, Default)]
pub struct PluginFile {
    /// Its last version that loaded.
    pub plugin: Option<Arc<Plugin>>,
    /// Why its present content does not serve.
    pub error: Option<LoadError>,
}

#[derive(Default)]
struct Contents {
    files: BTreeMap<String, PluginFile>,
    serving: BTreeMap<String, (Source, Arc<Plugin>)>,
}

/// The plugins of this node, by the names in their manifests. A file replaces a built-in plugin of its name.
pub struct Registry {
    pub(super) sandbox: Arc<Sandbox>,
    built_in: Vec<Arc<Plugin>>,
    contents: RwLock<Contents>,
    changed: watch::Sender<()>,
}

impl Registry {
    /// Loads the built-in plugins and those in `plugin_dir`, and follows the folder for as long as the registry lives.
    pub async fn open(
        sandbox: Arc<Sandbox>,
        built_in: &[Embedded],
        plugin_dir: PathBuf,
    ) -> Result<Arc<Self>, LoadError> {
        let built_in = try_join_all(built_in.iter().map(|one| Plugin::load_embedded(&sandbox, one))).await?;
        let registry =
            Arc::new(Self { sandbox, built_in, contents: RwLock::default(), changed: watch::Sender::new(()) });
        registry.update(|_| {});
        Folder::load(plugin_dir, &registry).await.follow(Arc::downgrade(&registry));
        Ok(registry)
    }

    pub fn sandbox(&self) -> &Arc<Sandbox> {
        &self.sandbox
    }

    pub fn get(&self, name: &str) -> Option<Arc<Plugin>> {
        self.contents().serving.get(name).map(|(_, plugin)| plugin.clone())
    }

    /// The plugins that serve, by name.
    pub fn serving(&self) -> Vec<(Source, Arc<Plugin>)> {
        self.contents().serving.values().cloned().collect()
    }

    pub fn files(&self) -> BTreeMap<String, PluginFile> {
        self.contents().files.clone()
    }

    /// Fires whenever a file has been loaded, refused or removed.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    fn contents(&self) -> RwLockReadGuard<'_, Contents> {
        self.contents.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn loaded(&self, file: &str, outcome: Result<Arc<Plugin>, LoadError>) {
        self.update(|files| {
            let entry = files.entry(file.to_owned()).or_default();
            match outcome {
                Ok(plugin) => {
                    let manifest = &plugin.manifest;
                    tracing::info!(?file, plugin = %manifest.name, version = %manifest.version, sha256 = %plugin.sha256, "plugin loaded");
                    *entry = PluginFile { plugin: Some(plugin), error: None };
                }
                Err(error) => {
                    let last_good_version_serves = entry.plugin.is_some();
                    tracing::error!(?file, cause = ?error.to_string(), last_good_version_serves, "plugin not loaded");
                    entry.error = Some(error);
                }
            }
        });
    }

    pub(super) fn removed(&self, file: &str) {
        tracing::info!(?file, "plugin file removed");
        self.update(|files| drop(files.remove(file)));
    }

    /// Changes the files and decides anew what serves, in one step, so that no request falls between two versions.
    fn update(&self, change: impl FnOnce(&mut BTreeMap<String, PluginFile>)) {
        let mut contents = self.contents.write().unwrap_or_else(PoisonError::into_inner);
        let Contents { files, serving } = &mut *contents;
        change(files);
        *serving = self
            .built_in
            .iter()
            .map(|plugin| (plugin.manifest.name.clone(), (Source::BuiltIn, plugin.clone())))
            .collect();
        for (file, PluginFile { plugin, error }) in files {
            let Some(plugin) = plugin else { continue };
            // By the order of their names, so that every node and every restart chooses the same one.
            if let Some((Source::File(first), _)) = serving.get(&plugin.manifest.name) {
                let shadowed = LoadError::Shadowed(first.clone());
                if error.is_none() {
                    tracing::error!(?file, cause = ?shadowed.to_string(), "plugin not used");
                    *error = Some(shadowed);
                }
            } else {
                error.take_if(|error| matches!(error, LoadError::Shadowed(_)));
                serving.insert(plugin.manifest.name.clone(), (Source::File(file.clone()), plugin.clone()));
            }
        }
        drop(contents);
        self.changed.send_replace(());
    }
}
