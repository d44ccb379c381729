//! Emptying the storage of a plugin's record.
//!
//! Counters, and the values that 0.1.0 has stored, cannot be found by their record. So emptying also begins a new
//! generation, which is part of every key. What is left of an earlier one is out of reach until it expires.

use mortise_model::Timestamp;
use mortise_store::Tx;
use serde::{Deserialize, Serialize};

use crate::crypto::{digest, random_token};
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Result, Tenant};

/// A value in a plugin's key-value store. Its ticket's alias is the digest of the record's scope.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredValue(pub(super) Vec<u8>);

impl Ticketed for StoredValue {
    const KIND: &'static str = "plugin_value";
}

#[derive(Serialize, Deserialize)]
struct Generation(String);

impl Ticketed for Generation {
    const KIND: &'static str = "plugin_storage_generation";
}

/// None if this scope's storage has never been emptied.
pub(super) async fn generation(tenant: &Tenant, scope: &str) -> Result<Option<String>> {
    let stored = tickets::find::<Generation>(tenant, &digest(scope)).await?;
    Ok(stored.map(|ticket| ticket.value.0))
}

pub(super) async fn empty(tenant: &Tenant, tx: &mut Tx, scope: &str) -> Result<()> {
    let of_scope = digest(scope);
    tx.delete_tickets_by_alias(StoredValue::KIND, &of_scope).await?;
    tickets::take::<Generation>(tenant, tx, &of_scope).await?;
    let mut next = Ticket::new(scope, Generation(random_token()?), Timestamp::NEVER);
    tickets::save(tenant, tx, &mut next).await?;
    Ok(())
}
