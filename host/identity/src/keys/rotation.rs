use mortise_model::{KeyAlgorithm, NewEvent, Span, TenantKind};
use mortise_store::Tx;

use super::{KeyState, NewKey};
use crate::setup::Setup;
use crate::{Error, Result, Tenant};

impl Tenant {
    /// Publishes a new key of each algorithm, which signs after `delay`. A key that was still waiting is dropped.
    pub(crate) async fn rotate_keys(&self, delay: Span, event: NewEvent) -> Result<()> {
        let keys = NewKey::generate(&KeyAlgorithm::ALL).await?;
        let (mut tx, setup) = self.begin_management().await?;
        for waiting in setup.keys.0.iter().filter(|key| setup.keys.state(key, self.now()) == KeyState::Upcoming) {
            tx.delete_key(&waiting.id).await?;
        }
        self.insert_keys(&mut tx, &setup, &keys, delay).await?;
        tx.record(event);
        Ok(tx.commit().await?)
    }

    /// Removes a leaked key, and with it the worth of every token that it signed. Another takes over at once.
    pub(crate) async fn withdraw_key(&self, id: &str, event: NewEvent) -> Result<()> {
        let find = |setup: &Setup| {
            let key = setup.keys.0.iter().find(|key| key.id == id).ok_or_else(|| Error::not_found("key"))?;
            Ok::<_, Error>((key.algorithm, setup.keys.state(key, self.now())))
        };
        let replacement = NewKey::generate(&[find(&self.setup)?.0]).await?;
        let (mut tx, setup) = self.begin_management().await?;
        if find(&setup)?.1 == KeyState::Signing {
            self.insert_keys(&mut tx, &setup, &replacement, Span::ZERO).await?;
        }
        tx.delete_key(id).await?;
        tx.record(event);
        Ok(tx.commit().await?)
    }

    /// Rotates if the schedule says so, and deletes the keys whose last token has expired.
    pub(crate) async fn tend_keys(&self) -> Result<()> {
        let expired = |setup: &Setup| -> Vec<String> {
            let keys = setup.keys.0.iter().filter(|key| setup.keys.state(key, self.now()) == KeyState::Expired);
            keys.map(|key| key.id.clone()).collect()
        };
        let due = self.keys_due(&self.setup);
        if due.is_empty() && expired(&self.setup).is_empty() {
            return Ok(());
        }
        let mut keys = NewKey::generate(&due).await?;
        let (mut tx, setup) = self.begin_management().await?;
        // Another node may have got there first.
        keys.retain(|key| self.keys_due(&setup).contains(&key.algorithm));
        if !keys.is_empty() {
            self.insert_keys(&mut tx, &setup, &keys, setup.record.settings.keys.publish_ahead).await?;
            tx.record(NewEvent::new("key.rotated", self.now()));
        }
        for id in expired(&setup) {
            tx.delete_key(&id).await?;
        }
        Ok(tx.commit().await?)
    }

    fn keys_due(&self, setup: &Setup) -> Vec<KeyAlgorithm> {
        let schedule = &setup.record.settings.keys;
        let is_due = |algorithm: &KeyAlgorithm| {
            let newest = setup.keys.0.iter().rfind(|key| key.algorithm == *algorithm);
            newest.is_some_and(|key| self.now() + schedule.publish_ahead >= key.active_at + schedule.rotate_every)
        };
        // A tenant API's token lasts until logout, and so must its key.
        let rotates = schedule.rotate && setup.record.kind == TenantKind::Full;
        KeyAlgorithm::ALL.into_iter().filter(|algorithm| rotates && is_due(algorithm)).collect()
    }

    async fn insert_keys(&self, tx: &mut Tx, setup: &Setup, keys: &[NewKey], delay: Span) -> Result<()> {
        let times = (self.now(), self.now() + delay);
        for key in keys {
            tx.insert_key(&key.seal(&self.core.master_key, self.id(), times, setup.longest_token())?).await?;
        }
        Ok(())
    }
}
