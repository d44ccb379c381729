//! The versions of each plugin that a node may run. Whoever has the database decides on them, in rounds.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use mortise_model::JsonObject;
use tokio::sync::{Semaphore, watch};
use tokio::time::timeout;

use crate::{LARGE_COMPONENT_BYTES, LoadError, Plugin, Source};

/// How long anyone waits for a round. It takes longer only while the database is in trouble.
const ROUND_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a request waits for a version that another node has compiled sooner.
const COMPILE_WAIT: Duration = Duration::from_secs(20);
/// A load holds its whole component in memory, also while it waits for the compiler.
const CONCURRENT_LARGE_LOADS: usize = 2;

/// The versions of one plugin. All have been compiled, or are built in.
#[derive(Clone, Default)]
pub struct Lineup {
    /// Runs every record that fits it and pins no other.
    pub serving: Option<(Source, Arc<Plugin>)>,
    /// Is to serve as soon as every record fits it.
    pub waiting: Option<Arc<Plugin>>,
    /// These run the records that are ahead of the serving version.
    pub standby: Vec<Arc<Plugin>>,
    /// Every version, for pinned records and for sign-ins under way.
    pub kept: Vec<Arc<Plugin>>,
    /// Why the version that was asked for does not serve.
    pub problem: Option<String>,
    /// Whether a further version is being compiled.
    pub is_loading: bool,
}

impl Lineup {
    pub fn only(source: Source, plugin: Arc<Plugin>) -> Self {
        Self { kept: vec![plugin.clone()], serving: Some((source, plugin)), ..Self::default() }
    }

    pub fn serving_plugin(&self) -> Option<&Arc<Plugin>> {
        self.serving.as_ref().map(|(_, plugin)| plugin)
    }

    pub fn version(&self, sha256: &str) -> Option<&Arc<Plugin>> {
        self.kept.iter().find(|plugin| plugin.sha256.eq_ignore_ascii_case(sha256))
    }

    /// Whether a version is kept, but neither serves nor waits to.
    pub fn has_left_behind(&self, sha256: &str) -> bool {
        let mut offered = self.serving_plugin().into_iter().chain(&self.waiting);
        self.version(sha256).is_some() && !offered.any(|plugin| plugin.sha256.eq_ignore_ascii_case(sha256))
    }

    /// The keys of a configuration that any version takes for a secret, and those that none knows.
    pub fn secret_keys<'a>(&self, config: &'a JsonObject) -> Vec<&'a str> {
        let mut secrets = Vec::new();
        for key in config.keys().map(String::as_str) {
            let manifests = self.kept.iter().map(|plugin| &plugin.manifest);
            let knowing: Vec<_> =
                manifests.filter(|manifest| manifest.config_schema["properties"].get(key).is_some()).collect();
            if knowing.is_empty() || knowing.iter().any(|manifest| manifest.secret_keys(config).contains(&key)) {
                secrets.push(key);
            }
        }
        secrets
    }

    /// Whether the two let the same records run.
    pub(super) fn has_same_versions(&self, other: &Self) -> bool {
        self.hashes() == other.hashes()
    }

    fn hashes(&self) -> Vec<&str> {
        let all = self.serving_plugin().into_iter().chain(&self.standby).chain(&self.kept);
        all.map(|plugin| plugin.sha256.as_str()).collect()
    }
}

/// By plugin name.
pub type Lineups = BTreeMap<String, Arc<Lineup>>;

/// The loading of a version from the database, running or finished.
pub type VersionLoad = Shared<BoxFuture<'static, Result<Arc<Plugin>, LoadError>>>;

#[derive(Clone, Copy, Default)]
struct Rounds {
    /// Whether anyone answers.
    is_followed: bool,
    /// Until then nothing waits for the compiler, since that would keep the node from listening.
    has_started: bool,
    asked: u64,
    done: u64,
}

/// What the rounds have decided, and the means to ask for another.
pub struct Versions {
    /// None until the first round.
    decided: RwLock<Option<Lineups>>,
    loads: Mutex<BTreeMap<String, VersionLoad>>,
    large_loads: Arc<Semaphore>,
    rounds: watch::Sender<Rounds>,
    /// Held during a round, so that an older decision cannot replace a newer one.
    pub turn: tokio::sync::Mutex<()>,
}

impl Versions {
    pub(super) fn new() -> Self {
        Self {
            decided: RwLock::default(),
            loads: Mutex::default(),
            large_loads: Arc::new(Semaphore::new(CONCURRENT_LARGE_LOADS)),
            rounds: watch::Sender::new(Rounds::default()),
            turn: tokio::sync::Mutex::default(),
        }
    }

    /// None until the first round.
    pub fn decided(&self) -> Option<Lineups> {
        self.decided.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// None until the first round. A plugin that is unknown has an empty lineup.
    pub(super) fn lineup(&self, name: &str) -> Option<Arc<Lineup>> {
        let decided = self.decided.read().unwrap_or_else(PoisonError::into_inner);
        decided.as_ref().map(|lineups| lineups.get(name).cloned().unwrap_or_default())
    }

    pub(super) fn replace(&self, lineups: Lineups) -> Option<Lineups> {
        self.decided.write().unwrap_or_else(PoisonError::into_inner).replace(lineups)
    }

    /// The load that is known under `key`. If there is none, `work` begins in a task of its own.
    pub fn load(
        &self,
        key: &str,
        bytes: u64,
        work: impl Future<Output = Result<Arc<Plugin>, LoadError>> + Send + 'static,
    ) -> VersionLoad {
        let mut loads = self.loads.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = loads.get(key) {
            return known.clone();
        }

        let large_loads = self.large_loads.clone();
        let in_turn = async move {
            let _permit = if bytes > LARGE_COMPONENT_BYTES { large_loads.acquire_owned().await.ok() } else { None };
            work.await
        };
        let load = in_turn.boxed().shared();
        loads.insert(key.to_owned(), load.clone());
        let running = load.clone();
        let rounds = self.rounds.clone();
        tokio::spawn(async move {
            if running.await.is_ok() {
                rounds.send_modify(|rounds| rounds.asked += 1);
            }
        });
        load
    }

    pub fn retain_loads(&self, keep: impl Fn(&str, &VersionLoad) -> bool) {
        self.loads.lock().unwrap_or_else(PoisonError::into_inner).retain(|key, load| keep(key, load));
    }

    /// Asks for a round, and returns its number.
    pub fn ask(&self) -> u64 {
        let mut number = 0;
        self.rounds.send_modify(|rounds| {
            rounds.asked += 1;
            number = rounds.asked;
        });
        number
    }

    /// Asks for a round, and waits for it.
    pub async fn refresh(&self) {
        let number = self.ask();
        let mut rounds = self.rounds.subscribe();
        let _ = timeout(ROUND_TIMEOUT, rounds.wait_for(|rounds| !rounds.is_followed || rounds.done >= number)).await;
    }

    /// Waits for the versions of a plugin that other nodes may run already. Nobody waits for its first version.
    pub async fn catch_up(&self, name: &str) {
        self.refresh().await;
        let mut rounds = self.rounds.subscribe();
        let is_upgrading = || self.lineup(name).is_some_and(|lineup| lineup.is_loading && lineup.serving.is_some());
        let _ = timeout(COMPILE_WAIT, rounds.wait_for(|rounds| !rounds.has_started || !is_upgrading())).await;
    }

    /// Promises that from now on someone runs the rounds that are asked for.
    pub fn follow(&self) {
        self.rounds.send_modify(|rounds| rounds.is_followed = true);
    }

    /// Notes that the node is about to answer requests.
    pub fn finish_start(&self) {
        self.rounds.send_modify(|rounds| rounds.has_started = true);
    }

    /// Waits until a round is asked for, and returns its number. None if that does not happen in time.
    pub async fn next_request(&self, patience: Duration) -> Option<u64> {
        let mut rounds = self.rounds.subscribe();
        let asked = timeout(patience, rounds.wait_for(|rounds| rounds.asked > rounds.done)).await;
        asked.ok()?.ok().map(|rounds| rounds.asked)
    }

    pub fn finish_round(&self, request: Option<u64>) {
        self.rounds.send_modify(|rounds| rounds.done = request.unwrap_or(rounds.done));
    }
}
