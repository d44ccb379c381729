//! The stored versions of one plugin.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use mortise_store::{Store, StoredVersion};

use crate::{Core, Result};

/// So many of the versions that were asked for last are kept, and as many of those that served last.
const KEPT_VERSIONS: usize = 3;

/// From the version that was asked for last.
#[derive(Default)]
pub(super) struct History(Vec<StoredVersion>);

impl History {
    /// By plugin name.
    pub(super) async fn read_all(core: &Core) -> Result<BTreeMap<String, Self>> {
        Self::read_all_from(core.store()).await
    }

    pub(super) async fn read_all_from(store: &Store) -> Result<BTreeMap<String, Self>> {
        let mut histories: BTreeMap<String, Self> = BTreeMap::new();
        for stored in store.plugin_versions().await? {
            histories.entry(stored.name.clone()).or_default().0.push(stored);
        }
        Ok(histories)
    }

    pub(super) async fn read(core: &Core, name: &str) -> Result<Self> {
        Ok(Self::read_all(core).await?.remove(name).unwrap_or_default())
    }

    pub(super) fn versions(&self) -> &[StoredVersion] {
        &self.0
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn is_installed(&self) -> bool {
        self.0.iter().any(|stored| stored.installed)
    }

    pub(super) fn find(&self, sha256: &str) -> Option<&StoredVersion> {
        self.0.iter().find(|stored| stored.sha256 == sha256)
    }

    /// The one that was asked for last.
    pub(super) fn latest(&self) -> Option<&StoredVersion> {
        self.0.first()
    }

    /// The version that an installation or a rollback asks for. It goes before the file.
    pub(super) fn ordered(&self) -> Option<&StoredVersion> {
        self.latest().filter(|latest| latest.restored || self.is_installed())
    }

    /// The one that began to serve last.
    pub(super) fn current(&self) -> Option<&StoredVersion> {
        self.by_service().first().copied()
    }

    /// The one that served before the current one.
    pub(super) fn previous(&self) -> Option<&StoredVersion> {
        self.by_service().get(1).copied()
    }

    /// Whether it is the current one, or was asked for since.
    pub(super) fn is_current_or_later(&self, stored: &StoredVersion) -> bool {
        self.current().is_none_or(|current| stored.asked >= current.asked)
    }

    /// Those that only a pin would keep.
    pub(super) fn outdated(&self) -> Vec<&StoredVersion> {
        let mut recent = self.by_service();
        recent.truncate(KEPT_VERSIONS);
        let older = self.0.iter().skip(KEPT_VERSIONS);
        older.filter(|stored| !recent.contains(stored)).collect()
    }

    fn by_service(&self) -> Vec<&StoredVersion> {
        let mut served: Vec<_> = self.0.iter().filter(|stored| stored.served > 0).collect();
        served.sort_by_key(|stored| Reverse(stored.served));
        served
    }
}
