//! Rate limits by named rules.

mod guesses;
mod keys;
mod local;
mod redis_link;
mod request;
mod rules;
mod shared;

use std::cmp::Reverse;
use std::sync::{Arc, PoisonError, RwLock};

pub(crate) use guesses::{Mark, Tag};
pub use keys::{Key, Values};
use local::LocalCounters;
use mortise_model::{Device, Invalid, Secret, Span, TenantId, Timestamp};
use request::CountedRequest;
pub use request::RequestTally;
use rules::{Override, Rule};
pub use rules::{ThrottleSettings, addresses_or_ranges};
use shared::SharedCounters;

use crate::Error;
use crate::crypto::sha256;

/// What decides which rules apply to a request.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    /// Below the tenant's issuer.
    pub path: &'a str,
    /// Every method that the request may be acted on with. Empty if a proxy has not named it.
    pub methods: &'a [String],
    /// Rules that apply whatever their paths.
    pub named_rules: &'a [String],
}

/// What the rules look at.
pub struct Hit<'a> {
    pub tenant: &'a TenantId,
    pub target: Target<'a>,
    pub device: &'a Device,
    /// Every account that the request may be about. Each is counted, so naming a second one evades no limit.
    pub accounts: &'a [String],
    /// The same for clients.
    pub clients: &'a [String],
    pub values: &'a Values,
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
    /// Whether it counts by the value of a header or a field.
    is_by_value: bool,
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
            is_by_value: false,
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

    /// The keys that are worth finding out for a request: those of its rules, without the address.
    pub fn keys_needed(&self, target: Target<'_>) -> Vec<Key> {
        let settings = self.settings();
        let mut needed = Vec::new();
        if !settings.enabled {
            return needed;
        }
        for rule in &settings.rules {
            for key in &rule.keys {
                if *key != Key::Ip && !needed.contains(key) && rule.applies(target) {
                    needed.push(key.clone());
                }
            }
        }
        needed
    }

    /// Counts a request, unless a rule refuses it. None if no rule applies.
    pub async fn admit(&self, hit: &Hit<'_>, now: Timestamp) -> Option<Verdict> {
        let counters = self.counters(hit, |rule| {
            let labels = hit.labels(&rule.keys);
            if labels.is_empty() { vec![hit.address_label()] } else { labels }
        });
        self.decide(counters, now).await
    }

    /// Counts an admitted request against one more account.
    pub(crate) async fn admit_account(
        &self,
        tenant: &TenantId,
        request: &CountedRequest,
        device: &Device,
        account: String,
        now: Timestamp,
    ) -> Option<Verdict> {
        let target = Target { path: &request.path, methods: &request.methods, named_rules: &[] };
        let accounts = [account];
        let hit =
            Hit { tenant, target, device, accounts: &accounts, clients: &request.clients, values: &request.values };

        // A request that lacks another of a rule's keys has been counted by its address already.
        let counters = self
            .counters(&hit, |rule| if rule.keys.contains(&Key::Account) { hit.labels(&rule.keys) } else { Vec::new() });
        self.decide(counters, now).await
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

    /// For each rule that covers a request, one counter for each label that it counts the request under.
    fn counters(&self, hit: &Hit<'_>, labels_of: impl Fn(&Rule) -> Vec<String>) -> Vec<Counter> {
        let settings = self.settings();
        let mut counters = Vec::new();
        if !settings.enabled {
            return counters;
        }

        for rule in &settings.rules {
            if !rule.applies(hit.target) {
                continue;
            }

            // Each override has counters of its own, so its index is part of their ids.
            let override_index = rule.overrides.iter().position(|other| other.covers(hit.target.path, hit.device));
            let overriding = match override_index {
                Some(index) => &rule.overrides[index],
                None => &Override::default(),
            };
            if overriding.skip {
                continue;
            }

            for label in labels_of(rule) {
                counters.push(Counter {
                    id: counter_id(&format!("{} {override_index:?} {label}", rule.name)),
                    limit: overriding.limit.unwrap_or(rule.limit),
                    window: overriding.window.unwrap_or(rule.window),
                    block: overriding.block.or(rule.block),
                    counts: !rule.only_failures,
                    only_failures: rule.only_failures,
                    forgives: rule.forgives,
                    is_by_value: rule.keys.iter().any(Key::is_value),
                    mark: None,
                    message: rule.message.clone(),
                });
            }
        }
        counters
    }
}

/// The first half of the name's SHA-256.
fn counter_id(name: &str) -> [u8; 16] {
    let digest = sha256(name.as_bytes());
    std::array::from_fn(|index| digest.as_ref()[index])
}
