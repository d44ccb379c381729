//! Values and counters that expire by the stand-in's clock.

use std::collections::BTreeMap;

use crate::{Error, Result};

const MAX_KEY_BYTES: usize = 512;
const MAX_VALUE_BYTES: usize = 64 * 1024;

struct Entry<T> {
    value: T,
    expires_at: u64,
}

type Table<T> = BTreeMap<String, Entry<T>>;

#[derive(Default)]
pub(super) struct Store {
    values: Table<Vec<u8>>,
    counters: Table<i64>,
    hits: Table<i64>,
}

impl Store {
    pub fn get(&mut self, key: &str, now: u64) -> Option<Vec<u8>> {
        unexpired(&mut self.values, key, now).get(key).map(|entry| entry.value.clone())
    }

    pub fn set(&mut self, key: &str, value: &[u8], ttl_seconds: u32, now: u64) {
        assert!(value.len() <= MAX_VALUE_BYTES, "a value may have at most {MAX_VALUE_BYTES} bytes");
        let entry = Entry { value: value.to_vec(), expires_at: now + u64::from(ttl_seconds) };
        unexpired(&mut self.values, key, now).insert(key.to_owned(), entry);
    }

    pub fn take(&mut self, key: &str, now: u64) -> Option<Vec<u8>> {
        unexpired(&mut self.values, key, now).remove(key).map(|entry| entry.value)
    }

    pub fn increment(&mut self, key: &str, by: i32, ttl_seconds: u32, now: u64) -> i64 {
        let counter = counter(&mut self.counters, key, ttl_seconds, now);
        counter.value += i64::from(by);
        counter.value
    }

    pub fn hit(&mut self, key: &str, limit: u32, window_seconds: u32, now: u64) -> Result<()> {
        let hits = counter(&mut self.hits, key, window_seconds, now);
        hits.value += 1;
        if hits.value > i64::from(limit) {
            return Err(Error::RetryAfter(u32::try_from(hits.expires_at - now).unwrap_or(window_seconds)));
        }
        Ok(())
    }
}

/// Drops a table's expired entries and returns it. Panics at a key that the server would not accept.
fn unexpired<'a, T>(table: &'a mut Table<T>, key: &str, now: u64) -> &'a mut Table<T> {
    assert!(key.len() <= MAX_KEY_BYTES, "a key may have at most {MAX_KEY_BYTES} bytes");
    table.retain(|_, entry| entry.expires_at > now);
    table
}

fn counter<'a>(table: &'a mut Table<i64>, key: &str, ttl_seconds: u32, now: u64) -> &'a mut Entry<i64> {
    unexpired(table, key, now)
        .entry(key.to_owned())
        .or_insert(Entry { value: 0, expires_at: now + u64::from(ttl_seconds) })
}
