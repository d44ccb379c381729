//! Answers about single records, and the changes that outdate them.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::ENTRIES;

/// The database's last answer to one question.
pub(crate) struct Remembered<T> {
    /// With the generation in which it was asked for.
    answer: Mutex<Option<(u64, T)>>,
    /// Held while the database is asked, so that one query serves all who wait for it.
    pub(super) asking: tokio::sync::Mutex<()>,
}

impl<T> Default for Remembered<T> {
    fn default() -> Self {
        Self { answer: Mutex::new(None), asking: tokio::sync::Mutex::new(()) }
    }
}

impl<T> Remembered<T> {
    pub(super) fn answer(&self) -> MutexGuard<'_, Option<(u64, T)>> {
        self.answer.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The tokens, grants, sessions and users that have changed lately. Few ever do, so remembering those is cheaper than
/// looking up all the others.
#[derive(Default)]
pub(super) struct RecentChanges {
    /// Counts changes.
    generation: u64,
    /// The generation in which each was last changed.
    by_id: HashMap<String, u64>,
    /// Before this generation, any of them may have been.
    known_since: u64,
}

impl RecentChanges {
    pub(super) fn generation(&self) -> u64 {
        self.generation
    }

    pub(super) fn add(&mut self, id: &str) {
        if self.by_id.len() as u64 >= ENTRIES {
            return self.add_all();
        }
        self.generation += 1;
        self.by_id.insert(id.to_owned(), self.generation);
    }

    pub(super) fn add_all(&mut self) {
        self.generation += 1;
        self.by_id = HashMap::new();
        self.known_since = self.generation;
    }

    pub(super) fn has_any_since(&self, ids: &[Option<&str>], generation: u64) -> bool {
        let has_changed = |id: &&str| self.by_id.get(*id).is_some_and(|changed_in| *changed_in > generation);
        generation < self.known_since || ids.iter().flatten().any(has_changed)
    }
}
