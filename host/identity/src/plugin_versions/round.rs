//! One round of deciding which versions this node runs.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use mortise_model::TenantId;
use mortise_sandbox::{LARGE_COMPONENT_BYTES, Lineup, Lineups, LoadError, Plugin, Source};
use mortise_store::StoredVersion;

use super::history::History;
use super::keeping::{self, BUILT_IN};
use super::trial::{self, Misfit};
use crate::{Core, Result};

/// Further misfits are only counted in a problem's text.
const NAMED_MISFITS: usize = 5;

pub(super) type Version = (Source, Arc<Plugin>);

/// How much a round does. Each does all that those before it do.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Effort {
    /// Acts on versions that are new.
    News,
    /// Tries the waiting versions again.
    Trials,
    /// Waits for the versions that compile quickly.
    Start,
    /// Waits for every version.
    Complete,
}

/// What a node has of one plugin.
struct Stock<'a> {
    history: &'a History,
    /// What its file in the folder provides.
    file: Option<Version>,
    /// By the hash under which each is stored. One that is still being compiled is missing.
    loaded: BTreeMap<String, Result<Version, LoadError>>,
}

pub(super) async fn run(core: &Core, effort: Effort) -> Result<()> {
    let plugins = &core.plugins;
    // Wait for the compiler before taking the turn, so that other rounds go on meanwhile.
    if effort >= Effort::Start {
        wait_for_loads(core, effort).await?;
    }
    let _turn = plugins.versions.turn.lock().await;

    // Read the folder before storing it, so that no file serves before it is kept.
    let offers = plugins.offers();
    if plugins.keeps_files() {
        Box::pin(keeping::store_folder(core)).await?;
    }
    let histories = History::read_all(core).await?;
    let before = plugins.versions.decided();
    forget_loads(core, &histories, effort);

    let mut names: BTreeSet<String> = offers.keys().cloned().collect();
    names.extend(histories.keys().cloned());
    let no_history = History::default();
    let mut lineups = Lineups::new();
    for name in names {
        let history = histories.get(&name).unwrap_or(&no_history);
        let offer = offers.get(&name);
        if !is_in_use(history, offer) {
            if let Some(Some((source, plugin))) = offer {
                lineups.insert(name, Arc::new(Lineup::only(source.clone(), plugin.clone())));
            }
            continue;
        }

        let stock = Stock::take(core, history, file_of(offer));
        let old = before.as_ref().and_then(|lineups| lineups.get(&name)).cloned().unwrap_or_default();
        let mut new = Box::pin(decide(core, &stock, &old, effort)).await?;
        if let Some(serving) = new.serving_plugin().cloned()
            && new.version(&serving.sha256).is_none()
        {
            new.kept.push(serving);
        }
        log_change(&name, &old, &new);
        lineups.insert(name, Arc::new(new));
    }
    plugins.decide(lineups);
    Ok(())
}

/// The kept versions of a file count only on a node that has the file, broken or not.
pub(super) fn is_in_use(history: &History, offer: Option<&Option<Version>>) -> bool {
    history.is_installed() || !matches!(offer, None | Some(Some((Source::BuiltIn, _))))
}

pub(super) fn file_of(offer: Option<&Option<Version>>) -> Option<Version> {
    offer.cloned().flatten().filter(|(source, _)| *source != Source::BuiltIn)
}

async fn wait_for_loads(core: &Core, effort: Effort) -> Result<()> {
    let offers = core.plugins.offers();
    let mut loads = Vec::new();
    for (name, history) in History::read_all(core).await? {
        let offer = offers.get(&name);
        if !is_in_use(&history, offer) {
            continue;
        }
        let file = file_of(offer);
        for stored in history.versions() {
            let is_worth_waiting = effort == Effort::Complete || stored.bytes <= LARGE_COMPONENT_BYTES as i64;
            if is_worth_waiting && at_hand(core, stored, file.as_ref()).is_none() {
                loads.push(keeping::load(core, stored));
            }
        }
    }
    for load in loads {
        // A failure has been logged, and shows in the lineup.
        let _ = load.await;
    }
    Ok(())
}

/// Forgets the versions that are gone, and the failures that may pass.
fn forget_loads(core: &Core, histories: &BTreeMap<String, History>, effort: Effort) {
    let keys: BTreeSet<String> = histories.values().flat_map(History::versions).map(keeping::load_key).collect();
    core.plugins.versions.retain_loads(|key, load| {
        let is_retried = effort == Effort::Trials && matches!(load.peek(), Some(Err(LoadError::Host(_))));
        keys.contains(key) && !is_retried
    });
}

/// A stored version that need not be read from the database.
fn at_hand(core: &Core, stored: &StoredVersion, file: Option<&Version>) -> Option<Result<Version, LoadError>> {
    if stored.sha256 == BUILT_IN {
        let plugin = core.plugins.built_in(&stored.name);
        let gone = || LoadError::Incompatible("it is no longer built in".to_owned());
        return Some(plugin.map(|plugin| (Source::BuiltIn, plugin)).ok_or_else(gone));
    }
    if let Some((source, plugin)) = file
        && plugin.sha256 == stored.sha256
    {
        let source = if stored.installed { Source::Installed } else { source.clone() };
        return Some(Ok((source, plugin.clone())));
    }
    // What a file held until now stays loaded, so that no sign-in under way misses it.
    let lineup = core.plugins.versions.decided()?.remove(&stored.name)?;
    lineup.version(&stored.sha256).map(|plugin| Ok((keeping::source_of(stored), plugin.clone())))
}

impl<'a> Stock<'a> {
    /// Begins to load what is missing.
    fn take(core: &Core, history: &'a History, file: Option<Version>) -> Self {
        let mut loaded = BTreeMap::new();
        for stored in history.versions() {
            let outcome = at_hand(core, stored, file.as_ref()).or_else(|| {
                let finished = keeping::load(core, stored).peek().cloned()?;
                Some(finished.map(|plugin| (keeping::source_of(stored), plugin)))
            });
            if let Some(outcome) = outcome {
                loaded.insert(stored.sha256.clone(), outcome);
            }
        }
        Self { history, file, loaded }
    }

    fn get(&self, stored: &StoredVersion) -> Option<&Version> {
        self.loaded.get(&stored.sha256)?.as_ref().ok()
    }

    fn wanted(&self) -> Option<&Version> {
        match self.history.ordered() {
            Some(stored) => self.get(stored),
            None => self.file.as_ref(),
        }
    }

    fn current(&self) -> Option<&Version> {
        let current = self.history.current()?;
        // A built-in plugin never stands in for a broken file, which may deny someone whom it admits.
        if current.sha256 == BUILT_IN && self.file.is_none() && self.history.ordered().is_none() {
            return None;
        }
        self.get(current)
    }

    /// Whether the current version will never load on this node, as when its key is not trusted here.
    fn is_current_refused(&self) -> bool {
        let Some(current) = self.history.current() else { return false };
        matches!(self.loaded.get(&current.sha256), Some(Err(error)) if !matches!(error, LoadError::Host(_)))
    }

    /// The lineup but for the choice of the serving version.
    fn lineup(&self) -> Lineup {
        let mut lineup = Lineup { is_loading: self.loaded.len() < self.history.versions().len(), ..Lineup::default() };
        lineup.standby.extend(self.wanted().map(|(_, plugin)| plugin.clone()));
        lineup.kept.extend(self.file.iter().map(|(_, plugin)| plugin.clone()));
        for stored in self.history.versions() {
            let Some((source, plugin)) = self.get(stored) else { continue };
            if *source != Source::BuiltIn && self.history.is_current_or_later(stored) {
                lineup.standby.push(plugin.clone());
            }
            if lineup.version(&plugin.sha256).is_none() {
                lineup.kept.push(plugin.clone());
            }
        }

        if let Some(stored) = self.history.ordered().or(self.history.current())
            && let Some(Err(error)) = self.loaded.get(&stored.sha256)
        {
            lineup.problem = Some(format!("version {} does not load: {error}", stored.version));
        }
        lineup
    }
}

async fn decide(core: &Core, stock: &Stock<'_>, old: &Lineup, effort: Effort) -> Result<Lineup> {
    let mut lineup = stock.lineup();
    let mut fallback = stock.current().cloned();
    // Another node has been quicker to compile the current version, or has dropped the kept ones. What serves stays.
    if fallback.is_none()
        && let Some((source, plugin)) = &old.serving
        && (matches!(source, Source::File(_) | Source::Kept) || stock.history.ordered().is_some())
        && (*source != Source::BuiltIn || !stock.is_current_refused())
    {
        fallback = Some((source.clone(), plugin.clone()));
    }

    let Some(wanted) = stock.wanted() else {
        lineup.serving = fallback;
        return Ok(lineup);
    };
    let plugin = &wanted.1;
    let is_wanted = |other: &Arc<Plugin>| other.sha256 == plugin.sha256;

    if let Some((_, other)) = &fallback
        && !is_wanted(other)
    {
        if effort == Effort::News && old.waiting.as_ref().is_some_and(is_wanted) {
            lineup.problem.clone_from(&old.problem);
            lineup.waiting = Some(plugin.clone());
        } else if effort > Effort::News || !old.serving_plugin().is_some_and(is_wanted) {
            let misfits = trial::misfits(core, plugin, Some(other)).await?;
            if !misfits.is_empty() {
                lineup.problem = Some(describe_wait(plugin, &misfits));
                lineup.waiting = Some(plugin.clone());
                // A command would report the same wait each time that it is run.
                if lineup.problem != old.problem && core.plugins.keeps_files() {
                    trial::report(core, other, plugin, &misfits);
                }
            } else if core.plugins.keeps_files() && !old.serving_plugin().is_some_and(is_wanted) {
                Box::pin(trial::report_stranded(core, plugin, other)).await?;
            }
        }
    }
    if lineup.waiting.is_some() {
        lineup.serving = fallback;
        return Ok(lineup);
    }

    // While the current version is being compiled, the wanted one serves what it can, but has not been tried.
    let is_untried = fallback.is_none() && stock.history.current().is_some() && lineup.is_loading;
    if !is_untried {
        note_service(core, stock, plugin).await?;
    }
    lineup.serving = Some(wanted.clone());
    Ok(lineup)
}

/// Makes the version that was asked for last the current one, if it is the one that now serves here.
async fn note_service(core: &Core, stock: &Stock<'_>, plugin: &Plugin) -> Result<()> {
    let Some(latest) = stock.history.latest() else { return Ok(()) };
    if stock.history.current() == Some(latest) || keeping::hash_of(core, latest) != plugin.sha256 {
        return Ok(());
    }
    let mut tx = core.store().write(&TenantId::default_tenant()).await?;
    tx.note_plugin_version_serves(&latest.name, &latest.sha256).await?;
    Ok(tx.commit().await?)
}

fn describe_wait(plugin: &Plugin, misfits: &[Misfit]) -> String {
    format!("version {} waits, because it does not fit {}", plugin.manifest.version, name_misfits(misfits))
}

pub fn name_misfits(misfits: &[Misfit]) -> String {
    let mut named: Vec<String> = misfits.iter().take(NAMED_MISFITS).map(ToString::to_string).collect();
    if misfits.len() > NAMED_MISFITS {
        named.push(format!("and {} more", misfits.len() - NAMED_MISFITS));
    }
    named.join("; ")
}

fn log_change(name: &str, old: &Lineup, new: &Lineup) {
    if let Some(cause) = &new.problem
        && new.problem != old.problem
    {
        tracing::error!(plugin = name, ?cause, "plugin not upgraded");
    }
    if let Some(plugin) = new.serving_plugin()
        && old.serving_plugin().is_none_or(|earlier| earlier.sha256 != plugin.sha256)
    {
        tracing::info!(plugin = name, version = %plugin.manifest.version, sha256 = %plugin.sha256, "version serves");
    }
}
