//! Password hashes, and the policy for new passwords.

mod derived;
mod memory;
mod policy;

use std::num::NonZero;
use std::ops::RangeInclusive;
use std::sync::Arc;

use argon2::password_hash::phc;
use argon2::{Algorithm, Params, Version};
use derived::DerivedKey;
use memory::MemoryPool;
use mortise_model::{Invalid, Secret};
pub use policy::broken_rules;
pub use policy::check_policy;
pub use policy::rules_in_advance;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;

use crate::crypto::random_bytes;
use crate::{Error, Result};

/// Hashes that may wait for each thread: about five seconds' work at the default cost.
const QUEUE_PER_THREAD: usize = 256;
/// Memory times iterations, in KiB: that of libsodium's moderate preset, and a little more.
const MAX_IMPORTED_ARGON2_WORK: u32 = 1024 * 1024;
const MAX_IMPORTED_ARGON2_KIB: u32 = 256 * 1024;
const IMPORTED_BCRYPT_COSTS: RangeInclusive<u32> = 4..=15;

/// The cost of new password hashes.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Argon2Cost {
    pub memory_kib: u32,
    pub iterations: u32,
    pub parallelism: u32,
}

impl Default for Argon2Cost {
    fn default() -> Self {
        Self { memory_kib: 19 * 1024, iterations: 2, parallelism: 1 }
    }
}

impl Argon2Cost {
    pub fn check(&self) -> Result<(), Invalid> {
        Invalid::unless((1..=16).contains(&self.parallelism), "parallelism", "must be 1 to 16")?;
        Invalid::unless((1..=32).contains(&self.iterations), "iterations", "must be 1 to 32")?;
        let memory = 8 * self.parallelism..=1024 * 1024;
        Invalid::unless(memory.contains(&self.memory_kib), "memory_kib", "must be from 8 for each lane up to 1048576")
    }

    fn is_affordable(&self) -> bool {
        self.check().is_ok()
            && self.memory_kib <= MAX_IMPORTED_ARGON2_KIB
            && self.memory_kib * self.iterations <= MAX_IMPORTED_ARGON2_WORK
    }
}

/// An Argon2, bcrypt, PBKDF2 or scrypt hash, whose cost is within bounds.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct PasswordHash(String);

impl PasswordHash {
    /// Accepts a hash made elsewhere. One with an absurd cost would let each guess stall the server.
    pub fn import(hash: &Secret) -> Result<Self, Invalid> {
        let hash = strip_label(hash.expose().trim());

        let is_affordable = if is_bcrypt(hash) {
            let parts: bcrypt::HashParts = hash.parse().map_err(|_| malformed_hash())?;
            IMPORTED_BCRYPT_COSTS.contains(&parts.get_cost())
        } else if let Some(derived) = DerivedKey::parse(hash) {
            derived.is_affordable()
        } else {
            argon2_cost(hash).ok_or_else(malformed_hash)?.is_affordable()
        };
        if !is_affordable {
            return Err(Invalid::new("password_hash", "has a cost that is out of bounds"));
        }
        Ok(Self(hash.to_owned()))
    }

    fn matches(&self, password: &str, memory: &MemoryPool) -> bool {
        if is_bcrypt(&self.0) {
            return bcrypt::verify(password, &self.0).unwrap_or(false);
        }
        if let Some(derived) = DerivedKey::parse(&self.0) {
            return derived.matches(password.as_bytes());
        }

        let Ok(parsed) = phc::PasswordHash::new(&self.0) else { return false };
        let Some(output) = memory.argon2(&parsed, password) else { return false };
        // `Output` compares in constant time.
        Some(output) == parsed.hash
    }
}

fn malformed_hash() -> Invalid {
    Invalid::new("password_hash", "must be a whole Argon2, bcrypt, PBKDF2 or scrypt hash")
}

/// Django and Spring Security put the algorithm's name before a hash that has it already.
fn strip_label(hash: &str) -> &str {
    ["argon2", "bcrypt$", "{argon2}", "{bcrypt}"].iter().find_map(|label| hash.strip_prefix(*label)).unwrap_or(hash)
}

fn is_bcrypt(hash: &str) -> bool {
    ["$2a$", "$2b$", "$2y$"].iter().any(|prefix| hash.starts_with(prefix))
}

/// `None` unless it is a whole Argon2 hash of a known variant and version.
fn argon2_cost(hash: &str) -> Option<Argon2Cost> {
    let parsed = phc::PasswordHash::new(hash).ok().filter(|parsed| parsed.hash.is_some())?;
    Algorithm::try_from(parsed.algorithm.as_str()).ok()?;
    Version::try_from(parsed.version?).ok()?;
    let params = Params::try_from(&parsed).ok()?;
    Some(Argon2Cost { memory_kib: params.m_cost(), iterations: params.t_cost(), parallelism: params.p_cost() })
}

/// NIST SP 800-63B §5.1.1.2: the same password typed on another keyboard must still match.
fn normalized(password: &Secret) -> String {
    password.expose().nfkc().collect()
}

/// Hashes off the async threads, at most one password for each core at a time, so that memory stays bounded under
/// a flood.
pub struct Hasher {
    cost: Argon2Cost,
    memory: Arc<MemoryPool>,
    /// What a password is compared with when there is no hash. Nothing matches it.
    decoy: PasswordHash,
    running: Arc<Semaphore>,
    running_or_waiting: Semaphore,
}

impl Hasher {
    pub(crate) fn new(cost: Argon2Cost) -> Result<Self> {
        let Argon2Cost { memory_kib, iterations, parallelism } = cost;
        Params::new(memory_kib, iterations, parallelism, None).map_err(Error::internal)?;

        // 16 and 32 zero bytes, in base64.
        let salt = "A".repeat(22);
        let output = "A".repeat(43);
        let decoy = format!("$argon2id$v=19$m={memory_kib},t={iterations},p={parallelism}${salt}${output}");

        let threads = std::thread::available_parallelism().map_or(1, NonZero::get);
        Ok(Self {
            cost,
            memory: Arc::default(),
            decoy: PasswordHash(decoy),
            running: Arc::new(Semaphore::new(threads)),
            running_or_waiting: Semaphore::new(threads * QUEUE_PER_THREAD),
        })
    }

    pub async fn hash(&self, password: Secret) -> Result<PasswordHash> {
        // The decoy has the algorithm, the cost and the output length of a new hash.
        let mut hash = phc::PasswordHash::new(&self.decoy.0).map_err(Error::internal)?;
        hash.salt = Some(phc::Salt::new(&random_bytes::<16>()?).map_err(Error::internal)?);

        let template = hash.clone();
        let output = self.run(move |memory| memory.argon2(&template, &normalized(&password))).await?;
        hash.hash = Some(output.ok_or_else(|| Error::internal("Argon2 refused its parameters"))?);
        Ok(PasswordHash(hash.to_string()))
    }

    /// Without a hash it does the same work, so that an unknown user takes as long as a wrong password.
    pub async fn verify(&self, hash: Option<PasswordHash>, password: Secret) -> Result<bool> {
        let hash = hash.unwrap_or_else(|| self.decoy.clone());
        self.run(move |memory| {
            let normalized = normalized(&password);
            if hash.matches(&normalized, memory) {
                return true;
            }
            // An imported hash may be of the password as it was typed.
            normalized != password.expose() && hash.matches(password.expose(), memory)
        })
        .await
    }

    /// Whether a hash has another algorithm or cost than a new one would have.
    pub(crate) fn is_outdated(&self, hash: &PasswordHash) -> bool {
        !hash.0.starts_with("$argon2id$v=19$") || argon2_cost(&hash.0) != Some(self.cost)
    }

    pub(crate) fn release_idle_memory(&self) {
        self.memory.release_if_idle();
    }

    async fn run<T: Send + 'static>(&self, work: impl FnOnce(&MemoryPool) -> T + Send + 'static) -> Result<T> {
        let _queue_permit = self.running_or_waiting.try_acquire().map_err(|_| Error::busy())?;
        let thread_permit = self.running.clone().acquire_owned().await.map_err(Error::internal)?;

        let memory = self.memory.clone();
        let task = tokio::task::spawn_blocking(move || {
            // The task holds the permit, because it runs to its end even if the request is cancelled.
            let _thread_permit = thread_permit;
            work(&memory)
        });
        task.await.map_err(Error::internal)
    }
}

#[cfg(test)]
mod tests;
