mod derived;
mod memory;

use std::num::NonZero;
use std::sync::Arc;

use argon2::password_hash::phc;
use argon2::{Algorithm, Params, Version};
use derived::DerivedKey;
use memory::Memory;
use mortise_model::{Invalid, Secret};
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
}

/// An Argon2, bcrypt, PBKDF2 or scrypt hash, whose cost is within bounds.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct PasswordHash(String);

impl PasswordHash {
    /// Accepts a hash made elsewhere. One with an absurd cost would let each guess stall the server.
    pub fn import(hash: &Secret) -> Result<Self, Invalid> {
        let hash = unlabelled(hash.expose().trim());
        let is_affordable = if is_bcrypt(hash) {
            hash.parse::<bcrypt::HashParts>().ok().map(|parts| (4..=15).contains(&parts.get_cost()))
        } else if let Some(derived) = DerivedKey::parse(hash) {
            Some(derived.is_affordable())
        } else {
            argon2_cost(hash).map(|cost| {
                cost.check().is_ok()
                    && cost.memory_kib <= MAX_IMPORTED_ARGON2_KIB
                    && cost.memory_kib * cost.iterations <= MAX_IMPORTED_ARGON2_WORK
            })
        };
        match is_affordable {
            Some(true) => Ok(Self(hash.to_owned())),
            Some(false) => Err(Invalid::new("password_hash", "has a cost that is out of bounds")),
            None => Err(Invalid::new("password_hash", "must be a whole Argon2, bcrypt, PBKDF2 or scrypt hash")),
        }
    }

    fn matches(&self, password: &str, memory: &Memory) -> bool {
        if is_bcrypt(&self.0) {
            bcrypt::verify(password, &self.0).unwrap_or(false)
        } else if let Some(derived) = DerivedKey::parse(&self.0) {
            derived.matches(password.as_bytes())
        } else {
            // Outputs are compared in constant time.
            let is_output = |parsed: phc::PasswordHash| {
                memory.argon2(&parsed, password).is_some_and(|output| Some(output) == parsed.hash)
            };
            phc::PasswordHash::new(&self.0).is_ok_and(is_output)
        }
    }
}

/// Django and Spring Security put the algorithm's name before a hash that has it already.
fn unlabelled(hash: &str) -> &str {
    ["argon2", "bcrypt$", "{argon2}", "{bcrypt}"].iter().find_map(|label| hash.strip_prefix(*label)).unwrap_or(hash)
}

fn is_bcrypt(hash: &str) -> bool {
    ["$2a$", "$2b$", "$2y$"].iter().any(|prefix| hash.starts_with(prefix))
}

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

/// Hashes off the async threads, one for each core at a time, so that memory stays bounded under a flood.
pub(crate) struct Hasher {
    cost: Argon2Cost,
    memory: Arc<Memory>,
    /// What a password is compared with when there is no hash. Nothing matches it.
    decoy: PasswordHash,
    running: Arc<Semaphore>,
    running_or_waiting: Semaphore,
}

impl Hasher {
    pub(crate) fn new(cost: Argon2Cost) -> Result<Self> {
        let Argon2Cost { memory_kib, iterations, parallelism } = cost;
        Params::new(memory_kib, iterations, parallelism, None).map_err(Error::internal)?;
        let threads = std::thread::available_parallelism().map_or(1, NonZero::get);
        let (salt, output) = ("A".repeat(22), "A".repeat(43));
        Ok(Self {
            cost,
            memory: Arc::default(),
            decoy: PasswordHash(format!(
                "$argon2id$v=19$m={memory_kib},t={iterations},p={parallelism}${salt}${output}"
            )),
            running: Arc::new(Semaphore::new(threads)),
            running_or_waiting: Semaphore::new(threads * QUEUE_PER_THREAD),
        })
    }

    pub(crate) async fn hash(&self, password: Secret) -> Result<PasswordHash> {
        let mut new = phc::PasswordHash::new(&self.decoy.0).map_err(Error::internal)?;
        new.salt = Some(phc::Salt::new(&random_bytes::<16>()?).map_err(Error::internal)?);
        let (like, memory) = (new.clone(), self.memory.clone());
        let output = self.run(move || memory.argon2(&like, &normalized(&password))).await?;
        new.hash = Some(output.ok_or_else(|| Error::internal("Argon2 refused its parameters"))?);
        Ok(PasswordHash(new.to_string()))
    }

    pub(crate) fn release_idle_memory(&self) {
        self.memory.release_if_idle();
    }

    /// Without a hash it does the same work, so that an unknown user takes as long as a wrong password.
    pub(crate) async fn verify(&self, hash: Option<PasswordHash>, password: Secret) -> Result<bool> {
        let (hash, memory) = (hash.unwrap_or_else(|| self.decoy.clone()), self.memory.clone());
        self.run(move || {
            let normal = normalized(&password);
            // Another server may have hashed the password just as it was typed.
            hash.matches(&normal, &memory) || (normal != password.expose() && hash.matches(password.expose(), &memory))
        })
        .await
    }

    pub(crate) fn is_outdated(&self, hash: &PasswordHash) -> bool {
        !hash.0.starts_with("$argon2id$v=19$") || argon2_cost(&hash.0) != Some(self.cost)
    }

    async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let _place = self.running_or_waiting.try_acquire().map_err(|_| Error::busy())?;
        let turn = self.running.clone().acquire_owned().await.map_err(Error::internal)?;
        // The turn moves along, since the hash runs to its end even if the request is cancelled.
        let hashing = tokio::task::spawn_blocking(move || (work(), turn).0);
        hashing.await.map_err(Error::internal)
    }
}

#[cfg(test)]
mod tests;
