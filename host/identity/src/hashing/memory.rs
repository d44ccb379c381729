//! Argon2's working memory, kept from one hash to the next, since fresh pages would cost a fifth of each hash.

use std::sync::{Mutex, MutexGuard, PoisonError};

use argon2::password_hash::phc;
use argon2::{Algorithm, Argon2, Block, Params, Version};

#[derive(Default)]
pub(super) struct MemoryPool(Mutex<Pool>);

#[derive(Default)]
struct Pool {
    free_buffers: Vec<Vec<Block>>,
    was_used: bool,
}

impl MemoryPool {
    /// Hashes a password with the algorithm, parameters, salt and output length of `template`.
    pub(super) fn argon2(&self, template: &phc::PasswordHash, password: &str) -> Option<phc::Output> {
        let algorithm = Algorithm::try_from(template.algorithm.as_str()).ok()?;
        let version = Version::try_from(template.version?).ok()?;
        let params = Params::try_from(template).ok()?;
        let salt = template.salt.as_ref()?;
        let mut output = vec![0; template.hash.as_ref()?.len()];

        let mut buffer = self.take_buffer(params.block_count());
        let argon2 = Argon2::new(algorithm, version, params);
        let outcome = argon2.hash_password_into_with_memory(password.as_bytes(), salt, &mut output, &mut buffer);
        self.return_buffer(buffer);

        outcome.ok()?;
        phc::Output::new(&output).ok()
    }

    /// Frees the buffers if there has been no hash since the last call.
    pub(super) fn release_if_idle(&self) {
        let mut pool = self.lock();
        if !pool.was_used {
            pool.free_buffers.clear();
        }
        pool.was_used = false;
    }

    fn take_buffer(&self, blocks: usize) -> Vec<Block> {
        let mut buffer = self.lock().free_buffers.pop().unwrap_or_default();
        buffer.resize(blocks, Block::new());
        buffer
    }

    fn return_buffer(&self, buffer: Vec<Block>) {
        let mut pool = self.lock();
        pool.free_buffers.push(buffer);
        pool.was_used = true;
    }

    fn lock(&self) -> MutexGuard<'_, Pool> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
