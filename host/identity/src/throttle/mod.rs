//! Rate limits by named rules.

mod local;
mod request;
mod rules;
mod shared;

use std::sync::{Arc, PoisonError, RwLock};

use local::LocalCounters;
use mortise_model::{Device, Invalid, Secret, Span, TenantId, Timestamp};
pub use request::RequestTally;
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
    /// Every account that the request may be about. Each is counted, so a decoy gains nothing.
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
    /// False to look without counting.
    counts: bool,
    only_failures: bool,
    message: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Standing {
    remaining: u32,
    /// Until there is more.
    reset: Span,
}

/// How a request stands under the tightest of its rules.
#[derive(Clone)]
pub struct Verdict {
    pub limit: u32,
    pub remaining: u32,
    pub reset: Span,
    pub refusal: Option<Error>,
    counters: Vec<Counter>,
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
        let mut rules = settings.rules.iter().filter(|rule| matches!(rule.key, Key::Account | Key::Client));
        settings.enabled && rules.any(|rule| rule.covers(path) || named_rules.contains(&rule.name))
    }

    /// Counts a request, unless a rule refuses it. None if no rule applies.
    pub async fn admit(&self, hit: &Hit<'_>, now: Timestamp) -> Option<Verdict> {
        self.judge(self.counters(hit, &Key::ALL), now).await
    }

    /// Counts a request that has been admitted for one more account.
    pub(crate) async fn admit_account(
        &self,
        tenant: &TenantId,
        path: &str,
        device: &Device,
        account: String,
        now: Timestamp,
    ) -> Option<Verdict> {
        let hit = Hit { tenant, path, device, accounts: &[account], clients: &[], named_rules: &[] };
        self.judge(self.counters(&hit, &[Key::Account]), now).await
    }

    async fn judge(&self, counters: Vec<Counter>, now: Timestamp) -> Option<Verdict> {
        if counters.is_empty() {
            return None;
        }
        let standings = self.count(&counters, now).await;
        let is_admitted = standings.iter().all(|standing| standing.remaining > 0);
        let afterwards = counters.iter().zip(standings).map(|(counter, standing)| {
            (counter, standing.remaining - u32::from(is_admitted && counter.counts), standing.reset)
        });
        let (tightest, remaining, reset) =
            afterwards.min_by_key(|(_, remaining, reset)| (*remaining, -reset.as_millis()))?;
        let refusal = (!is_admitted).then(|| match tightest.message.clone() {
            Some(message) => Error { text: message.into(), ..Error::too_many(reset) },
            None => Error::too_many(reset),
        });
        Some(Verdict { limit: tightest.limit, remaining, reset, refusal, counters })
    }

    /// Counts an admitted request that turned out to be a wrong guess.
    pub async fn count_failure(&self, verdict: &Verdict, now: Timestamp) {
        let counters = verdict.counters.iter().filter(|counter| counter.only_failures);
        let counters: Vec<_> = counters.map(|counter| Counter { counts: true, ..counter.clone() }).collect();
        if !counters.is_empty() {
            self.count(&counters, now).await;
        }
    }

    /// The local counters always count, so that they are up to date when Redis fails.
    async fn count(&self, counters: &[Counter], now: Timestamp) -> Vec<Standing> {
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
            let applies = rule.covers(hit.path) || hit.named_rules.contains(&rule.name);
            if !applies || !kinds.contains(&rule.key) {
                continue;
            }
            let place = rule.overrides.iter().position(|other| other.covers(hit.path, hit.device));
            let overriding = place.map(|place| &rule.overrides[place]);
            if overriding.is_some_and(|other| other.skip) {
                continue;
            }
            for key in hit.keys(rule.key) {
                counters.push(Counter {
                    id: counter_id(&format!("{} {place:?} {key}", rule.name)),
                    limit: overriding.and_then(|other| other.limit).unwrap_or(rule.limit),
                    window: overriding.and_then(|other| other.window).unwrap_or(rule.window),
                    block: overriding.and_then(|other| other.block).or(rule.block),
                    counts: !rule.only_failures,
                    only_failures: rule.only_failures,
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
        if keys.is_empty() {
            keys.push(format!("ip {}", self.device.network().unwrap_or_default()));
        }
        keys.sort_unstable();
        keys.dedup();
        keys
    }
}

fn counter_id(name: &str) -> [u8; 16] {
    let digest = sha256(name.as_bytes());
    std::array::from_fn(|index| digest.as_ref()[index])
}
