//! Slows guessing at one account, whatever the door.
//!
//! Strangers share one count, and each network from which the owner has signed in has its own, so a stranger cannot
//! lock the owner out. A name that is no account is counted just the same. The lock is looked at after the guess has
//! been tried, and withholds the verdict, so that guesses sent at once gain nothing.

use mortise_model::{Device, Digest, Span, Timestamp, login_key};

use crate::{Error, Result, Tenant};

const FORGET_AFTER: Span = Span::days(1);
const STRANGERS: &str = "";

impl Tenant {
    pub(crate) fn lockout_key(&self, instance: &str, account: &str) -> Digest {
        self.pseudonym("lockout", &format!("{instance}/{}", login_key(account)))
    }

    async fn bucket(&self, instance: &str, subject: &str, device: &Device) -> Result<(Digest, String)> {
        let network = device.network().unwrap_or_default();
        let is_known = self.read().is_known_network(instance, subject, &network).await?;
        Ok((self.lockout_key(instance, subject), if is_known { network } else { STRANGERS.to_owned() }))
    }

    fn refuse_until(&self, locked_until: Option<Timestamp>) -> Result<()> {
        match locked_until.filter(|until| self.now() < *until && self.core.throttle.is_enabled()) {
            Some(until) => Err(Error::too_many(self.now().until(until))),
            None => Ok(()),
        }
    }

    pub(crate) async fn check_not_locked(&self, instance: &str, subject: &str, device: &Device) -> Result<()> {
        let (key, network) = self.bucket(instance, subject, device).await?;
        self.refuse_until(self.read().locked_until(&key, &network).await?)
    }

    /// After a right guess. Fails while the account is locked.
    pub(crate) async fn forgive_wrong_guesses(&self, instance: &str, subject: &str, device: &Device) -> Result<()> {
        let (key, network) = self.bucket(instance, subject, device).await?;
        let locked_until = self.read().locked_until(&key, &network).await?;
        self.refuse_until(locked_until)?;
        if locked_until.is_some() {
            let mut tx = self.write().await?;
            tx.clear_failures(&key, Some(&network)).await?;
            tx.commit().await?;
        }
        Ok(())
    }

    /// After a wrong guess. Fails while the account is locked, just as a right one would.
    pub(crate) async fn count_wrong_guess(&self, instance: &str, account: &str, device: &Device) -> Result<()> {
        let (key, network) = self.bucket(instance, account, device).await?;
        // The name that was typed is not recorded: it may be a password in the wrong field.
        let mut event =
            self.event("signin.failed", device).with("instance", instance).with("reason", "wrong_credentials");
        event.user_id = self.read().identity_by_subject(instance, account).await?.map(|identity| identity.user_id);
        let (now, policy, mut tx) = (self.now(), &self.settings().lockout, self.write().await?);
        if self.core.throttle.is_enabled() {
            let Some(failures) = tx.count_failure(&key, &network, now, now + FORGET_AFTER).await? else {
                let locked_until = tx.locked_until(&key, &network).await?.unwrap_or(now);
                return Err(Error::too_many(now.until(locked_until)));
            };
            let beyond = failures - i64::from(policy.after);
            if beyond >= 0 {
                tx.lock_account(&key, &network, now + policy.wait.doubled(beyond).min(policy.max_wait)).await?;
            }
        }
        tx.record(event);
        Ok(tx.commit().await?)
    }
}
