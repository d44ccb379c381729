//! What tells an office from an attacker: its mistakes differ from each other, and their owners correct them.
//!
//! Nothing here depends on whether an account exists, and none of these counts appears in a reply's headers.

use mortise_model::{Digest, Span, Timestamp};

use super::{Allowance, Counter, RequestTally, Throttle, counter_id};
use crate::Result;
use crate::crypto::{encode, sha256};

/// How often one password may be wrong from one address, whatever the accounts.
const SAME_PASSWORD_LIMIT: u32 = 100;
/// How many mistyped names one password can correct at one address, and how many all passwords together.
const NAMES_PER_PASSWORD: u32 = 10;
const NAMES_PER_ADDRESS: u32 = 600;
const WINDOW: Span = Span::minutes(15);

/// Stands for an account or a password. It is cut from a keyed digest, so a copy of the counters reveals neither.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tag(pub(super) u64);

impl From<Digest> for Tag {
    fn from(keyed: Digest) -> Self {
        let digest = sha256(keyed.0.as_bytes());
        Self(u64::from_be_bytes(std::array::from_fn(|index| digest.as_ref()[index])))
    }
}

/// What a guess was made of. It is kept with a failure, so that a later sign-in can take that failure back.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Mark {
    pub(crate) account: Tag,
    pub(crate) password: Option<Tag>,
}

/// The counters of a request's rules that forgive corrected mistakes.
pub(super) struct Forgiving {
    pub(super) counters: Vec<Counter>,
    /// Whether they held any failure when the request arrived.
    pub(super) has_failures: bool,
}

impl Throttle {
    /// Fails if this password has been wrong too often from the request's address.
    pub(crate) async fn admit_password(&self, tally: &RequestTally, password: Tag, now: Timestamp) -> Result<()> {
        self.require_capacity(tally, same_password_counter(password), now).await
    }

    /// Counts a wrong password. Fails exactly where [`Self::admit_password`] would fail for a right one.
    pub(crate) async fn count_wrong_password(&self, tally: &RequestTally, mark: Mark, now: Timestamp) -> Result<()> {
        let Some(password) = mark.password else { return Ok(()) };
        let counter = Counter { counts: true, mark: Some(mark), ..same_password_counter(password) };
        self.require_capacity(tally, counter, now).await
    }

    /// These counts belong to the built-in rules, so an operator who has replaced those is not bound by them.
    async fn require_capacity(&self, tally: &RequestTally, counter: Counter, now: Timestamp) -> Result<()> {
        if tally.forgiving().is_none() {
            return Ok(());
        }
        match self.decide(vec![counter], now).await.and_then(|verdict| verdict.refusal) {
            Some(refusal) => Err(refusal),
            None => Ok(()),
        }
    }

    /// Takes back the failures that a right guess corrects: those at its account, and one in which its password came
    /// with another name.
    pub(crate) async fn forgive(&self, tally: &RequestTally, right: Mark, now: Timestamp) {
        let Some(forgiving) = tally.forgiving() else { return };
        if !forgiving.has_failures {
            return;
        }

        let mut counters = forgiving.counters.clone();
        let mut corrected = Mark { password: None, ..right };
        if let Some(password) = right.password
            && self.may_correct_a_name(forgiving, right.account, password, now).await
        {
            corrected.password = Some(password);
            counters.push(same_password_counter(password));
        }

        self.local.forgive(&counters, corrected);
        if let Some(shared) = &self.shared {
            Box::pin(shared.forgive(&counters, corrected, now)).await;
        }
    }

    /// Once in a window, whether or not there is such a mistake. Otherwise an attacker could give their own account
    /// the password that they spray and wipe the count, or try passwords against other people's mistakes.
    ///
    /// The limits for the password and for the address hold an attacker who owns many accounts.
    async fn may_correct_a_name(&self, forgiving: &Forgiving, account: Tag, password: Tag, now: Timestamp) -> bool {
        let mut limits = vec![
            (tag_id("name corrected by account", account), 1),
            (tag_id("name corrected by password", password), NAMES_PER_PASSWORD),
        ];
        for of_address in &forgiving.counters {
            limits.push((counter_id(&format!("name corrected at {}", encode(of_address.id))), NAMES_PER_ADDRESS));
        }

        let counting = |(id, limit)| Counter { counts: true, ..Counter::new(id, limit, WINDOW) };
        let counters: Vec<Counter> = limits.into_iter().map(counting).collect();
        self.count(&counters, now).await.iter().all(Allowance::admits)
    }
}

/// A password's tag differs from address to address, so each address has its own count.
fn same_password_counter(password: Tag) -> Counter {
    Counter::new(tag_id("same password", password), SAME_PASSWORD_LIMIT, WINDOW)
}

fn tag_id(purpose: &str, tag: Tag) -> [u8; 16] {
    counter_id(&format!("{purpose} {}", tag.0))
}
