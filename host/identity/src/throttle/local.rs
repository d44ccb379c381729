//! Counters in this node's memory: a log of hits, so that capacity returns as each one expires.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use mortise_model::Timestamp;

use super::{Counter, Standing};

/// Past this many keys, those unused for longest are forgotten.
const KEYS: u64 = 100_000;
/// Under a higher limit, hits that are close in time share an entry, and expire with the last of them.
const EXACT_UP_TO: u32 = 64;

#[derive(Default)]
struct Log {
    hits: VecDeque<(Timestamp, u32)>,
    total: u32,
    blocked_until: Option<Timestamp>,
}

impl Log {
    fn standing(&mut self, counter: &Counter, now: Timestamp) -> Standing {
        while let Some((_, count)) = self.hits.pop_front_if(|(at, _)| *at + counter.window <= now) {
            self.total -= count;
        }
        let reset = self.hits.front().map_or(counter.window, |(at, _)| now.until(*at + counter.window));
        let remaining = counter.limit.saturating_sub(self.total);
        self.blocked_until.take_if(|until| *until <= now);
        if remaining == 0 && self.blocked_until.is_none() {
            self.blocked_until = counter.block.map(|block| now + block);
        }
        match self.blocked_until.map(|until| now.until(until)) {
            Some(wait) => Standing { remaining: 0, reset: if remaining == 0 { wait.max(reset) } else { wait } },
            None => Standing { remaining, reset },
        }
    }

    fn hit(&mut self, counter: &Counter, now: Timestamp) {
        let slot = |at: Timestamp| at.as_millis() / (counter.window.as_millis() / i64::from(EXACT_UP_TO)).max(1);
        match self.hits.back_mut() {
            Some((at, count)) if counter.limit > EXACT_UP_TO && slot(*at) == slot(now) => {
                (*at, *count) = (now, *count + 1)
            }
            _ => self.hits.push_back((now, 1)),
        }
        self.total += 1;
    }
}

pub(super) struct LocalCounters(Cache<[u8; 16], Arc<Mutex<Log>>>);

impl LocalCounters {
    pub(super) fn new() -> Self {
        Self(Cache::builder().max_capacity(KEYS).eviction_policy(EvictionPolicy::lru()).build())
    }

    /// How each counter stood before. They count the request only if all of them admit it.
    pub(super) fn hit(&self, counters: &[Counter], now: Timestamp) -> Vec<Standing> {
        let logs: Vec<_> = counters.iter().map(|counter| self.0.get_with(counter.id, Arc::default)).collect();
        // Counters come in the order of their rules, so two requests cannot wait for each other.
        let mut logs: Vec<_> = logs.iter().map(|log| log.lock().unwrap_or_else(PoisonError::into_inner)).collect();
        let standings: Vec<_> =
            logs.iter_mut().zip(counters).map(|(log, counter)| log.standing(counter, now)).collect();
        if standings.iter().all(|standing| standing.remaining > 0) {
            logs.iter_mut()
                .zip(counters)
                .filter(|(_, counter)| counter.counts)
                .for_each(|(log, counter)| log.hit(counter, now));
        }
        standings
    }
}

#[cfg(test)]
mod tests {
    use mortise_model::Span;

    use super::*;

    fn counter(id: u32, limit: u32, window: Span) -> Counter {
        let mut bytes = [0; 16];
        bytes[..4].copy_from_slice(&id.to_le_bytes());
        Counter { id: bytes, limit, window, block: None, counts: true, only_failures: false, message: None }
    }

    fn at(second: i64) -> Timestamp {
        Timestamp::from_secs(second)
    }

    #[test]
    fn capacity_returns_as_old_hits_expire() {
        let (local, rule) = (LocalCounters::new(), [counter(1, 10, Span::secs(10))]);
        assert!((0..30).all(|second| local.hit(&rule, at(second))[0].remaining > 0));
        assert_eq!(local.hit(&rule, at(29))[0], Standing { remaining: 0, reset: Span::secs(1) });
    }

    #[test]
    fn a_refused_request_counts_nowhere() {
        let (local, rules) = (LocalCounters::new(), [counter(1, 1, Span::secs(1)), counter(2, 5, Span::minutes(1))]);
        (0..4).for_each(|_| drop(local.hit(&rules, at(0))));
        assert_eq!(local.hit(&rules, at(1))[1].remaining, 4);
    }

    #[test]
    fn a_block_outlasts_the_window() {
        let (local, rule) =
            (LocalCounters::new(), [Counter { block: Some(Span::secs(60)), ..counter(1, 1, Span::secs(1)) }]);
        (0..2).for_each(|_| drop(local.hit(&rule, at(0))));
        assert_eq!(local.hit(&rule, at(20))[0], Standing { remaining: 0, reset: Span::secs(40) });
        assert_eq!(local.hit(&rule, at(60))[0].remaining, 1);
    }

    #[test]
    fn neither_keys_nor_hits_pile_up() {
        let local = LocalCounters::new();
        (0..1_000_000).for_each(|id| drop(local.hit(&[counter(id, 1, Span::secs(1))], at(0))));
        local.0.run_pending_tasks();
        assert!(local.0.entry_count() <= KEYS);

        let (mut log, busy) = (Log::default(), counter(0, 1_000_000, Span::minutes(1)));
        (0..60_000).for_each(|millis| log.hit(&busy, Timestamp::from_millis(millis)));
        assert!(log.hits.len() <= 66);
    }
}
