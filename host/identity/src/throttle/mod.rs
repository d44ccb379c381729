//! Rate limits by named rules.

mod guesses;
mod local;
mod redis_link;
mod request;
mod rules;
mod shared;

use std::cmp::Reverse;
use std::sync::{Arc, PoisonError, RwLock};

pub(crate) use guesses::{Mark, Tag};
use local::LocalCounters;
use mortise_model::{Device, Invalid, Secret, Span, TenantId, Timestamp};
pub use request::RequestTally;
use rules::Override;
pub use rules::{Key, ThrottleSettings, addresses_or_ranges};
use shared::SharedCounters;

use crate::Error;
use crate::crypto::sha256;

/// What the rules look at.
pub struct Hit<'a> {
    pub tenant: &'a TenantId,
    /// Below the tenant's issuer.
    pub path: &'a str,
    pub device: &'a Device,
    /// Every account that the request may be about. Each is counted, so naming a second one evades no limit.
    pub accounts: &'a [String],
    /// The same for clients.
    pub clients: &'a [String],
    /// Rules that apply whatever their paths.
    pub named_rules: &'a [String],
}

/// One rule's count for one key.
#[derive(Clone)]
struct Counter {
    id: [u8; 16],
    limit: u32,
    window: Span,
    block: Option<Span>,
    /// Whether this request adds to the count. If not, the count is only read.
    counts: bool,
    only_failures: bool,
    /// Whether a failure is taken back when its owner corrects it.
    forgives: bool,
    /// What is kept with this request's hit.
    mark: Option<Mark>,
    message: Option<String>,
}

impl Counter {
    /// A counter that is only read.
    fn new(id: [u8; 16], limit: u32, window: Span) -> Self {
        Self {
            id,
            limit,
            window,
            block: None,
            counts: false,
            only_failures: false,
            forgives: false,
            mark: None,
            message: None,
        }
    }

    fn refusal(&self, wait: Span) -> Error {
        let mut error = Error::too_many(wait);
        if let Some(message) = &self.message {
            error.text = message.clone().into();
        }
        error
    }
}

/// What a counter has left.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Allowance {
    remaining: u32,
    /// The time until there is more.
    reset: Span,
}

impl Allowance {
    fn admits(&self) -> bool {
        self.remaining > 0
    }
}

/// Whether a request is admitted, with the numbers of the tightest of its rules.
#[derive(Clone)]
pub struct Verdict {
    pub limit: u32,
    pub remaining: u32,
    pub reset: Span,
    pub refusal: Option<Error>,
    counters: Vec<Counter>,
    /// Whether a counter that forgives holds a failure.
    has_failures_to_forgive: bool,
}

pub struct Throttle {
    settings: RwLock<Arc<ThrottleSettings>>,
    local: LocalCounters,
    shared: Option<SharedCounters>,
}

impl Throttle {
    pub fn new(settings: ThrottleSettings, redis_url: Option<&Secret>) -> Result<Self, Invalid> {
        let shared = redis_url.map(SharedCounters::new).transpose()?;
        Ok(Self { settings: RwLock::new(Arc::new(settings.with_built_in())), local: LocalCounters::new(), shared })
    }

    /// Connects to Redis, if there is one, so that the first request is shared already. A failure is only logged.
    pub async fn connect(&self, now: Timestamp) {
        if let Some(shared) = &self.shared {
            Box::pin(shared.connect(now)).await;
        }
    }

    pub fn configure(&self, settings: ThrottleSettings) {
        *self.settings.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(settings.with_built_in());
    }

    fn settings(&self) -> Arc<ThrottleSettings> {
        self.settings.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn is_enabled(&self) -> bool {
        self.settings().enabled
    }

    pub fn has_rule(&self, name: &str) -> bool {
        self.settings().rules.iter().any(|rule| rule.name == name)
    }

    /// Whether it is worth finding out the request's account and client.
    pub fn needs_names(&self, path: &str, named_rules: &[String]) -> bool {
        let settings = self.settings();
        if !settings.enabled {
            return false;
        }
        let mut keyed_by_name = settings.rules.iter().filter(|rule| matches!(rule.key, Key::Account | Key::Client));
        keyed_by_name.any(|rule| rule.applies(path, named_rules))
    }

    /// Counts a request, unless a rule refuses it. None if no rule applies.
    pub async fn admit(&self, hit: &Hit<'_>, now: Timestamp) -> Option<Verdict> {
        self.decide(self.counters(hit, &Key::ALL), now).await
    }

    /// Counts an admitted request against one more account.
    pub(crate) async fn admit_account(
        &self,
        tenant: &TenantId,
        path: &str,
        device: &Device,
        account: String,
        now: Timestamp,
    ) -> Option<Verdict> {
        let hit = Hit { tenant, path, device, accounts: &[account], clients: &[], named_rules: &[] };
        self.decide(self.counters(&hit, &[Key::Account]), now).await
    }

    async fn decide(&self, counters: Vec<Counter>, now: Timestamp) -> Option<Verdict> {
        if counters.is_empty() {
            return None;
        }
        let mut allowances = self.count(&counters, now).await;

        // The allowances are those before this request, and the verdict reports what is left after it.
        let is_admitted = allowances.iter().all(Allowance::admits);
        for (counter, allowance) in counters.iter().zip(&mut allowances) {
            if is_admitted && counter.counts {
                allowance.remaining -= 1;
            }
        }

        let has_failures_to_forgive = counters
            .iter()
            .zip(&allowances)
            .any(|(counter, allowance)| counter.forgives && allowance.remaining < counter.limit);

        // The tightest counter has the least left and, among those, the longest wait.
        let (tightest, Allowance { remaining, reset }) = counters
            .iter()
            .zip(allowances)
            .min_by_key(|(_, allowance)| (allowance.remaining, Reverse(allowance.reset)))?;
        let refusal = if is_admitted { None } else { Some(tightest.refusal(reset)) };
        Some(Verdict { limit: tightest.limit, remaining, reset, refusal, counters, has_failures_to_forgive })
    }

    /// Counts an admitted request that turned out to be a wrong guess.
    pub async fn count_failure(&self, verdict: &Verdict, tally: &RequestTally, now: Timestamp) {
        let mut counters = Vec::new();
        for counter in &verdict.counters {
            if counter.only_failures {
                let mark = if counter.forgives { tally.mark() } else { None };
                counters.push(Counter { counts: true, mark, ..counter.clone() });
            }
        }
        if !counters.is_empty() {
            self.count(&counters, now).await;
        }
    }

    /// The local counters always count, so that they are up to date when Redis fails.
    async fn count(&self, counters: &[Counter], now: Timestamp) -> Vec<Allowance> {
        let local = self.local.hit(counters, now);
        match &self.shared {
            Some(shared) => Box::pin(shared.hit(counters, now)).await.unwrap_or(local),
            None => local,
        }
    }

    /// The counters of the rules that cover a request and count by one of `kinds`.
    fn counters(&self, hit: &Hit<'_>, kinds: &[Key]) -> Vec<Counter> {
        let settings = self.settings();
        let mut counters = Vec::new();
        if !settings.enabled {
            return counters;
        }

        for rule in &settings.rules {
            if !rule.applies(hit.path, hit.named_rules) || !kinds.contains(&rule.key) {
                continue;
            }

            // Each override has counters of its own, so its index is part of their ids.
            let override_index = rule.overrides.iter().position(|other| other.covers(hit.path, hit.device));
            let overriding = match override_index {
                Some(index) => &rule.overrides[index],
                None => &Override::default(),
            };
            if overriding.skip {
                continue;
            }

            for key in hit.keys(rule.key) {
                counters.push(Counter {
                    id: counter_id(&format!("{} {override_index:?} {key}", rule.name)),
                    limit: overriding.limit.unwrap_or(rule.limit),
                    window: overriding.window.unwrap_or(rule.window),
                    block: overriding.block.or(rule.block),
                    counts: !rule.only_failures,
                    only_failures: rule.only_failures,
                    forgives: rule.forgives,
                    mark: None,
                    message: rule.message.clone(),
                });
            }
        }
        counters
    }
}

impl Hit<'_> {
    /// What a rule counts this request under. They are sorted, since counters are locked in this order.
    fn keys(&self, kind: Key) -> Vec<String> {
        let mut keys: Vec<String> = match kind {
            Key::Ip => Vec::new(),
            Key::Tenant => vec![format!("tenant {}", self.tenant)],
            Key::Account => self.accounts.iter().map(|account| format!("account {} {account}", self.tenant)).collect(),
            Key::Client => self.clients.iter().map(|client| format!("client {} {client}", self.tenant)).collect(),
        };
        // A request that names no account or client is counted by its address.
        if keys.is_empty() {
            keys.push(format!("ip {}", self.device.network().unwrap_or_default()));
        }
        keys.sort_unstable();
        keys.dedup();
        keys
    }
}

/// The first half of the name's SHA-256.
fn counter_id(name: &str) -> [u8; 16] {
    let digest = sha256(name.as_bytes());
    std::array::from_fn(|index| digest.as_ref()[index])
}
