//! Follows `plugin_dir` by looking at it five times a second. File events would miss Kubernetes' swap of a
//! symlink further up the path, and everything on a network file system.

use std::collections::BTreeMap;
use std::fs::Metadata;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::task::JoinHandle;

use super::{Registry, read_plugin_file};
use crate::Plugin;

const INTERVAL: Duration = Duration::from_millis(200);

/// Changes whenever the file behind a name does, even if its size and modification time were preserved.
#[derive(Clone, Copy, PartialEq)]
struct Fingerprint {
    file: (u64, u64),
    size: u64,
    changed_at: (i64, i64),
}

impl From<Metadata> for Fingerprint {
    fn from(of: Metadata) -> Self {
        Self { file: (of.dev(), of.ino()), size: of.size(), changed_at: (of.ctime(), of.ctime_nsec()) }
    }
}

/// A dangling symlink has no fingerprint.
type Listing = BTreeMap<String, Option<Fingerprint>>;

pub(super) struct Folder {
    path: PathBuf,
    last_listing: Listing,
    /// What was last acted on, and the task that loads it.
    settled: BTreeMap<String, (Option<Fingerprint>, JoinHandle<()>)>,
    unreadable: bool,
}

impl Folder {
    /// Returns once every file has been loaded or refused.
    pub(super) async fn load(path: PathBuf, registry: &Arc<Registry>) -> Self {
        let mut folder = Self { path, last_listing: Listing::new(), settled: BTreeMap::new(), unreadable: false };
        folder.last_listing = folder.list().await.unwrap_or_default();
        folder.act_on(folder.last_listing.clone(), registry);
        for (_, loading) in folder.settled.values_mut() {
            let _ = loading.await;
        }
        folder
    }

    pub(super) fn follow(mut self, registry: Weak<Registry>) {
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(INTERVAL).await;
                let Some(registry) = registry.upgrade() else { return };
                if let Some(listing) = self.list().await {
                    self.act_on(listing, &registry);
                }
            }
        });
    }

    /// None if the folder cannot be read, which must not unload anything.
    async fn list(&mut self) -> Option<Listing> {
        let path = self.path.clone();
        let listing = tokio::task::spawn_blocking(move || list(&path)).await.ok()?;
        if let (Err(error), false) = (&listing, self.unreadable) {
            tracing::error!(path = %self.path.display(), %error, "the plugin folder cannot be read");
        }
        self.unreadable = listing.is_err();
        listing.ok()
    }

    /// Acts only on what two looks in a row agree on. So a file that is being written is left until it rests, and
    /// one that an editor deletes and writes anew never goes missing.
    fn act_on(&mut self, listing: Listing, registry: &Arc<Registry>) {
        for (name, &fingerprint) in &listing {
            let rests = self.last_listing.get(name) == Some(&fingerprint);
            if rests && self.settled.get(name).is_none_or(|(settled, _)| *settled != fingerprint) {
                let loading = tokio::spawn(load(registry.clone(), self.path.join(name), name.clone()));
                if let Some((_, outdated)) = self.settled.insert(name.clone(), (fingerprint, loading)) {
                    outdated.abort();
                }
            }
        }
        // A plugin may be moving to another file name, so its old file stays until all others have loaded.
        let all_loaded =
            listing.keys().all(|name| self.settled.get(name).is_some_and(|(_, loading)| loading.is_finished()));
        self.settled.retain(|name, (_, loading)| {
            let is_gone = all_loaded && !listing.contains_key(name) && !self.last_listing.contains_key(name);
            if is_gone {
                loading.abort();
                registry.removed(name);
            }
            !is_gone
        });
        self.last_listing = listing;
    }
}

async fn load(registry: Arc<Registry>, path: PathBuf, name: String) {
    let outcome = async { Plugin::load(&registry.sandbox, &read_plugin_file(&path).await?).await };
    registry.loaded(&name, outcome.await);
}

fn list(folder: &Path) -> io::Result<Listing> {
    let entries = match std::fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Listing::new()),
        entries => entries?,
    };
    let mut listing = Listing::new();
    for entry in entries {
        let entry = entry?;
        let Ok(name) = entry.file_name().into_string() else { continue };
        // Editors, rsync and Kubernetes keep their unfinished work under names that start with a dot.
        if name.ends_with(".wasm") && !name.starts_with('.') {
            listing.insert(name, std::fs::metadata(entry.path()).ok().map(Fingerprint::from));
        }
    }
    Ok(listing)
}
