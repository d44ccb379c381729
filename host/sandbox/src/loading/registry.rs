use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard};

use tokio::sync::watch;

use super::folder::FolderWatcher;
use super::names::{NamesFile, PluginNames};
use super::precedence::{self, Selection};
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

/// The state of one file in the plugin folder.
#[derive(Clone, Default)]
pub struct PluginFile {
    /// The last version of it that loaded in this process.
    pub plugin: Option<Arc<Plugin>>,
    /// Why its present content does not serve.
    pub error: Option<LoadError>,
}

/// What is known of the plugin folder.
struct FolderState {
    files: BTreeMap<String, PluginFile>,
    /// The plugin that each file provided when it last loaded, in this process or an earlier one.
    names: PluginNames,
    names_file: NamesFile,
    persists_names: bool,
}

/// The plugins of this node, by the names in their manifests. A file replaces a built-in plugin of its name.
pub struct Registry {
    sandbox: Arc<Sandbox>,
    built_in: Vec<Arc<Plugin>>,
    folder: Mutex<FolderState>,
    /// Derived from `folder`. It has a lock of its own, so that no request waits while the names file is written.
    selection: RwLock<Selection>,
    changed: watch::Sender<()>,
}

impl Registry {
    /// Loads the files in `plugin_dir`, and watches that folder for as long as the registry lives. It compiles no
    /// built-in plugin.
    ///
    /// `names_file` records which plugin each file provided, so that nothing serves in place of a file that has broken
    /// since. It is only read, until [`persist_names`](Self::persist_names) is called.
    pub async fn open(
        sandbox: Arc<Sandbox>,
        built_in: &[Embedded],
        plugin_dir: PathBuf,
        names_file: PathBuf,
    ) -> Result<Arc<Self>, LoadError> {
        let built_in =
            built_in.iter().map(|embedded| Plugin::built_in(&sandbox, *embedded)).collect::<Result<Vec<_>, _>>()?;
        let names_file = NamesFile::open(&names_file, &plugin_dir)?;
        let names = names_file.saved().clone();
        let folder = FolderState { files: BTreeMap::new(), names, names_file, persists_names: false };
        let selection = precedence::select(&built_in, &folder.files, &folder.names);

        let registry = Arc::new(Self {
            sandbox,
            built_in,
            folder: Mutex::new(folder),
            selection: RwLock::new(selection),
            changed: watch::Sender::new(()),
        });
        let watcher = FolderWatcher::load_all(plugin_dir, &registry).await;
        watcher.spawn(Arc::downgrade(&registry));
        Ok(registry)
    }

    /// Brings the names file up to date, and keeps it so. Only a serving node calls this: other commands may run
    /// beside one, or as a user who cannot write to the data directory.
    pub fn persist_names(&self) {
        self.update(|folder| folder.persists_names = true);
    }

    pub fn sandbox(&self) -> &Arc<Sandbox> {
        &self.sandbox
    }

    pub fn get(&self, name: &str) -> Option<Arc<Plugin>> {
        self.selection().serving.get(name).map(|(_, plugin)| plugin.clone())
    }

    /// The plugins that serve, ordered by name.
    pub fn serving(&self) -> Vec<(Source, Arc<Plugin>)> {
        self.selection().serving.values().cloned().collect()
    }

    pub fn files(&self) -> BTreeMap<String, PluginFile> {
        self.selection().files.clone()
    }

    /// Fires whenever a file has been loaded, refused or removed.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    /// The files that have been loaded or refused, and those that are remembered from an earlier process.
    pub(super) fn known_files(&self) -> BTreeSet<String> {
        let folder = self.folder();
        folder.files.keys().chain(folder.names.keys()).cloned().collect()
    }

    pub(super) fn file_loaded(&self, file: &str, plugin: &Arc<Plugin>) {
        let manifest = &plugin.manifest;
        self.update(|folder| {
            folder.names.insert(file.to_owned(), manifest.name.clone());
            folder.files.insert(file.to_owned(), PluginFile { plugin: Some(plugin.clone()), error: None });
        });
        tracing::info!(
            ?file,
            plugin = %manifest.name,
            version = %manifest.version,
            sha256 = %plugin.sha256,
            "plugin loaded"
        );
    }

    pub(super) fn file_refused(&self, file: &str, error: LoadError) {
        self.update(|folder| folder.files.entry(file.to_owned()).or_default().error = Some(error));

        // The selection's error also says whether a plugin is unavailable as a result.
        let refused = self.selection().files.get(file).cloned();
        if let Some(PluginFile { plugin, error: Some(error) }) = refused {
            let last_good_version_serves = plugin.is_some();
            tracing::error!(?file, cause = ?error.to_string(), last_good_version_serves, "plugin not loaded");
        }
    }

    pub(super) fn file_removed(&self, file: &str) {
        self.update(|folder| {
            folder.files.remove(file);
            folder.names.remove(file);
        });
        tracing::info!(?file, "plugin file removed");
    }

    /// Applies a change and replaces the selection in one step, so that no request falls between two versions.
    fn update(&self, change: impl FnOnce(&mut FolderState)) {
        let mut guard = self.folder();
        let folder = &mut *guard;
        change(folder);

        // Save a name before its plugin serves, so that a crash cannot lose it. This blocks, but only when a file is
        // added, removed or provides another plugin.
        if folder.persists_names {
            folder.names_file.save(&folder.names);
        }

        let selection = precedence::select(&self.built_in, &folder.files, &folder.names);
        log_newly_shadowed(&self.selection(), &selection);
        *self.selection.write().unwrap_or_else(PoisonError::into_inner) = selection;
        self.changed.send_replace(());
    }

    fn folder(&self) -> MutexGuard<'_, FolderState> {
        self.folder.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn selection(&self) -> RwLockReadGuard<'_, Selection> {
        self.selection.read().unwrap_or_else(PoisonError::into_inner)
    }
}

fn log_newly_shadowed(before: &Selection, after: &Selection) {
    for (file, state) in &after.files {
        let error_before = before.files.get(file).and_then(|state| state.error.as_ref());
        if let Some(error @ LoadError::Shadowed(_)) = &state.error
            && error_before != Some(error)
        {
            tracing::error!(?file, cause = ?error.to_string(), "plugin not used");
        }
    }
}
