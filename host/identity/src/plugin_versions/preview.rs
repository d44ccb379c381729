//! The versions that a node would run, for a command that must change nothing.

use std::sync::Arc;

use mortise_sandbox::{Lineup, Lineups, Registry};
use mortise_store::{Store, StoredVersion};

use super::history::History;
use super::keeping::{self, BUILT_IN};
use super::round::{Version, file_of, is_in_use};
use crate::Result;

/// Adds the stored versions to a registry that has only its folder. It writes nothing and tries no record: the wanted
/// version serves, and the current one runs what does not fit that. Returns a warning for each that does not load.
pub async fn preview(store: &Store, plugins: &Registry) -> Result<Vec<String>> {
    let offers = plugins.offers();
    let mut lineups: Lineups = offers.keys().map(|name| (name.clone(), plugins.lineup(name))).collect();
    let mut warnings = Vec::new();

    for (name, history) in History::read_all_from(store).await? {
        let offer = offers.get(&name);
        if !is_in_use(&history, offer) {
            continue;
        }

        let mut lineup = Lineup::default();
        if history.ordered().is_none() {
            lineup.serving = file_of(offer);
            lineup.kept.extend(file_of(offer).map(|(_, plugin)| plugin));
        }
        for stored in history.versions() {
            let Some((source, plugin)) = load(store, plugins, stored, &mut warnings).await else { continue };
            lineup.kept.push(plugin.clone());
            if history.ordered() == Some(stored) || history.current() == Some(stored) {
                lineup.standby.push(plugin.clone());
                lineup.serving.get_or_insert((source, plugin));
            }
        }
        lineups.insert(name, Arc::new(lineup));
    }
    plugins.decide(lineups);
    Ok(warnings)
}

async fn load(
    store: &Store,
    plugins: &Registry,
    stored: &StoredVersion,
    warnings: &mut Vec<String>,
) -> Option<Version> {
    let source = keeping::source_of(stored);
    if stored.sha256 == BUILT_IN {
        return Some((source, plugins.built_in(&stored.name)?));
    }
    match keeping::read_and_compile(store, plugins.sandbox(), stored).await {
        Ok(plugin) => Some((source, plugin)),
        Err(error) => {
            warnings.push(format!("the kept version {} of `{}` does not load: {error}", stored.version, stored.name));
            None
        }
    }
}
