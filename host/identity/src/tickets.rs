//! Tickets: typed, encrypted values that are stored under the digest of a token until they expire.

use mortise_model::{Digest, Timestamp, UserId};
use mortise_store::{StoredTicket, Tx};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::crypto::{digest, random_token};
use crate::{Result, Tenant};

const TABLE: &str = "tickets";

/// A value that can be stored as a ticket. A token of one kind finds no ticket of another.
pub(crate) trait Ticketed: Serialize + DeserializeOwned {
    const KIND: &'static str;
}

#[derive(Clone)]
pub(crate) struct Ticket<T> {
    pub(crate) value: T,
    pub(crate) digest: Digest,
    /// A second key to find it by.
    pub(crate) alias: Option<Digest>,
    /// A user's tickets are deleted when the user is erased or their password changes.
    pub(crate) user_id: Option<UserId>,
    pub(crate) expires_at: Timestamp,
    /// Zero until it is stored. Each save raises it, so that a concurrent change is noticed.
    version: i64,
}

impl<T: Ticketed> Ticket<T> {
    /// A ticket that is not stored yet.
    pub(crate) fn new(token: &str, value: T, expires_at: Timestamp) -> Self {
        Self { value, digest: digest(token), alias: None, user_id: None, expires_at, version: 0 }
    }

    /// Makes a ticket that has been taken ready to be stored again.
    pub(crate) fn unstored(self) -> Self {
        Self { version: 0, ..self }
    }

    pub(crate) fn is_stored(&self) -> bool {
        self.version > 0
    }
}

/// Stores a value under a new token, and returns the token.
pub(crate) async fn issue<T: Ticketed>(
    tenant: &Tenant,
    tx: &mut Tx,
    value: T,
    user: Option<&UserId>,
    expires_at: Timestamp,
) -> Result<String> {
    let token = random_token()?;
    let mut ticket = Ticket::new(&token, value, expires_at);
    ticket.user_id = user.cloned();
    save(tenant, tx, &mut ticket).await?;
    Ok(token)
}

pub(crate) async fn find<T: Ticketed>(tenant: &Tenant, digest: &Digest) -> Result<Option<Ticket<T>>> {
    let stored = tenant.read().ticket(T::KIND, digest, tenant.now()).await?;
    stored.map(|stored| unseal(tenant, stored)).transpose()
}

/// [`find`], within a transaction.
pub(crate) async fn find_in<T: Ticketed>(tenant: &Tenant, tx: &mut Tx, digest: &Digest) -> Result<Option<Ticket<T>>> {
    let stored = tx.ticket(T::KIND, digest, tenant.now()).await?;
    stored.map(|stored| unseal(tenant, stored)).transpose()
}

/// Newest first.
pub(crate) async fn find_by_alias<T: Ticketed>(tenant: &Tenant, alias: &Digest) -> Result<Vec<Ticket<T>>> {
    let stored = tenant.read().tickets_by_alias(T::KIND, alias, tenant.now()).await?;
    stored.into_iter().map(|stored| unseal(tenant, stored)).collect()
}

/// Stores a ticket. Returns false if another request has stored, changed or taken it since it was read.
pub(crate) async fn save<T: Ticketed>(tenant: &Tenant, tx: &mut Tx, ticket: &mut Ticket<T>) -> Result<bool> {
    let stored = StoredTicket {
        sealed: tenant.seal(TABLE, &row_name::<T>(&ticket.digest), &ticket.value)?,
        digest: ticket.digest.clone(),
        alias: ticket.alias.clone(),
        user_id: ticket.user_id.clone(),
        version: ticket.version,
        expires_at: ticket.expires_at,
    };

    let is_saved = tx.swap_ticket(T::KIND, &stored, tenant.now()).await?;
    if is_saved {
        ticket.version += 1;
    }
    Ok(is_saved)
}

/// Deletes a ticket. Returns false if another request has changed or taken it since it was read.
pub(crate) async fn spend<T: Ticketed>(tenant: &Tenant, tx: &mut Tx, ticket: &Ticket<T>) -> Result<bool> {
    let deleted = tx.take_ticket(T::KIND, &ticket.digest, Some(ticket.version), tenant.now()).await?;
    Ok(deleted.is_some())
}

/// Deletes a ticket and returns it. Of several callers, exactly one gets it.
pub(crate) async fn take<T: Ticketed>(tenant: &Tenant, tx: &mut Tx, digest: &Digest) -> Result<Option<Ticket<T>>> {
    let any_version = None;
    let stored = tx.take_ticket(T::KIND, digest, any_version, tenant.now()).await?;
    stored.map(|stored| unseal(tenant, stored)).transpose()
}

fn unseal<T: Ticketed>(tenant: &Tenant, stored: StoredTicket) -> Result<Ticket<T>> {
    let StoredTicket { digest, alias, user_id, sealed, version, expires_at } = stored;
    let value = tenant.unseal(TABLE, &row_name::<T>(&digest), &sealed)?;
    Ok(Ticket { value, digest, alias, user_id, expires_at, version })
}

/// The row that a ticket's ciphertext is bound to.
fn row_name<T: Ticketed>(digest: &Digest) -> String {
    format!("{}/{}", T::KIND, digest.0)
}
