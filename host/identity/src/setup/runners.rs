//! Which version of its plugin runs a record.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mortise_model::{BindsPlugin, JsonObject, TenantId};
use mortise_sandbox::{ConfigError, InstanceConfig, Lineup, Plugin, Registry, Runner};
use serde::{Deserialize, Serialize};
use tokio::sync::OnceCell;

use super::{Owner, PluginRecord, Unusable};

/// More than serve, wait and finish sign-ins at one time.
const REMEMBERED_VERDICTS: usize = 6;

/// A record's runners, and what it needs to outlast an upgrade. Only the latter is stored.
#[derive(Default, Serialize, Deserialize)]
pub struct RunnerSlot {
    earlier: Mutex<Option<Earlier>>,
    #[serde(skip)]
    verdicts: Mutex<Vec<Verdict>>,
    #[serde(skip)]
    caught_up: OnceCell<()>,
}

/// The configuration from before an edit that went with an upgrade.
#[derive(Clone, Serialize, Deserialize)]
struct Earlier {
    config: JsonObject,
    /// The version that ran it.
    sha256: String,
    /// Whether it goes on running until the version that the edit pins has arrived, and accepts the edit.
    bridges: bool,
    /// Whether it goes on running because no version accepts the file's edit, until another version serves.
    #[serde(default)]
    stands_in: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Which {
    Present,
    Earlier,
}

/// What one version has said about one of the record's configurations.
struct Verdict {
    plugin: Arc<Plugin>,
    which: Which,
    outcome: Result<Arc<Runner>, Unusable>,
}

impl RunnerSlot {
    pub(super) fn has_nothing_to_store(&self) -> bool {
        lock(&self.earlier).is_none()
    }

    fn earlier(&self) -> Option<Earlier> {
        lock(&self.earlier).clone()
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lets a record that replaces `old` remember the old configuration, if an upgrade may be under way.
pub fn carry_over<K: PluginRecord>(plugins: &Registry, old: &K, new: &K, owner: Owner) {
    if !has_same_reach(old, new) {
        return;
    }

    let was = old.value().binding();
    let is = new.value().binding();
    let lineup = plugins.lineup(is.plugin);
    // The file needs no bridge: an edit of it that comes too early is tried again.
    let is_awaited = |pinned: &str| owner == Owner::Api && lineup.version(pinned).is_none();
    let is_still_bridging = was.sha256.is_some_and(is_awaited);
    let mut earlier = old.runner_slot().earlier().map(|earlier| Earlier { stands_in: false, ..earlier });
    if let Some(earlier) = &mut earlier
        && (was.sha256 != is.sha256 || owner == Owner::File)
    {
        earlier.bridges &= is_still_bridging;
    }

    let keeps_bridge = is_still_bridging && earlier.as_ref().is_some_and(|earlier| earlier.bridges);
    if was.config != is.config && !keeps_bridge {
        let bridges = is.sha256 != was.sha256 && is.sha256.is_some_and(is_awaited);
        let ran_on = was.sha256.or(lineup.serving_plugin().map(|plugin| plugin.sha256.as_str()));
        earlier = None;
        if let Some(sha256) = ran_on
            && (bridges || lineup.waiting.is_some() || is.sha256 != was.sha256)
        {
            earlier =
                Some(Earlier { config: was.config.clone(), sha256: sha256.to_owned(), bridges, stands_in: false });
        }
    }
    *lock(&new.runner_slot().earlier) = earlier;
}

/// Lets a declared record that [is refused](is_refused) go on with what `old` ran, as it would have without a restart.
/// Returns whether it does.
pub fn keep_last_good<K: PluginRecord>(plugins: &Registry, old: &K, new: &K) -> bool {
    let was = old.value().binding();
    let is = new.value().binding();
    let is_pinned = was.sha256.is_some() || is.sha256.is_some();
    if is_pinned || !old.value().is_enabled() || !has_same_reach(old, new) {
        return false;
    }
    let Some(serving) = plugins.get(is.plugin) else { return false };

    let config = match old.runner_slot().earlier() {
        Some(earlier) if earlier.stands_in && earlier.sha256 == serving.sha256 => earlier.config,
        _ if was.config != is.config => was.config.clone(),
        _ => return false,
    };
    let earlier = Earlier { config, sha256: serving.sha256.clone(), bridges: false, stands_in: true };
    *lock(&new.runner_slot().earlier) = Some(earlier);
    true
}

/// Whether the versions that this node has all refuse an enabled record.
pub async fn is_refused<K: PluginRecord>(record: &K, plugins: &Registry, tenant: &TenantId) -> bool {
    let lineup = plugins.lineup(record.value().binding().plugin);
    record.value().is_enabled() && is_refusal(&Box::pin(choose(record, &lineup, tenant)).await)
}

/// The old configuration has secrets, which must reach no further than they did.
fn has_same_reach<K: PluginRecord>(old: &K, new: &K) -> bool {
    let was = old.value().binding();
    let is = new.value().binding();
    was.plugin == is.plugin && was.allow_hosts == is.allow_hosts && old.network() == new.network()
}

pub(super) async fn find<K: PluginRecord>(
    record: &K,
    plugins: &Registry,
    tenant: &TenantId,
) -> Result<Arc<Runner>, Unusable> {
    let name = record.value().binding().plugin;
    if let Ok(runner) = choose(record, &plugins.lineup(name), tenant).await {
        return Ok(runner);
    }
    // The record may have been saved on a node that has a version which this one is yet to load.
    record.runner_slot().caught_up.get_or_init(|| Box::pin(plugins.versions.catch_up(name))).await;
    let outcome = Box::pin(choose(record, &plugins.lineup(name), tenant)).await;
    if matches!(outcome, Err(Unusable::Absent(_))) && plugins.is_compiling(name) {
        return Err(Unusable::Compiling(name.to_owned()));
    }
    outcome
}

async fn choose<K: PluginRecord>(record: &K, lineup: &Lineup, tenant: &TenantId) -> Result<Arc<Runner>, Unusable> {
    let binding = record.value().binding();
    let Some(serving) = lineup.serving_plugin() else { return Err(Unusable::Absent(binding.plugin.to_owned())) };

    if let Some(pinned) = binding.sha256 {
        let outcome = match lineup.version(pinned) {
            Some(plugin) => runner_on(record, plugin, Which::Present, tenant).await,
            None => Err(Unusable::OtherHash(serving.sha256.clone())),
        };
        if (is_refusal(&outcome) || matches!(outcome, Err(Unusable::OtherHash(_))))
            && let Some(earlier) = record.runner_slot().earlier()
            && earlier.bridges
            && let Some(plugin) = lineup.version(&earlier.sha256)
        {
            return runner_on(record, plugin, Which::Earlier, tenant).await;
        }
        return outcome;
    }

    let outcome = runner_on(record, serving, Which::Present, tenant).await;
    if is_refusal(&outcome) {
        for plugin in &lineup.standby {
            if let Ok(runner) = runner_on(record, plugin, Which::Present, tenant).await {
                return Ok(runner);
            }
        }
        // A request may hold the record from just before the edit that let the serving version in.
        for plugin in &lineup.kept {
            if let Some(Ok(runner)) = known_verdict(record.runner_slot(), plugin, Which::Present) {
                return Ok(runner);
            }
        }
        if let Some(earlier) = record.runner_slot().earlier()
            && earlier.stands_in
            && earlier.sha256 == serving.sha256
            && let Ok(runner) = runner_on(record, serving, Which::Earlier, tenant).await
        {
            return Ok(runner);
        }
    }
    outcome
}

/// The runner on which a sign-in goes on that one version began. None if that version cannot run the record.
pub(crate) async fn runner_of_version<K: PluginRecord>(
    record: &K,
    plugins: &Registry,
    tenant: &TenantId,
    sha256: &str,
) -> Option<Arc<Runner>> {
    let name = record.value().binding().plugin;
    if plugins.lineup(name).version(sha256).is_none() {
        plugins.versions.catch_up(name).await;
    }
    let plugin = plugins.lineup(name).version(sha256)?.clone();
    if let Ok(runner) = runner_on(record, &plugin, Which::Present, tenant).await {
        return Some(runner);
    }

    let earlier = record.runner_slot().earlier()?;
    if !earlier.sha256.eq_ignore_ascii_case(sha256) {
        return None;
    }
    runner_on(record, &plugin, Which::Earlier, tenant).await.ok()
}

/// A fault is no refusal, since it may pass.
fn is_refusal(outcome: &Result<Arc<Runner>, Unusable>) -> bool {
    matches!(outcome, Err(Unusable::OtherKind(_) | Unusable::Config(ConfigError::Rejected(_))))
}

/// Each version checks a configuration once.
async fn runner_on<K: PluginRecord>(
    record: &K,
    plugin: &Arc<Plugin>,
    which: Which,
    tenant: &TenantId,
) -> Result<Arc<Runner>, Unusable> {
    let slot = record.runner_slot();
    if let Some(outcome) = known_verdict(slot, plugin, which) {
        return outcome;
    }

    let earlier = slot.earlier();
    let config = match &earlier {
        Some(earlier) if which == Which::Earlier => &earlier.config,
        _ => record.value().binding().config,
    };
    let outcome = Box::pin(new_runner(record, plugin, config, tenant)).await;
    if outcome.is_ok() || is_refusal(&outcome) {
        let mut verdicts = lock(&slot.verdicts);
        verdicts.insert(0, Verdict { plugin: plugin.clone(), which, outcome: outcome.clone() });
        verdicts.truncate(REMEMBERED_VERDICTS);
    }
    outcome
}

fn known_verdict(slot: &RunnerSlot, plugin: &Arc<Plugin>, which: Which) -> Option<Result<Arc<Runner>, Unusable>> {
    let verdicts = lock(&slot.verdicts);
    let known = verdicts.iter().find(|verdict| verdict.which == which && Arc::ptr_eq(&verdict.plugin, plugin))?;
    Some(known.outcome.clone())
}

/// Has one version check a configuration for a record.
pub(crate) async fn new_runner<K: PluginRecord>(
    record: &K,
    plugin: &Arc<Plugin>,
    config: &JsonObject,
    tenant: &TenantId,
) -> Result<Arc<Runner>, Unusable> {
    if !plugin.exports(K::INTERFACE) {
        return Err(Unusable::OtherKind(K::INTERFACE));
    }

    let binding = record.value().binding();
    let scope = record.scope();
    let private_network = record.network().is_private();
    let config = InstanceConfig { tenant, id: &scope, config, allow_hosts: binding.allow_hosts, private_network };
    let runner = Box::pin(Runner::new(plugin.clone(), config)).await?.granted(binding.permissions);
    Ok(match record.time_limit() {
        Some(limit) => runner.with_time_limit(limit),
        None => runner,
    })
}
