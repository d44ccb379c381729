//! Which version of each plugin serves. It is the same for all tenants, and nothing here checks a permission.
//!
//! The database keeps the versions that were installed or found in a plugin folder. One of them is *wanted*, and one
//! is *current*: the last to have served. The wanted one takes over on a node once that node has compiled it and every
//! record fits it. Until then it runs only the records that no longer fit the current one. A rollback makes an earlier
//! version the wanted one, under the same rule.

mod dependents;
mod following;
mod history;
mod keeping;
mod preview;
mod round;
mod trial;

use std::sync::Arc;

pub use dependents::dependents;
pub use following::{follow, load_once};
use history::History;
pub(crate) use keeping::purge;
use mortise_model::{Event, Origin, TenantId};
use mortise_sandbox::{LoadError, Plugin, Source};
use mortise_store::StoredVersion;
pub use preview::preview;
use round::Effort;
pub use round::name_misfits;
use serde::Serialize;
pub use trial::Misfit;
use utoipa::ToSchema;

use crate::{Core, Error, ErrorKind, Result};

/// A component that loads, and what installing it would meet.
pub struct Candidate {
    pub plugin: Arc<Plugin>,
    /// The version that serves now.
    pub replaces: Option<Arc<Plugin>>,
    pub misfits: Vec<Misfit>,
    /// The organizations' providers that it cannot run. It does not wait for them.
    pub stranded: Vec<Misfit>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum VersionState {
    Serving,
    /// It serves as soon as it is compiled and every record fits it.
    Waiting,
    Previous,
}

/// A version that the server keeps.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct VersionView {
    pub name: String,
    pub version: String,
    pub sha256: String,
    /// `installed`, `built-in`, the name of its file, or `folder` for what a file held earlier.
    pub source: String,
    pub state: VersionState,
    /// The records that keep it waiting.
    pub misfits: Vec<Misfit>,
    /// Why it waits, if no record is the reason.
    pub cause: Option<String>,
}

/// Verifies and compiles a component, and tries it against every record of every tenant. It changes nothing.
pub async fn inspect(core: &Arc<Core>, wasm: &[u8], signature: Option<&str>) -> Result<Candidate> {
    let plugin = Box::pin(Plugin::load_trusted(core.plugins.sandbox(), wasm, signature)).await.map_err(refused)?;
    let replaces = core.plugins.get(&plugin.manifest.name);
    let misfits = Box::pin(trial::misfits(core, &plugin, replaces.as_ref())).await?;
    let stranded = Box::pin(trial::stranded(core, &plugin, replaces.as_ref())).await?;
    Ok(Candidate { plugin, replaces, misfits, stranded })
}

/// Stores a component for every node. With misfits it waits, unless no other version serves.
pub async fn install(core: &Arc<Core>, wasm: &[u8], signature: Option<&str>, actor: &Origin) -> Result<Candidate> {
    let candidate = inspect(core, wasm, signature).await?;
    let history = History::read(core, &candidate.plugin.manifest.name).await?;
    let new = StoredVersion { installed: true, ..keeping::describe(&candidate.plugin, wasm, signature) };
    core.store().put_component(&new.sha256, wasm).await?;

    let mut tx = core.store().write(&TenantId::default_tenant()).await?;
    if history.is_empty() {
        keeping::keep_built_in(core, &mut tx, &new.name).await?;
    }
    tx.ask_for_plugin_version(&new).await?;
    tx.record(Event::PluginInstalled { plugin: new.name, version: new.version, sha256: new.sha256 }.by(actor.clone()));
    tx.commit().await?;

    Box::pin(round::run(core, Effort::Complete)).await?;
    Ok(candidate)
}

/// Withdraws the version that waits, or else asks for the one that served before the current one.
pub async fn roll_back(core: &Arc<Core>, name: &str, actor: &Origin) -> Result<VersionView> {
    Box::pin(round::run(core, Effort::Complete)).await?;
    let history = History::read(core, name).await?;
    let lineup = core.plugins.lineup(name);
    if history.is_empty() && lineup.serving.is_none() {
        return Err(Error::not_found("plugin"));
    }

    let is_withdrawal = history.latest() != history.current();
    let target = if is_withdrawal { history.current() } else { history.previous() };
    let Some(target) = target else {
        return Err(ErrorKind::Conflict.because("No earlier version of that plugin is kept."));
    };
    let Some(plugin) = lineup.version(&keeping::hash_of(core, target)) else {
        return Err(ErrorKind::Conflict.because("The earlier version no longer loads. The server's log has the cause."));
    };
    // Records that have moved on to the waiting version would be left without one.
    if is_withdrawal && let Some(misfit) = Box::pin(trial::misfits(core, plugin, None)).await?.first() {
        let message = format!("Change this back first, since it needs the version that waits: {misfit}");
        return Err(ErrorKind::Conflict.because(message));
    }

    let mut tx = core.store().write(&TenantId::default_tenant()).await?;
    tx.ask_for_plugin_version(&StoredVersion { restored: true, ..target.clone() }).await?;
    let version = plugin.manifest.version.clone();
    tx.record(
        Event::PluginRolledBack { plugin: name.to_owned(), version, sha256: plugin.sha256.clone() }.by(actor.clone()),
    );
    tx.commit().await?;

    Box::pin(round::run(core, Effort::Complete)).await?;
    let views = list(core).await?;
    let restored = views.into_iter().find(|view| view.name == name && view.sha256 == plugin.sha256);
    restored.ok_or_else(|| Error::not_found("plugin"))
}

/// Removes every installed version of a plugin. A file or a built-in plugin of its name then serves again.
pub async fn uninstall(core: &Arc<Core>, name: &str, actor: &Origin) -> Result<()> {
    let history = History::read(core, name).await?;
    if !history.is_installed() {
        return Err(Error::not_found("installed plugin"));
    }

    let mut tx = core.store().write(&TenantId::default_tenant()).await?;
    let has_file = core.plugins.file_of(name).is_some();
    for old in history.versions() {
        if old.installed || !has_file {
            tx.delete_plugin_version(old).await?;
        }
    }
    tx.record(Event::PluginUninstalled { plugin: name.to_owned() }.by(actor.clone()));
    tx.commit().await?;
    Box::pin(round::run(core, Effort::Trials)).await
}

/// The kept versions as this node sees them, by name and then from the one that was asked for last.
pub async fn list(core: &Arc<Core>) -> Result<Vec<VersionView>> {
    let mut views = Vec::new();
    for (name, history) in History::read_all(core).await? {
        let lineup = core.plugins.lineup(&name);
        for stored in history.versions() {
            let mut view = VersionView {
                name: name.clone(),
                version: stored.version.clone(),
                sha256: keeping::hash_of(core, stored),
                source: keeping::source_of(stored).to_string(),
                state: VersionState::Previous,
                misfits: Vec::new(),
                cause: None,
            };
            if let Some((source, serving)) = &lineup.serving
                && serving.sha256 == view.sha256
            {
                view.state = VersionState::Serving;
                if matches!(source, Source::File(_)) {
                    view.source = source.to_string();
                }
            } else if let Some(waiting) = &lineup.waiting
                && waiting.sha256 == view.sha256
            {
                view.state = VersionState::Waiting;
                view.misfits = Box::pin(trial::misfits(core, waiting, lineup.serving_plugin())).await?;
            } else if history.latest() == Some(stored) {
                view.state = VersionState::Waiting;
                view.cause = Some(why_it_waits(core, &name, &history));
            }
            views.push(view);
        }
    }
    Ok(views)
}

fn why_it_waits(core: &Core, name: &str, history: &History) -> String {
    if !round::is_in_use(history, core.plugins.offers().get(name)) {
        return "its file is not in this node's plugin folder; put it back, or install it".to_owned();
    }
    if core.plugins.is_compiling(name) {
        return LoadError::Compiling.to_string();
    }
    let problem = core.plugins.lineup(name).problem.clone();
    problem.unwrap_or_else(|| "this node's file of the plugin has other content".to_owned())
}

fn refused(error: LoadError) -> Error {
    let kind = match error {
        LoadError::Host(_) => return Error::internal(error),
        LoadError::TooLarge => ErrorKind::TooLarge,
        _ => ErrorKind::InvalidRequest,
    };
    kind.because(format!("The component was refused: {error}."))
}
