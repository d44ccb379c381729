//! Rotating and withdrawing a tenant's signing keys.

use mortise_model::{Event, KeyAlgorithm, NewEvent, Origin, Span, TenantKind, Timestamp};
use mortise_store::Tx;

use crate::setup::{KeyState, NewKey, Setup, SigningKey};
use crate::{Error, Result, Tenant};

/// Publishes a new key of each algorithm, which signs after `delay`. A key that has not signed yet is deleted.
pub async fn rotate(tenant: &Tenant, delay: Span, event: NewEvent) -> Result<()> {
    let keys = NewKey::generate(&KeyAlgorithm::ALL).await?;

    let (mut tx, setup) = tenant.begin_management().await?;
    for id in ids_in_state(&setup, KeyState::Upcoming, tenant.now()) {
        tx.delete_key(id).await?;
    }
    insert(tenant, &mut tx, &setup, &keys, delay).await?;
    tx.record(event);
    Ok(tx.commit().await?)
}

/// Deletes a leaked key, which invalidates every token that it signed. If it is the signing key, a new one takes
/// over at once.
pub async fn withdraw(tenant: &Tenant, id: &str, event: NewEvent) -> Result<()> {
    let algorithm = find(&tenant.setup, id)?.algorithm;
    let replacement = NewKey::generate(&[algorithm]).await?;

    let (mut tx, setup) = tenant.begin_management().await?;
    if setup.keys.state(find(&setup, id)?, tenant.now()) == KeyState::Signing {
        insert(tenant, &mut tx, &setup, &replacement, Span::ZERO).await?;
    }
    tx.delete_key(id).await?;
    tx.record(event);
    Ok(tx.commit().await?)
}

/// Rotates if the schedule says so, and deletes the keys whose last token has expired.
pub(crate) async fn rotate_if_due(tenant: &Tenant) -> Result<()> {
    let due = algorithms_due(&tenant.setup, tenant.now());
    if due.is_empty() && ids_in_state(&tenant.setup, KeyState::Expired, tenant.now()).is_empty() {
        return Ok(());
    }
    let mut keys = NewKey::generate(&due).await?;

    // Another node may have rotated while the keys were being generated, so ask again under the lock.
    let (mut tx, setup) = tenant.begin_management().await?;
    let still_due = algorithms_due(&setup, tenant.now());
    keys.retain(|key| still_due.contains(&key.algorithm));
    if !keys.is_empty() {
        insert(tenant, &mut tx, &setup, &keys, setup.record.settings.keys.publish_ahead).await?;
        tx.record(Event::KeyRotated.by(Origin::server()));
    }

    for id in ids_in_state(&setup, KeyState::Expired, tenant.now()) {
        tx.delete_key(id).await?;
    }
    Ok(tx.commit().await?)
}

fn find<'a>(setup: &'a Setup, id: &str) -> Result<&'a SigningKey> {
    setup.keys.iter().find(|key| key.id == id).ok_or_else(|| Error::not_found("key"))
}

fn ids_in_state(setup: &Setup, state: KeyState, now: Timestamp) -> Vec<&str> {
    setup.keys.iter().filter(|key| setup.keys.state(key, now) == state).map(|key| key.id.as_str()).collect()
}

/// The algorithms whose next key should be published now.
fn algorithms_due(setup: &Setup, now: Timestamp) -> Vec<KeyAlgorithm> {
    let schedule = &setup.record.settings.keys;
    let mut due = Vec::new();
    // A token of the tenant API lasts until logout, so the key of such a tenant is never rotated.
    if !schedule.rotate || setup.record.kind != TenantKind::Full {
        return due;
    }

    for algorithm in KeyAlgorithm::ALL {
        if let Some(newest) = setup.keys.iter().rfind(|key| key.algorithm == algorithm)
            && now + schedule.publish_ahead >= newest.active_at + schedule.rotate_every
        {
            due.push(algorithm);
        }
    }
    due
}

/// Stores keys that sign after `delay`.
async fn insert(tenant: &Tenant, tx: &mut Tx, setup: &Setup, keys: &[NewKey], delay: Span) -> Result<()> {
    let now = tenant.now();
    for key in keys {
        let stored = key.seal(&tenant.core.master_key, tenant.id(), now, now + delay, setup.longest_token())?;
        tx.insert_key(&stored).await?;
    }
    Ok(())
}
