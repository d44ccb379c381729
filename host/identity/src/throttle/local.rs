//! Counters in this node's memory: a log of hits, so that capacity returns as each one expires.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use mortise_model::Timestamp;

use super::{Allowance, Counter, Mark};

/// Past this many keys in one cache, those unused for longest are forgotten.
const MAX_KEYS: u64 = 100_000;
/// Under a higher limit, hits that are close in time share an entry, and expire with the last of them.
const EXACT_UP_TO: u32 = 64;

#[derive(Default)]
struct Log {
    /// Oldest first.
    entries: VecDeque<Entry>,
    total: u32,
    blocked_until: Option<Timestamp>,
}

struct Entry {
    last_hit_at: Timestamp,
    hits: u32,
    /// A marked hit shares its entry with no other.
    mark: Option<Mark>,
}

impl Log {
    /// What is left now. If nothing is, this starts the counter's block.
    fn allowance(&mut self, counter: &Counter, now: Timestamp) -> Allowance {
        self.forget_expired(counter, now);

        let remaining = counter.limit.saturating_sub(self.total);
        let reset = match self.entries.front() {
            Some(oldest) => now.until(oldest.last_hit_at + counter.window),
            None => counter.window,
        };
        if remaining == 0 && self.blocked_until.is_none() {
            self.blocked_until = counter.block.map(|block| now + block);
        }

        match self.blocked_until {
            None => Allowance { remaining, reset },
            Some(until) if remaining == 0 => Allowance { remaining: 0, reset: now.until(until).max(reset) },
            Some(until) => Allowance { remaining: 0, reset: now.until(until) },
        }
    }

    fn forget_expired(&mut self, counter: &Counter, now: Timestamp) {
        while let Some(expired) = self.entries.pop_front_if(|entry| entry.last_hit_at + counter.window <= now) {
            self.total -= expired.hits;
        }
        if self.blocked_until.is_some_and(|until| until <= now) {
            self.blocked_until = None;
        }
    }

    fn hit(&mut self, counter: &Counter, now: Timestamp) {
        if counter.limit > EXACT_UP_TO
            && counter.mark.is_none()
            && let Some(newest) = self.entries.back_mut()
            && newest.mark.is_none()
            && time_slot(counter, newest.last_hit_at) == time_slot(counter, now)
        {
            newest.last_hit_at = now;
            newest.hits += 1;
        } else {
            self.entries.push_back(Entry { last_hit_at: now, hits: 1, mark: counter.mark });
        }
        self.total += 1;
    }

    fn forgive(&mut self, corrected: Mark) {
        self.entries.retain(|entry| entry.mark.is_none_or(|mark| mark.account != corrected.account));

        let has_its_password = |entry: &Entry| entry.mark.is_some_and(|mark| mark.password == corrected.password);
        if corrected.password.is_some()
            && let Some(newest) = self.entries.iter().rposition(has_its_password)
        {
            self.entries.remove(newest);
        }
        self.total = self.entries.iter().map(|entry| entry.hits).sum();
    }
}

/// Numbers the slots of time, of which a window has [`EXACT_UP_TO`].
fn time_slot(counter: &Counter, at: Timestamp) -> i64 {
    let slot_millis = (counter.window.as_millis() / i64::from(EXACT_UP_TO)).max(1);
    at.as_millis() / slot_millis
}

type Logs = Cache<[u8; 16], Arc<Mutex<Log>>>;

pub(super) struct LocalCounters {
    /// Kept apart, so that made-up values of a header or a field cannot push out the counts against guessing.
    by_value: Logs,
    others: Logs,
}

impl LocalCounters {
    pub(super) fn new() -> Self {
        let logs =
            || -> Logs { Cache::builder().max_capacity(MAX_KEYS).eviction_policy(EvictionPolicy::lru()).build() };
        Self { by_value: logs(), others: logs() }
    }

    fn logs_for(&self, counter: &Counter) -> &Logs {
        if counter.is_by_value { &self.by_value } else { &self.others }
    }

    /// Returns each counter's allowance before this request. They count the request only if all of them admit it.
    pub(super) fn hit(&self, counters: &[Counter], now: Timestamp) -> Vec<Allowance> {
        // A refused request gets no new key. Otherwise a sender over one limit could still push out other counts.
        let needs_new_key = |counter: &Counter| counter.counts && !self.logs_for(counter).contains_key(&counter.id);
        if counters.len() > 1 && counters.iter().any(needs_new_key) {
            let allowances: Vec<_> = counters.iter().map(|counter| self.peek(counter, now)).collect();
            if !allowances.iter().all(Allowance::admits) {
                return allowances;
            }
        }

        let logs: Vec<_> = counters.iter().map(|counter| self.log_of(counter)).collect();
        // Counters come in the order of their rules, so two requests cannot deadlock.
        let mut logs: Vec<_> = logs.iter().map(|log| log.lock().unwrap_or_else(PoisonError::into_inner)).collect();

        let mut allowances = Vec::with_capacity(counters.len());
        for (log, counter) in logs.iter_mut().zip(counters) {
            allowances.push(log.allowance(counter, now));
        }

        if allowances.iter().all(Allowance::admits) {
            for (log, counter) in logs.iter_mut().zip(counters) {
                if counter.counts {
                    log.hit(counter, now);
                }
            }
        }
        allowances
    }

    fn peek(&self, counter: &Counter, now: Timestamp) -> Allowance {
        let log = self.logs_for(counter).get(&counter.id).unwrap_or_default();
        log.lock().unwrap_or_else(PoisonError::into_inner).allowance(counter, now)
    }

    /// A counter that is only read gets no key, so that requests which count nowhere cannot crowd out those that do.
    fn log_of(&self, counter: &Counter) -> Arc<Mutex<Log>> {
        if counter.counts {
            self.logs_for(counter).get_with(counter.id, Arc::default)
        } else {
            self.logs_for(counter).get(&counter.id).unwrap_or_default()
        }
    }

    /// Removes every hit with the mark's account, and the newest other one with its password.
    pub(super) fn forgive(&self, counters: &[Counter], corrected: Mark) {
        for counter in counters {
            if let Some(log) = self.logs_for(counter).get(&counter.id) {
                log.lock().unwrap_or_else(PoisonError::into_inner).forgive(corrected);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use mortise_model::Span;

    use super::*;

    fn counter(id: u32, limit: u32, window: Span) -> Counter {
        let mut bytes = [0; 16];
        bytes[..4].copy_from_slice(&id.to_le_bytes());
        Counter { counts: true, ..Counter::new(bytes, limit, window) }
    }

    fn at(second: i64) -> Timestamp {
        Timestamp::from_secs(second)
    }

    #[test]
    fn capacity_returns_as_old_hits_expire() {
        let local = LocalCounters::new();
        let rule = [counter(1, 10, Span::secs(10))];
        for second in 0..30 {
            assert!(local.hit(&rule, at(second))[0].remaining > 0);
        }
        assert_eq!(local.hit(&rule, at(29))[0], Allowance { remaining: 0, reset: Span::secs(1) });
    }

    #[test]
    fn a_refused_request_counts_nowhere() {
        let local = LocalCounters::new();
        let rules = [counter(1, 1, Span::secs(1)), counter(2, 5, Span::minutes(1))];
        for _ in 0..4 {
            local.hit(&rules, at(0));
        }
        assert_eq!(local.hit(&rules, at(1))[1].remaining, 4);
    }

    #[test]
    fn made_up_values_get_keys_only_while_admitted_and_apart_from_the_others() {
        let local = LocalCounters::new();
        for id in 1..100 {
            let by_value = Counter { is_by_value: true, ..counter(id, 1, Span::secs(1)) };
            local.hit(&[by_value, counter(0, 3, Span::secs(1))], at(0));
        }
        assert_eq!(local.by_value.iter().count(), 3);
        assert_eq!(local.others.iter().count(), 1);
    }

    #[test]
    fn a_block_outlasts_the_window() {
        let local = LocalCounters::new();
        let rule = [Counter { block: Some(Span::secs(60)), ..counter(1, 1, Span::secs(1)) }];
        local.hit(&rule, at(0));
        local.hit(&rule, at(0));
        assert_eq!(local.hit(&rule, at(20))[0], Allowance { remaining: 0, reset: Span::secs(40) });
        assert_eq!(local.hit(&rule, at(60))[0].remaining, 1);
    }

    #[test]
    fn neither_keys_nor_hits_pile_up() {
        let local = LocalCounters::new();
        for id in 0..1_000_000 {
            local.hit(&[counter(id, 1, Span::secs(1))], at(0));
        }
        local.others.run_pending_tasks();
        assert!(local.others.entry_count() <= MAX_KEYS);

        let mut log = Log::default();
        let busy = counter(0, 1_000_000, Span::minutes(1));
        for millis in 0..60_000 {
            log.hit(&busy, Timestamp::from_millis(millis));
        }
        assert!(log.entries.len() <= 66);
    }
}
