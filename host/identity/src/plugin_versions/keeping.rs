//! Putting versions into the database, getting them back, and dropping old ones.

use std::sync::Arc;

use mortise_model::{Span, TenantId};
use mortise_sandbox::{Arrival, LoadError, Plugin, Sandbox, Source, VersionLoad, sha256_hex};
use mortise_store::{Store, StoredVersion, Tx};

use super::history::History;
use super::trial;
use crate::{Core, Result};

/// Stands in for the hash of a built-in plugin, which changes with the server's release.
pub(super) const BUILT_IN: &str = "built-in";
/// Far longer than storing a component takes.
const KEEP_UNNAMED_CHUNKS_FOR: Span = Span::minutes(60);

pub(super) fn describe(plugin: &Plugin, wasm: &[u8], signature: Option<&str>) -> StoredVersion {
    StoredVersion {
        name: plugin.manifest.name.clone(),
        sha256: plugin.sha256.clone(),
        version: plugin.manifest.version.clone(),
        signature: signature.map(str::to_owned),
        bytes: wasm.len() as i64,
        ..StoredVersion::default()
    }
}

pub(super) fn source_of(stored: &StoredVersion) -> Source {
    if stored.sha256 == BUILT_IN {
        return Source::BuiltIn;
    }
    if stored.installed { Source::Installed } else { Source::Kept }
}

pub(super) fn hash_of(core: &Core, stored: &StoredVersion) -> String {
    match core.plugins.built_in(&stored.name) {
        Some(plugin) if stored.sha256 == BUILT_IN => plugin.sha256.clone(),
        _ => stored.sha256.clone(),
    }
}

/// Notes that the built-in plugin of this name has served so far, if it has. At a node's start nobody can tell.
pub(super) async fn keep_built_in(core: &Core, tx: &mut Tx, name: &str) -> Result<()> {
    let lineup = core.plugins.versions.decided().and_then(|mut lineups| lineups.remove(name)).unwrap_or_default();
    let Some((Source::BuiltIn, plugin)) = &lineup.serving else { return Ok(()) };
    tx.ask_for_plugin_version(&StoredVersion { sha256: BUILT_IN.to_owned(), ..describe(plugin, &[], None) }).await?;
    Ok(tx.note_plugin_version_serves(name, BUILT_IN).await?)
}

/// Brings the database up to date with this node's plugin folder.
pub(super) async fn store_folder(core: &Core) -> Result<()> {
    for name in core.plugins.departures() {
        let history = History::read(core, &name).await?;
        if !history.is_installed() {
            delete(core, &history.versions().iter().collect::<Vec<_>>()).await?;
        }
        core.plugins.forget_departure(&name);
    }

    for arrival in core.plugins.arrivals() {
        let history = History::read(core, &arrival.plugin.manifest.name).await?;
        // An installed plugin goes before a file.
        if !history.is_installed() {
            store_arrival(core, &arrival, &history).await?;
            core.plugins.forget_arrival(&arrival);
        }
    }
    Ok(())
}

async fn store_arrival(core: &Core, arrival: &Arrival, history: &History) -> Result<()> {
    let mut new = describe(&arrival.plugin, &arrival.wasm, arrival.signature.as_deref());
    match history.find(&new.sha256) {
        Some(known) => {
            // A node that checks no signatures must not spoil one that the others need.
            if known.signature.is_some() && !core.plugins.sandbox().limits().trusted_keys.need_signature() {
                new.signature.clone_from(&known.signature);
            }
            // Neither a restart nor a new signature asks for anything, so neither undoes a rollback.
            if arrival.was_there_at_start {
                return update_signature(core, known, &new).await;
            }
        }
        None => core.store().put_component(&new.sha256, &arrival.wasm).await?,
    }

    let mut tx = core.store().write(&TenantId::default_tenant()).await?;
    if history.is_empty() {
        keep_built_in(core, &mut tx, &new.name).await?;
    }
    tx.ask_for_plugin_version(&new).await?;
    tx.commit().await?;
    prune(core).await
}

async fn update_signature(core: &Core, known: &StoredVersion, new: &StoredVersion) -> Result<()> {
    if known.signature == new.signature {
        return Ok(());
    }
    let mut tx = core.store().write(&TenantId::default_tenant()).await?;
    tx.set_plugin_version_signature(new).await?;
    Ok(tx.commit().await?)
}

/// Tells one load from another. A version that gets another signature is verified again.
pub(super) fn load_key(stored: &StoredVersion) -> String {
    format!("{}/{}", stored.sha256, stored.signature.as_deref().unwrap_or_default())
}

/// Begins to load a version, unless that has been done.
pub(super) fn load(core: &Core, stored: &StoredVersion) -> VersionLoad {
    let work = load_and_log(core.store().clone(), core.plugins.sandbox().clone(), stored.clone());
    core.plugins.versions.load(&load_key(stored), stored.bytes.unsigned_abs(), work)
}

async fn load_and_log(store: Store, sandbox: Arc<Sandbox>, stored: StoredVersion) -> Result<Arc<Plugin>, LoadError> {
    let loaded = read_and_compile(&store, &sandbox, &stored).await;
    if let Err(error) = &loaded {
        let cause = error.to_string();
        tracing::error!(plugin = %stored.name, sha256 = %stored.sha256, ?cause, "kept version not loaded");
    }
    loaded
}

pub(super) async fn read_and_compile(
    store: &Store,
    sandbox: &Arc<Sandbox>,
    stored: &StoredVersion,
) -> Result<Arc<Plugin>, LoadError> {
    let wasm = store.component(&stored.sha256).await.map_err(|error| LoadError::Host(error.to_string()))?;
    if sha256_hex(&wasm) != stored.sha256 {
        return Err(LoadError::Broken("the database's copy has another hash".to_owned()));
    }
    let plugin = Box::pin(Plugin::load_trusted(sandbox, &wasm, stored.signature.as_deref())).await?;
    if plugin.manifest.name != stored.name {
        return Err(LoadError::Manifest(format!("it is stored as `{}`, but has another name", stored.name)));
    }
    Ok(plugin)
}

/// Drops old versions, and frees the space of those that are gone.
pub(crate) async fn purge(core: &Core) -> Result<()> {
    prune(core).await?;
    Ok(core.store().purge_components(core.now() - KEEP_UNNAMED_CHUNKS_FOR).await?)
}

async fn prune(core: &Core) -> Result<()> {
    let histories = History::read_all(core).await?;
    let mut outdated: Vec<&StoredVersion> = histories.values().flat_map(History::outdated).collect();
    if outdated.is_empty() {
        return Ok(());
    }
    let pinned = Box::pin(trial::pinned_hashes(core)).await?;
    outdated.retain(|stored| !pinned.contains(&hash_of(core, stored)));
    delete(core, &outdated).await
}

async fn delete(core: &Core, versions: &[&StoredVersion]) -> Result<()> {
    let mut tx = core.store().write(&TenantId::default_tenant()).await?;
    for old in versions {
        tx.delete_plugin_version(old).await?;
    }
    Ok(tx.commit().await?)
}
