use std::num::NonZero;
use std::sync::Arc;

use argon2::password_hash::{PasswordHasher, PasswordVerifier, phc};
use argon2::{Algorithm, Argon2, Params, Version};
use mortise_model::{Invalid, Secret};
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;

use crate::crypto::random_bytes;
use crate::{Error, Result};

/// Hashes that may wait for each thread: about five seconds' work at the default cost.
const QUEUE_PER_THREAD: usize = 256;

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

/// A hash in the PHC or the bcrypt format, whose cost is within bounds.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct PasswordHash(String);

impl PasswordHash {
    /// Accepts a hash made elsewhere. One with an absurd cost would let each guess stall the server.
    pub fn import(hash: &Secret) -> Result<Self, Invalid> {
        let hash = hash.expose().trim();
        let is_affordable = if is_bcrypt(hash) {
            hash.parse::<bcrypt::HashParts>().ok().map(|parts| (4..=15).contains(&parts.get_cost()))
        } else {
            argon2_cost(hash).map(|cost| cost.check().is_ok())
        };
        match is_affordable {
            Some(true) => Ok(Self(hash.to_owned())),
            Some(false) => Err(Invalid::new("password_hash", "has a cost that is out of bounds")),
            None => Err(Invalid::new("password_hash", "must be an Argon2 or a bcrypt hash")),
        }
    }

    fn matches(&self, password: &str) -> bool {
        if is_bcrypt(&self.0) {
            bcrypt::verify(password, &self.0).unwrap_or(false)
        } else {
            Argon2::default().verify_password(password.as_bytes(), self.0.as_str()).is_ok()
        }
    }
}

fn is_bcrypt(hash: &str) -> bool {
    ["$2a$", "$2b$", "$2y$"].iter().any(|prefix| hash.starts_with(prefix))
}

fn argon2_cost(hash: &str) -> Option<Argon2Cost> {
    let parsed = phc::PasswordHash::new(hash).ok().filter(|parsed| parsed.hash.is_some())?;
    Algorithm::try_from(parsed.algorithm.as_str()).ok()?;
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
    argon2: Argon2<'static>,
    /// What a password is compared with when there is no hash. Nothing matches it.
    decoy: PasswordHash,
    running: Arc<Semaphore>,
    running_or_waiting: Semaphore,
}

impl Hasher {
    pub(crate) fn new(cost: Argon2Cost) -> Result<Self> {
        let Argon2Cost { memory_kib, iterations, parallelism } = cost;
        let params = Params::new(memory_kib, iterations, parallelism, None).map_err(Error::internal)?;
        let threads = std::thread::available_parallelism().map_or(1, NonZero::get);
        let (salt, output) = ("A".repeat(22), "A".repeat(43));
        Ok(Self {
            cost,
            argon2: Argon2::new(Algorithm::Argon2id, Version::V0x13, params),
            decoy: PasswordHash(format!(
                "$argon2id$v=19$m={memory_kib},t={iterations},p={parallelism}${salt}${output}"
            )),
            running: Arc::new(Semaphore::new(threads)),
            running_or_waiting: Semaphore::new(threads * QUEUE_PER_THREAD),
        })
    }

    pub(crate) async fn hash(&self, password: Secret) -> Result<PasswordHash> {
        let (argon2, salt) = (self.argon2.clone(), random_bytes::<16>()?);
        let hash = self.run(move || argon2.hash_password_with_salt(normalized(&password).as_bytes(), &salt)).await?;
        Ok(PasswordHash(hash.map_err(Error::internal)?.to_string()))
    }

    /// Without a hash it does the same work, so that an unknown user takes as long as a wrong password.
    pub(crate) async fn verify(&self, hash: Option<PasswordHash>, password: Secret) -> Result<bool> {
        let hash = hash.unwrap_or_else(|| self.decoy.clone());
        self.run(move || {
            let normal = normalized(&password);
            // Another server may have hashed the password just as it was typed.
            hash.matches(&normal) || (normal != password.expose() && hash.matches(password.expose()))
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
mod tests {
    use super::*;

    fn secret(text: &str) -> Secret {
        text.to_owned().into()
    }

    fn hasher() -> Hasher {
        Hasher::new(Argon2Cost { memory_kib: 64, iterations: 1, parallelism: 1 }).unwrap()
    }

    #[tokio::test]
    async fn a_password_matches_however_its_accents_were_typed() {
        let hasher = hasher();
        let hash = hasher.hash(secret("caf\u{e9} au lait")).await.unwrap();
        assert!(!hasher.is_outdated(&hash));
        assert!(hasher.verify(Some(hash.clone()), secret("cafe\u{301} au lait")).await.unwrap());
        assert!(!hasher.verify(Some(hash), secret("cafe au lait")).await.unwrap());
    }

    #[tokio::test]
    async fn the_decoy_costs_as_much_as_a_real_hash_and_never_matches() {
        let hasher = hasher();
        assert_eq!(argon2_cost(&hasher.decoy.0), Some(hasher.cost));
        assert!(!hasher.verify(None, secret("")).await.unwrap());
    }

    #[tokio::test]
    async fn every_bcrypt_prefix_verifies_and_is_outdated() {
        let made = bcrypt::hash_with_salt("old password", 4, [7; 16]).unwrap().to_string();
        for prefix in ["$2a$", "$2b$", "$2y$"] {
            let hash = PasswordHash::import(&secret(&format!("{prefix}{}", &made[4..]))).ok().unwrap();
            assert!(hasher().is_outdated(&hash));
            assert!(hasher().verify(Some(hash), secret("old password")).await.unwrap());
        }
    }

    #[test]
    fn an_absurd_cost_is_refused() {
        let tail = "$AAAAAAAAAAAAAAAAAAAAAA$AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";
        let refusal = PasswordHash::import(&secret(&format!("$argon2id$v=19$m=99999999,t=2,p=1{tail}"))).err().unwrap();
        assert!(refusal.problem.contains("cost"));
        assert!(PasswordHash::import(&secret("5f4dcc3b5aa765d61d8327deb882cf99")).is_err());
    }
}
