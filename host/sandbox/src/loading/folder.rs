//! Watches `plugin_dir` by listing it five times a second. File events would miss Kubernetes' swap of a symlink
//! further up the path, and every change on a network file system.

use std::collections::BTreeMap;
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::task::JoinHandle;

use super::{Arrival, LARGE_COMPONENT_BYTES, Registry, is_absent, read_plugin_file};
use crate::{LoadError, Plugin, TrustedKeys};

const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// Changes whenever the file behind a name does, even if its size and modification time were preserved.
#[derive(Clone, Copy, PartialEq)]
struct Fingerprint {
    device: u64,
    inode: u64,
    size: u64,
    ctime: i64,
    ctime_nsec: i64,
    /// The inode and the times of its signature, which may arrive later.
    signature: Option<(u64, i64, i64)>,
}

impl From<Metadata> for Fingerprint {
    fn from(metadata: Metadata) -> Self {
        Self {
            device: metadata.dev(),
            inode: metadata.ino(),
            size: metadata.size(),
            ctime: metadata.ctime(),
            ctime_nsec: metadata.ctime_nsec(),
            signature: None,
        }
    }
}

/// Fingerprints by file name. A dangling symlink has none.
type Listing = BTreeMap<String, Option<Fingerprint>>;

/// The loading of one version of a file, running or finished.
struct Load {
    fingerprint: Option<Fingerprint>,
    task: JoinHandle<()>,
}

pub(super) struct FolderWatcher {
    path: PathBuf,
    /// `None` until the folder has been read once.
    previous_listing: Option<Listing>,
    /// The latest load of each file.
    loads: BTreeMap<String, Load>,
    is_unreadable: bool,
}

impl FolderWatcher {
    /// Returns once every file has been loaded or refused, and every remembered file that is gone has been forgotten.
    /// Without `waits_for_large`, large files go on loading by themselves.
    pub(super) async fn load_all(path: PathBuf, registry: &Arc<Registry>, waits_for_large: bool) -> Self {
        let mut watcher = Self { path, previous_listing: None, loads: BTreeMap::new(), is_unreadable: false };
        let listing = match watcher.list().await {
            Ok(listing) => listing,
            Err(error) => {
                // Each remembered file may still be there, so nothing else may serve in its place.
                for file in registry.known_files() {
                    registry.file_refused(&file, LoadError::FolderUnreadable(error.to_string()));
                }
                return watcher;
            }
        };

        // At the start there is no earlier listing to compare with, so this one counts as stable.
        for file in listing.keys() {
            registry.file_found(file);
        }
        watcher.load_changed_files(&listing, &listing, registry);
        for (file, load) in &mut watcher.loads {
            let is_large = load.fingerprint.is_some_and(|fingerprint| fingerprint.size > LARGE_COMPONENT_BYTES);
            if is_large && !waits_for_large {
                continue;
            }
            if let Err(panic) = (&mut load.task).await {
                registry.file_refused(file, LoadError::host(panic));
            }
        }
        watcher.remove_missing_files(&listing, &listing, registry);
        watcher.previous_listing = Some(listing);
        watcher
    }

    /// Polls the folder until the registry is dropped.
    pub(super) fn spawn(mut self, registry: Weak<Registry>) {
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(POLL_INTERVAL).await;
                let Some(registry) = registry.upgrade() else { return };
                self.poll(&registry).await;
            }
        });
    }

    /// Acts only on what two listings in a row agree on. So a file that is being written is left alone until it stops
    /// changing, and one that an editor deletes and writes anew never goes missing.
    async fn poll(&mut self, registry: &Arc<Registry>) {
        // A folder that cannot be read must not unload anything.
        let Ok(listing) = self.list().await else { return };

        if let Some(previous) = self.previous_listing.take() {
            self.load_changed_files(&previous, &listing, registry);
            // A plugin may be moving to another file name, so its old file stays until all others have loaded.
            if listing.keys().all(|file| self.has_finished_loading(file)) {
                self.remove_missing_files(&previous, &listing, registry);
            }
        }
        self.previous_listing = Some(listing);
    }

    /// Lists the folder. Of several failures in a row, the first is logged.
    async fn list(&mut self) -> io::Result<Listing> {
        let path = self.path.clone();
        let listing = tokio::task::spawn_blocking(move || list_plugin_files(&path)).await?;

        if let Err(error) = &listing
            && !self.is_unreadable
        {
            tracing::error!(path = %self.path.display(), %error, "the plugin folder cannot be read");
        }
        self.is_unreadable = listing.is_err();
        listing
    }

    fn load_changed_files(&mut self, previous: &Listing, current: &Listing, registry: &Arc<Registry>) {
        for (file, &fingerprint) in current {
            let is_stable = previous.get(file) == Some(&fingerprint);
            let is_new_version = self.loads.get(file).is_none_or(|load| load.fingerprint != fingerprint);
            if !is_stable || !is_new_version {
                continue;
            }

            let task = tokio::spawn(load_into(registry.clone(), self.path.join(file), file.clone()));
            if let Some(outdated) = self.loads.insert(file.clone(), Load { fingerprint, task }) {
                outdated.task.abort();
            }
        }
    }

    fn has_finished_loading(&self, file: &str) -> bool {
        self.loads.get(file).is_some_and(|load| load.task.is_finished())
    }

    fn remove_missing_files(&mut self, previous: &Listing, current: &Listing, registry: &Registry) {
        let mut known_files = registry.known_files();
        known_files.extend(self.loads.keys().cloned());

        for file in known_files {
            if previous.contains_key(&file) || current.contains_key(&file) {
                continue;
            }
            if let Some(load) = self.loads.remove(&file) {
                load.task.abort();
            }
            registry.file_removed(&file);
        }
    }
}

async fn load_into(registry: Arc<Registry>, path: PathBuf, file: String) {
    match load_file(&registry, &path).await {
        Ok(arrival) => registry.file_loaded(&file, arrival).await,
        Err(error) => registry.file_refused(&file, error),
    }
}

async fn load_file(registry: &Registry, path: &Path) -> Result<Arrival, LoadError> {
    let wasm = read_plugin_file(path).await?;
    let signature = read_signature(path).await;
    let plugin = Plugin::load_trusted(registry.sandbox(), &wasm, signature.as_deref()).await?;
    Ok(Arrival { plugin, wasm: Arc::new(wasm), signature, was_there_at_start: false })
}

/// One that cannot be read, or stored, counts as missing. That matters only where a signature is needed.
async fn read_signature(path: &Path) -> Option<String> {
    let bytes = read_plugin_file(&signature_path(path)).await.ok()?;
    if bytes.len() > TrustedKeys::SIGNATURE_BYTES || bytes.contains(&0) {
        return None;
    }
    String::from_utf8(bytes).ok()
}

fn signature_path(path: &Path) -> PathBuf {
    path.with_extension("wasm.minisig")
}

fn fingerprint_of(path: &Path) -> Option<Fingerprint> {
    let mut fingerprint = Fingerprint::from(fs::metadata(path).ok()?);
    if let Ok(signature) = fs::metadata(signature_path(path)) {
        fingerprint.signature = Some((signature.ino(), signature.ctime(), signature.ctime_nsec()));
    }
    Some(fingerprint)
}

fn list_plugin_files(folder: &Path) -> io::Result<Listing> {
    let entries = match fs::read_dir(folder) {
        Ok(entries) => entries,
        Err(error) if is_absent(folder, &error) => return Ok(Listing::new()),
        Err(error) => return Err(error),
    };

    let mut listing = Listing::new();
    for entry in entries {
        let entry = entry?;
        let Ok(name) = entry.file_name().into_string() else { continue };
        // Editors, rsync and Kubernetes keep their unfinished work under names that start with a dot.
        if name.ends_with(".wasm") && !name.starts_with('.') {
            listing.insert(name, fingerprint_of(&entry.path()));
        }
    }
    Ok(listing)
}
