//! Rate limits by named rules.

mod local;
mod rules;
mod shared;

use std::sync::{Arc, PoisonError, RwLock};

use local::LocalCounters;
use mortise_model::{Device, Invalid, Secret, Span, TenantId, Timestamp};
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
    pub account: Option<&'a str>,
    pub client: Option<&'a str>,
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
        let counters = self.counters(hit);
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

    fn counters(&self, hit: &Hit<'_>) -> Vec<Counter> {
        let settings = self.settings();
        let rules = settings.rules.iter().filter(|rule| rule.covers(hit.path) || hit.named_rules.contains(&rule.name));
        let counters = rules.filter(|_| settings.enabled).filter_map(|rule| {
            let (place, other) =
                rule.overrides.iter().enumerate().find(|(_, other)| other.covers(hit.path, hit.device)).unzip();
            if other.is_some_and(|other| other.skip) {
                return None;
            }
            let key = match (rule.key, hit.account, hit.client) {
                (Key::Tenant, ..) => format!("tenant {}", hit.tenant),
                (Key::Account, Some(account), _) => format!("account {} {account}", hit.tenant),
                (Key::Client, _, Some(client)) => format!("client {} {client}", hit.tenant),
                _ => format!("ip {}", hit.device.network().unwrap_or_default()),
            };
            Some(Counter {
                id: *sha256(format!("{} {place:?} {key}", rule.name).as_bytes()).as_ref().first_chunk()?,
                limit: other.and_then(|other| other.limit).unwrap_or(rule.limit),
                window: other.and_then(|other| other.window).unwrap_or(rule.window),
                block: other.and_then(|other| other.block).or(rule.block),
                counts: !rule.only_failures,
                only_failures: rule.only_failures,
                message: rule.message.clone(),
            })
        });
        counters.collect()
    }
}
