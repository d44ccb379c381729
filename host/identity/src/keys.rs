//! Rotating and withdrawing a tenant's signing keys.

use mortise_model::{Event, KeyAlgorithm, NewEvent, Origin, Span, TenantKind, Timestamp};
use mortise_store::Tx;

use crate::setup::{KeyState, NewKey, Setup, SigningKey};
use crate::{Error, ErrorKind, Result, Tenant};

/// Publishes a new key of each algorithm that is not pinned, which signs after `delay`. A key that has not signed yet
/// is deleted.
pub async fn rotate(tenant: &Tenant, delay: Span, event: NewEvent) -> Result<()> {
    let mut algorithms = KeyAlgorithm::ALL.to_vec();
    algorithms.retain(|algorithm| !tenant.settings().keys.pinned.contains(algorithm));
    if algorithms.is_empty() {
        return Err(ErrorKind::Conflict.because("No key can rotate, since `keys.pinned` names every algorithm."));
    }
    let keys = NewKey::generate(&algorithms).await?;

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
    if due.is_empty() && ids_to_delete(&tenant.setup, tenant.now()).is_empty() {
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

    for id in ids_to_delete(&setup, tenant.now()) {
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

/// The expired keys, and the successors that were published before their algorithm was pinned.
fn ids_to_delete(setup: &Setup, now: Timestamp) -> Vec<&str> {
    let pinned = &setup.record.settings.keys.pinned;
    let mut ids = ids_in_state(setup, KeyState::Expired, now);
    for key in setup.keys.iter() {
        if pinned.contains(&key.algorithm) && setup.keys.state(key, now) == KeyState::Upcoming {
            ids.push(key.id.as_str());
        }
    }
    ids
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
        if schedule.pinned.contains(&algorithm) {
            continue;
        }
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
