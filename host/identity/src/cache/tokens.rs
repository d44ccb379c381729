//! Tokens whose signature has been checked, and what the database last said about them.

use std::collections::HashMap;
use std::ops::Deref;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mortise_model::Account;

use super::ENTRIES;
use crate::jwt::VerifiedToken;

/// What the database says about an access token.
#[derive(Clone)]
pub(crate) enum TokenStatus {
    Revoked,
    OfClient,
    OfUser { account: Arc<Account>, has_second_factor: bool },
}

pub struct CachedToken {
    claims: VerifiedToken,
    pub(crate) status: Remembered<TokenStatus>,
}

impl CachedToken {
    pub(crate) fn new(claims: VerifiedToken) -> Self {
        Self { claims, status: Remembered::nothing() }
    }
}

impl Deref for CachedToken {
    type Target = VerifiedToken;

    fn deref(&self) -> &VerifiedToken {
        &self.claims
    }
}

/// An answer, with the generation in which it was asked for.
pub(crate) struct Remembered<T>(Mutex<Option<(u64, T)>>);

impl<T> Remembered<T> {
    pub(super) fn nothing() -> Self {
        Self(Mutex::new(None))
    }

    pub(super) fn answer(&self) -> MutexGuard<'_, Option<(u64, T)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The tokens, grants, sessions and users that have changed lately. Few ever do, so remembering those is cheaper than
/// looking up all the others.
#[derive(Default)]
pub(super) struct RecentChanges {
    /// The generation in which each was last changed.
    by_id: HashMap<String, u64>,
    /// Before this generation, any of them may have been.
    known_since: u64,
}

impl RecentChanges {
    pub(super) fn add(&mut self, id: &str, generation: u64) {
        if self.by_id.len() as u64 >= ENTRIES {
            return self.add_all(generation);
        }
        self.by_id.insert(id.to_owned(), generation);
    }

    pub(super) fn add_all(&mut self, generation: u64) {
        *self = Self { by_id: HashMap::new(), known_since: generation };
    }

    pub(super) fn has_any_since(&self, ids: &[Option<&str>], generation: u64) -> bool {
        let has_changed = |id: &&str| self.by_id.get(*id).is_some_and(|changed_in| *changed_in > generation);
        generation < self.known_since || ids.iter().flatten().any(has_changed)
    }
}
