//! A large value that is brought up to date part by part.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::wait_for_turn;
use crate::Result;

/// With more stale parts than this, loading the whole value is cheaper than a query for each.
const MOST_STALE_PARTS: usize = 200;

/// The last loaded `T`, and which of its parts have changed since.
pub(crate) struct Snapshot<T, Part> {
    state: Mutex<State<T, Part>>,
    /// Held during a load, so that one load serves all who wait for it.
    loading: tokio::sync::Mutex<()>,
}

struct State<T, Part> {
    value: Option<Arc<T>>,
    /// Each stale part, with the generation of its last change.
    stale: HashMap<Part, u64>,
    /// Counts changes, which tells those that a load has seen from those that came during it.
    generation: u64,
    /// The generation of the last change that may have touched any part.
    all_stale_in: u64,
    /// The generation in which the last load began. `value` has every change up to it.
    loaded_in: u64,
}

/// What a load starts from.
pub(crate) struct Outdated<T, Part> {
    /// None if the whole value must be loaded.
    pub(crate) value: Option<Arc<T>>,
    pub(crate) stale: Vec<Part>,
}

impl<T, Part: PartialEq> Outdated<T, Part> {
    pub(crate) fn nothing() -> Self {
        Self { value: None, stale: Vec::new() }
    }

    pub(crate) fn add_stale(&mut self, parts: Vec<Part>) {
        for part in parts {
            if !self.stale.contains(&part) {
                self.stale.push(part);
            }
        }
    }
}

impl<T, Part> Default for Snapshot<T, Part> {
    fn default() -> Self {
        let state = State { value: None, stale: HashMap::new(), generation: 0, all_stale_in: 0, loaded_in: 0 };
        Self { state: Mutex::new(state), loading: tokio::sync::Mutex::new(()) }
    }
}

impl<T, Part: Clone + Eq + Hash> Snapshot<T, Part> {
    /// The value, unless a part of it is stale.
    pub(crate) fn current(&self) -> Option<Arc<T>> {
        let state = self.state();
        state.as_of(state.generation)
    }

    /// The value, however stale.
    pub(crate) fn last_known(&self) -> Option<Arc<T>> {
        self.state().value.clone()
    }

    pub(crate) fn outdated(&self) -> Outdated<T, Part> {
        let state = self.state();
        if state.all_stale_in > state.loaded_in {
            return Outdated::nothing();
        }
        Outdated { value: state.value.clone(), stale: state.stale.keys().cloned().collect() }
    }

    /// Brings the value up to date. If `load` fails or is cancelled, the stale parts stay stale.
    pub(crate) async fn refresh<Load>(&self, load: impl FnOnce(Outdated<T, Part>) -> Load) -> Result<Option<Arc<T>>>
    where
        Load: Future<Output = Result<Option<Arc<T>>>>,
    {
        // Changes that come while a caller waits are not its concern, or steady edits would make each load again.
        let needed = self.state().generation;
        let _loading = wait_for_turn(&self.loading).await?;
        if let Some(value) = self.state().as_of(needed) {
            return Ok(Some(value));
        }

        let started_in = self.state().generation;
        let loaded = load(self.outdated()).await?;

        let mut state = self.state();
        state.value.clone_from(&loaded);
        state.loaded_in = started_in;
        state.stale.retain(|_, changed_in| *changed_in > started_in);
        Ok(loaded)
    }

    /// Notes parts that have changed together, so that no load sees only some of them.
    pub(crate) fn mark_stale(&self, parts: Vec<Part>) {
        let mut state = self.state();
        state.generation += 1;
        let generation = state.generation;
        for part in parts {
            state.stale.insert(part, generation);
        }
        if state.stale.len() > MOST_STALE_PARTS {
            state.mark_all_stale();
        }
    }

    pub(crate) fn mark_all_stale(&self) {
        self.state().mark_all_stale();
    }

    fn state(&self) -> MutexGuard<'_, State<T, Part>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T, Part> State<T, Part> {
    /// The value, if it has every change up to this generation.
    fn as_of(&self, generation: u64) -> Option<Arc<T>> {
        if self.loaded_in >= generation { self.value.clone() } else { None }
    }

    fn mark_all_stale(&mut self) {
        self.stale.clear();
        self.generation += 1;
        self.all_stale_in = self.generation;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use futures_util::FutureExt;
    use futures_util::future::join_all;

    use super::*;
    use crate::Error;

    async fn loaded(value: u32) -> Snapshot<u32, char> {
        let snapshot = Snapshot::default();
        snapshot.refresh(async |_| Ok(Some(Arc::new(value)))).await.unwrap();
        snapshot
    }

    #[tokio::test]
    async fn a_load_is_given_the_old_value_and_only_the_stale_parts() {
        let snapshot = loaded(1).await;
        snapshot.mark_stale(vec!['a', 'a']);
        assert_eq!(snapshot.current(), None);

        let load = async |outdated: Outdated<u32, char>| {
            assert_eq!(outdated.value, Some(Arc::new(1)));
            assert_eq!(outdated.stale, ['a']);
            Ok(Some(Arc::new(2)))
        };
        snapshot.refresh(load).await.unwrap();
        assert_eq!(snapshot.current(), Some(Arc::new(2)));
    }

    #[tokio::test]
    async fn a_change_during_a_load_stays_stale() {
        let snapshot = loaded(1).await;
        snapshot.mark_stale(vec!['a', 'b']);
        let overtaken = async |_| {
            snapshot.mark_stale(vec!['a']);
            Ok(Some(Arc::new(2)))
        };
        snapshot.refresh(overtaken).await.unwrap();
        assert_eq!(snapshot.outdated().stale, ['a']);

        let cleared = async |_| {
            snapshot.mark_all_stale();
            Ok(Some(Arc::new(3)))
        };
        snapshot.refresh(cleared).await.unwrap();
        assert_eq!(snapshot.outdated().value, None);
        assert_eq!(snapshot.current(), None);
        assert_eq!(snapshot.last_known(), Some(Arc::new(3)));
    }

    #[tokio::test]
    async fn a_load_that_fails_or_is_cancelled_loses_no_change() {
        let snapshot = loaded(1).await;
        snapshot.mark_stale(vec!['a']);
        assert!(snapshot.refresh(async |_| Err(Error::busy())).await.is_err());
        assert!(snapshot.refresh(|_| std::future::pending()).now_or_never().is_none());
        assert_eq!(snapshot.outdated().stale, ['a']);
    }

    #[tokio::test]
    async fn one_load_serves_all_who_wait_for_it() {
        let snapshot = Snapshot::<u32, char>::default();
        let loads = AtomicUsize::new(0);
        let load = |_| async {
            loads.fetch_add(1, Ordering::Relaxed);
            tokio::task::yield_now().await;
            Ok(Some(Arc::new(1)))
        };
        join_all((0..10).map(|_| snapshot.refresh(load))).await;
        assert_eq!(loads.into_inner(), 1);
    }

    #[tokio::test]
    async fn steady_changes_do_not_make_each_waiter_load_again() {
        let snapshot = Snapshot::<u32, char>::default();
        let loads = AtomicUsize::new(0);
        let load = |_| async {
            loads.fetch_add(1, Ordering::Relaxed);
            tokio::task::yield_now().await;
            snapshot.mark_stale(vec!['a']);
            Ok(Some(Arc::new(1)))
        };
        join_all((0..10).map(|_| snapshot.refresh(load))).await;
        assert_eq!(loads.into_inner(), 1);
    }
}
