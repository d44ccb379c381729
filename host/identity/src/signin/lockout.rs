//! Slows guessing at one account, whatever the door.
//!
//! Strangers share one count, and each network from which the owner has signed in has its own, so a stranger cannot
//! lock the owner out. A name that is no account is counted just the same.
//!
//! Guesses sent at once gain nothing. Where the account is known beforehand they take turns, and none is tried while
//! it is locked. In any case the lock is looked at after a guess has been tried, and withholds the verdict.

use std::sync::Arc;
use std::time::Duration;

use moka::sync::Cache;
use mortise_model::{Device, Digest, Span, login_key};
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::{Error, Result, Tenant, Visitor};

const FORGET_AFTER: Span = Span::days(1);
const STRANGERS: &str = "";
/// Behind a provider that hangs, those who wait for a turn would otherwise use up the node's places for requests.
const LONGEST_WAIT: Duration = Duration::from_secs(20);

/// The right to try a guess and count it before the next one at that account is tried on this node.
pub(crate) type Turn = OwnedMutexGuard<()>;

/// A queue for each count.
pub(crate) struct Guessers(Cache<(Digest, String), Arc<Mutex<()>>>);

impl Default for Guessers {
    fn default() -> Self {
        let far_longer_than_any_turn = Duration::from_secs(600);
        Self(Cache::builder().time_to_idle(far_longer_than_any_turn).build())
    }
}

impl Tenant {
    pub(crate) fn lockout_key(&self, instance: &str, account: &str) -> Digest {
        self.pseudonym("lockout", &format!("{instance}/{}", login_key(account)))
    }

    async fn bucket(&self, instance: &str, subject: &str, device: &Device) -> Result<(Digest, String)> {
        let network = device.network().unwrap_or_default();
        let is_known = self.read().is_known_network(instance, subject, &network).await?;
        Ok((self.lockout_key(instance, subject), if is_known { network } else { STRANGERS.to_owned() }))
    }

    /// Fails while the account is locked.
    pub(crate) async fn turn_to_guess(&self, instance: &str, subject: &str, device: &Device) -> Result<Turn> {
        let bucket = self.bucket(instance, subject, device).await?;
        let queue = self.core.guessers.0.get_with_by_ref(&bucket, Arc::default);
        let turn = tokio::time::timeout(LONGEST_WAIT, queue.lock_owned()).await.map_err(|_| Error::busy())?;
        match self.read().locked_until(&bucket.0, &bucket.1).await? {
            Some(until) if self.now() < until && self.core.throttle.is_enabled() => {
                Err(Error::too_many(self.now().until(until)))
            }
            _ => Ok(turn),
        }
    }

    /// After a right guess. Fails while the account is locked. It is counted like a wrong one first, so that it waits
    /// behind those that came before it and cannot slip past the lock that they are about to set.
    pub(crate) async fn forgive_wrong_guesses(&self, instance: &str, subject: &str, device: &Device) -> Result<()> {
        if !self.core.throttle.is_enabled() {
            return Ok(());
        }
        let (key, network) = self.bucket(instance, subject, device).await?;
        let mut tx = self.write().await?;
        if self.count_guess(&mut tx, &key, &network).await? > 1 {
            tx.clear_failures(&key, Some(&network)).await?;
            tx.commit().await?;
        }
        Ok(())
    }

    async fn count_guess(&self, tx: &mut mortise_store::Tx, key: &Digest, network: &str) -> Result<i64> {
        let now = self.now();
        match tx.count_failure(key, network, now, now + FORGET_AFTER).await? {
            Some(guesses) => Ok(guesses),
            None => Err(Error::too_many(now.until(tx.locked_until(key, network).await?.unwrap_or(now)))),
        }
    }

    /// After a wrong guess. Fails while the account is locked, just as a right one would.
    pub(crate) async fn count_wrong_guess(&self, instance: &str, account: &str, visitor: &Visitor) -> Result<()> {
        visitor.tally.note_wrong_guess();
        let device = &visitor.device;
        let (key, network) = self.bucket(instance, account, device).await?;
        // The name that was typed is not recorded: it may be a password in the wrong field.
        let mut event =
            self.event("signin.failed", device).with("instance", instance).with("reason", "wrong_credentials");

        let (now, policy, mut tx) = (self.now(), &self.settings().lockout, self.write().await?);
        if self.core.throttle.is_enabled() {
            let beyond = self.count_guess(&mut tx, &key, &network).await? - i64::from(policy.after);
            if beyond >= 0 {
                tx.lock_account(&key, &network, now + policy.wait.doubled(beyond).min(policy.max_wait)).await?;
            }
        }
        event.user_id = tx.identity_by_subject(instance, account).await?.map(|identity| identity.user_id);
        tx.record(event);
        Ok(tx.commit().await?)
    }
}
