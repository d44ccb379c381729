use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard};
use std::time::Duration;

use tokio::sync::watch;

use super::folder::FolderWatcher;
use super::lineup::{Lineup, Lineups, Versions};
use super::names::{NamesFile, PluginNames};
use super::precedence::{self, Selection};
use crate::{Embedded, LoadError, Plugin, Sandbox};

/// Where a plugin comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    BuiltIn,
    File(String),
    Installed,
    /// The database's copy of what a file held earlier.
    Kept,
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BuiltIn => "built-in",
            Self::File(name) => name,
            Self::Installed => "installed",
            Self::Kept => "folder",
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

/// A file that has loaded, and has yet to be kept in the database.
#[derive(Clone)]
pub struct Arrival {
    pub plugin: Arc<Plugin>,
    pub wasm: Arc<Vec<u8>>,
    pub signature: Option<String>,
    pub was_there_at_start: bool,
}

/// What is known of the plugin folder.
struct FolderState {
    files: BTreeMap<String, PluginFile>,
    /// The plugin that each file provided when it last loaded, in this process or an earlier one.
    names: PluginNames,
    names_file: NamesFile,
    persists_names: bool,
    /// By file name.
    arrivals: BTreeMap<String, Arrival>,
    /// The plugins that have lost a file, and may still be kept in the database.
    departures: BTreeSet<String>,
}

/// The plugins of this node, by the names in their manifests. A file replaces a built-in plugin of its name.
///
/// Once a database is open, the folder only makes [offers](Self::offers), and what is [decided](Self::decide) serves.
pub struct Registry {
    pub versions: Versions,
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
        Self::open_and_wait(sandbox, built_in, plugin_dir, names_file, true).await
    }

    /// Like [`open`](Self::open), but large files go on compiling. Call [`wait_for_files`](Self::wait_for_files)
    /// before serving.
    pub async fn open_for_serving(
        sandbox: Arc<Sandbox>,
        built_in: &[Embedded],
        plugin_dir: PathBuf,
        names_file: PathBuf,
    ) -> Result<Arc<Self>, LoadError> {
        Self::open_and_wait(sandbox, built_in, plugin_dir, names_file, false).await
    }

    async fn open_and_wait(
        sandbox: Arc<Sandbox>,
        built_in: &[Embedded],
        plugin_dir: PathBuf,
        names_file: PathBuf,
        waits_for_large: bool,
    ) -> Result<Arc<Self>, LoadError> {
        let built_in =
            built_in.iter().map(|embedded| Plugin::built_in(&sandbox, *embedded)).collect::<Result<Vec<_>, _>>()?;
        let names_file = NamesFile::open(&names_file, &plugin_dir)?;
        let names = names_file.saved().clone();
        let folder = FolderState {
            files: BTreeMap::new(),
            names,
            names_file,
            persists_names: false,
            arrivals: BTreeMap::new(),
            departures: BTreeSet::new(),
        };
        let selection = precedence::select(&built_in, &folder.files, &folder.names);

        let registry = Arc::new(Self {
            versions: Versions::new(),
            sandbox,
            built_in,
            folder: Mutex::new(folder),
            selection: RwLock::new(selection),
            changed: watch::Sender::new(()),
        });
        let watcher = FolderWatcher::load_all(plugin_dir, &registry, waits_for_large).await;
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

    /// The version that serves.
    pub fn get(&self, name: &str) -> Option<Arc<Plugin>> {
        self.lineup(name).serving_plugin().cloned()
    }

    pub fn built_in(&self, name: &str) -> Option<Arc<Plugin>> {
        self.built_in.iter().find(|plugin| plugin.manifest.name == name).cloned()
    }

    pub fn lineup(&self, name: &str) -> Arc<Lineup> {
        if let Some(lineup) = self.versions.lineup(name) {
            return lineup;
        }
        let offer = self.selection().serving.get(name).cloned();
        Arc::new(offer.map(|(source, plugin)| Lineup::only(source, plugin)).unwrap_or_default())
    }

    /// The plugins that serve, ordered by name.
    pub fn serving(&self) -> Vec<(Source, Arc<Plugin>)> {
        match self.versions.decided() {
            Some(lineups) => lineups.values().filter_map(|lineup| lineup.serving.clone()).collect(),
            None => self.selection().serving.values().cloned().collect(),
        }
    }

    pub fn files(&self) -> BTreeMap<String, PluginFile> {
        let mut files = self.selection().files.clone();
        for file in files.values_mut() {
            // Where a version serves, or is about to, the file blocks nothing.
            if let Some(LoadError::Blocking { plugin, cause }) = file.error.clone()
                && (self.get(&plugin).is_some() || self.is_compiling(&plugin))
            {
                file.error = Some(*cause);
            }
        }
        files
    }

    /// Whether a stored version of a plugin is being compiled, or a file of it that was there at the start.
    pub fn is_compiling(&self, name: &str) -> bool {
        let own_file = self.file_of(name);
        let is_its_file = |file: &String| match &own_file {
            Some(own) => own == file,
            None => precedence::named_after(file).is_some_and(|stem| stem == name),
        };
        self.lineup(name).is_loading || self.compiling_files().iter().any(is_its_file)
    }

    /// The files that make a plugin unavailable, with the cause. Before the first round nobody can tell, since the
    /// database may keep a version.
    fn blocking_files(&self) -> BTreeMap<String, LoadError> {
        if self.versions.decided().is_none() {
            return BTreeMap::new();
        }
        let errors = self.files().into_iter().filter_map(|(file, state)| Some((file, state.error?)));
        errors.filter(|(_, error)| matches!(error, LoadError::Blocking { .. })).collect()
    }

    /// The file that a plugin's name belongs to, whether it loads or not.
    pub fn file_of(&self, name: &str) -> Option<String> {
        self.selection().owners.get(name).cloned()
    }

    /// What the folder and the binary have for each name. A name whose file does not load has nothing.
    pub fn offers(&self) -> BTreeMap<String, Option<(Source, Arc<Plugin>)>> {
        let selection = self.selection();
        let names = selection.serving.keys().chain(selection.owners.keys());
        names.map(|name| (name.clone(), selection.serving.get(name).cloned())).collect()
    }

    /// Replaces all lineups in one step.
    pub fn decide(&self, lineups: Lineups) {
        let blocking_before = self.blocking_files();
        let before = self.versions.replace(lineups.clone()).unwrap_or_default();
        for (file, error) in self.blocking_files() {
            if !blocking_before.contains_key(&file) {
                tracing::error!(?file, cause = ?error.to_string(), "plugin unavailable");
            }
        }

        let is_same = before.len() == lineups.len()
            && lineups.iter().all(|(name, new)| before.get(name).is_some_and(|old| old.has_same_versions(new)));
        if !is_same {
            self.changed.send_replace(());
        }
    }

    /// Whether this is a serving node, whose files are to be kept in the database.
    pub fn keeps_files(&self) -> bool {
        self.folder().persists_names
    }

    /// Those of files that no other shadows.
    pub fn arrivals(&self) -> Vec<Arrival> {
        let folder = self.folder();
        let selection = self.selection();
        selection.owners.values().filter_map(|file| folder.arrivals.get(file).cloned()).collect()
    }

    pub fn forget_arrival(&self, kept: &Arrival) {
        self.folder().arrivals.retain(|_, arrival| !Arc::ptr_eq(&arrival.wasm, &kept.wasm));
    }

    /// The plugins whose last file has been removed.
    pub fn departures(&self) -> BTreeSet<String> {
        let mut folder = self.folder();
        let selection = self.selection();
        // A file that is being compiled may be the same plugin under a new file name.
        if selection.files.values().any(is_compiling) {
            return BTreeSet::new();
        }
        folder.departures.retain(|name| !selection.owners.contains_key(name));
        folder.departures.clone()
    }

    pub fn forget_departure(&self, name: &str) {
        self.folder().departures.remove(name);
    }

    /// Gives the files that are being compiled a moment. Then it waits only for those of which it cannot tell the
    /// plugin, since they may replace a built-in one. A file that is named after one of `known` counts as that plugin.
    pub async fn wait_for_files(&self, grace: Duration, known: &BTreeSet<String>) {
        let mut changes = self.changes();
        let _ = tokio::time::timeout(grace, changes.wait_for(|()| self.compiling_files().is_empty())).await;

        let is_identified = |file: &String| {
            let is_owner = self.selection().owners.values().any(|owner| owner == file);
            is_owner || precedence::named_after(file).is_some_and(|name| known.contains(&name))
        };
        let _ = changes.wait_for(|()| self.compiling_files().iter().all(is_identified)).await;

        for file in self.compiling_files() {
            tracing::warn!(?file, "plugin file still compiling; all that does not need it is served meanwhile");
        }
    }

    fn compiling_files(&self) -> Vec<String> {
        let selection = self.selection();
        selection.files.iter().filter(|(_, file)| is_compiling(file)).map(|(name, _)| name.clone()).collect()
    }

    /// Fires whenever a file has been loaded, refused or removed, and whenever other versions can run.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    /// The files that have been loaded or refused, and those that are remembered from an earlier process.
    pub(super) fn known_files(&self) -> BTreeSet<String> {
        let folder = self.folder();
        folder.files.keys().chain(folder.names.keys()).cloned().collect()
    }

    /// Notes a file that is there at the start, so that nothing serves in its place while it is compiled.
    pub(super) fn file_found(&self, file: &str) {
        self.update(|folder| folder.files.entry(file.to_owned()).or_default().error = Some(LoadError::Compiling));
    }

    pub(super) async fn file_loaded(&self, file: &str, mut arrival: Arrival) {
        let plugin = arrival.plugin.clone();
        let manifest = &plugin.manifest;
        self.update(|folder| {
            folder.departures.extend(folder.names.insert(file.to_owned(), manifest.name.clone()));
            let loaded = PluginFile { plugin: Some(plugin.clone()), error: None };
            let old = folder.files.insert(file.to_owned(), loaded).unwrap_or_default();

            // A file that has only been touched asks for nothing new either.
            let is_same = old.plugin.as_ref().is_some_and(|old| old.sha256 == plugin.sha256);
            let is_pending = folder.arrivals.get(file).is_some_and(|pending| !pending.was_there_at_start);
            arrival.was_there_at_start = is_compiling(&old) || (is_same && !is_pending);
            folder.arrivals.insert(file.to_owned(), arrival);
        });
        self.versions.refresh().await;
        tracing::info!(
            ?file,
            plugin = %manifest.name,
            version = %manifest.version,
            sha256 = %plugin.sha256,
            "plugin loaded"
        );
    }

    pub(super) fn file_refused(&self, file: &str, error: LoadError) {
        let cause = error.to_string();
        self.update(|folder| folder.files.entry(file.to_owned()).or_default().error = Some(error));

        // The first round says what follows from it, since the database may keep a version.
        if self.versions.decided().is_none() {
            tracing::error!(?file, ?cause, "plugin not loaded");
            return;
        }

        // The selection's error also says whether a plugin is unavailable as a result.
        let refused = self.files().remove(file);
        if let Some(PluginFile { plugin, error: Some(error) }) = refused {
            let name = self.folder().names.get(file).cloned();
            let last_good_version_serves = plugin.is_some() || name.is_some_and(|name| self.get(&name).is_some());
            tracing::error!(?file, cause = ?error.to_string(), last_good_version_serves, "plugin not loaded");
        }
    }

    pub(super) fn file_removed(&self, file: &str) {
        self.update(|folder| {
            folder.files.remove(file);
            folder.arrivals.remove(file);
            folder.departures.extend(folder.names.remove(file));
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
        self.versions.ask();
    }

    fn folder(&self) -> MutexGuard<'_, FolderState> {
        self.folder.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn selection(&self) -> RwLockReadGuard<'_, Selection> {
        self.selection.read().unwrap_or_else(PoisonError::into_inner)
    }
}

fn is_compiling(file: &PluginFile) -> bool {
    match &file.error {
        Some(LoadError::Blocking { cause, .. }) => **cause == LoadError::Compiling,
        error => *error == Some(LoadError::Compiling),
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
