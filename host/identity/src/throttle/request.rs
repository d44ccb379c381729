//! What one request has been counted for so far.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use super::guesses::Forgiving;
use super::{Hit, Mark, Values, Verdict};

/// Shared by a request's door and the sign-in, which may learn of an account that the door could not see.
#[derive(Default)]
pub struct RequestTally {
    has_guessed_wrong: AtomicBool,
    /// Empty unless a rule that forgives covers the request.
    forgiving: OnceLock<Forgiving>,
    /// The request's last guess.
    mark: Mutex<Option<Mark>>,
    /// None unless a rule with `key = "account"` covers the request.
    accounts: Mutex<Option<CountedAccounts>>,
}

/// What the rules need of a request to count it for another account.
#[derive(Clone)]
pub(crate) struct CountedRequest {
    pub(super) path: String,
    pub(super) methods: Vec<String>,
    pub(super) clients: Vec<String>,
    pub(super) values: Values,
}

struct CountedAccounts {
    request: CountedRequest,
    keys: Vec<String>,
    later_verdicts: Vec<Verdict>,
}

impl RequestTally {
    /// The reply to a wrong guess need not be an error, so the rules that count failures are told here.
    pub(crate) fn note_wrong_guess(&self) {
        self.has_guessed_wrong.store(true, Ordering::Relaxed);
    }

    pub fn has_guessed_wrong(&self) -> bool {
        self.has_guessed_wrong.load(Ordering::Relaxed)
    }

    /// Records the door's verdict, so that a sign-in can take back failures that its rules have counted.
    pub fn watch_guesses(&self, verdict: &Verdict) {
        let counters: Vec<_> = verdict.counters.iter().filter(|counter| counter.forgives).cloned().collect();
        if !counters.is_empty() {
            self.forgiving.get_or_init(|| Forgiving { counters, has_failures: verdict.has_failures_to_forgive });
        }
    }

    pub(super) fn forgiving(&self) -> Option<&Forgiving> {
        self.forgiving.get()
    }

    pub(crate) fn note_mark(&self, mark: Mark) {
        *self.mark.lock().unwrap_or_else(PoisonError::into_inner) = Some(mark);
    }

    pub(super) fn mark(&self) -> Option<Mark> {
        *self.mark.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Records that account rules cover this request, and which accounts the door has counted already.
    pub fn watch_accounts(&self, hit: &Hit<'_>) {
        let request = CountedRequest {
            path: hit.target.path.to_owned(),
            methods: hit.target.methods.to_vec(),
            clients: hit.clients.to_vec(),
            values: hit.values.clone(),
        };
        let accounts = CountedAccounts { request, keys: hit.accounts.to_vec(), later_verdicts: Vec::new() };
        *self.accounts() = Some(accounts);
    }

    pub(crate) fn watches_accounts(&self) -> bool {
        self.accounts().is_some()
    }

    /// Notes an account. Returns the request if the account has still to be counted.
    pub(crate) fn claim_account(&self, key: &str) -> Option<CountedRequest> {
        let mut accounts = self.accounts();
        let accounts = accounts.as_mut()?;
        if accounts.keys.iter().any(|counted| counted == key) {
            return None;
        }
        accounts.keys.push(key.to_owned());
        Some(accounts.request.clone())
    }

    pub(crate) fn add_verdict(&self, verdict: Verdict) {
        if let Some(accounts) = self.accounts().as_mut() {
            accounts.later_verdicts.push(verdict);
        }
    }

    /// The verdicts on the accounts that were counted after the door's own.
    pub fn take_later_verdicts(&self) -> Vec<Verdict> {
        self.accounts().take().map(|accounts| accounts.later_verdicts).unwrap_or_default()
    }

    fn accounts(&self) -> MutexGuard<'_, Option<CountedAccounts>> {
        self.accounts.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
