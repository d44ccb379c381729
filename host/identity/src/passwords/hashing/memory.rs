//! Argon2's working memory, kept from one hash to the next, since fresh pages would cost a fifth of each hash.

use std::sync::{Mutex, MutexGuard, PoisonError};

use argon2::password_hash::phc;
use argon2::{Algorithm, Argon2, Block, Params, Version};

#[derive(Default)]
pub(super) struct Memory(Mutex<Spare>);

#[derive(Default)]
struct Spare {
    areas: Vec<Vec<Block>>,
    was_used: bool,
}

impl Memory {
    /// The output for a password under a hash's algorithm, parameters and salt.
    pub(super) fn argon2(&self, like: &phc::PasswordHash, password: &str) -> Option<phc::Output> {
        let (algorithm, version) =
            (Algorithm::try_from(like.algorithm.as_str()).ok()?, Version::try_from(like.version?).ok()?);
        let (params, salt) = (Params::try_from(like).ok()?, like.salt.as_ref()?);
        let mut output = vec![0; like.hash.as_ref()?.len()];
        let mut area = self.spare().areas.pop().unwrap_or_default();
        area.resize(params.block_count(), Block::new());
        let hashed = Argon2::new(algorithm, version, params).hash_password_into_with_memory(
            password.as_bytes(),
            salt,
            &mut output,
            &mut area,
        );
        let mut spare = self.spare();
        spare.areas.push(area);
        spare.was_used = true;
        hashed.ok().and(phc::Output::new(&output).ok())
    }

    /// Gives the memory back if there has been no hash since the last call.
    pub(super) fn release_if_idle(&self) {
        let mut spare = self.spare();
        if !std::mem::take(&mut spare.was_used) {
            spare.areas.clear();
        }
    }

    fn spare(&self) -> MutexGuard<'_, Spare> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
