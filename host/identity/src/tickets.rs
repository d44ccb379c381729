//! Typed, encrypted values that wait for whoever holds their token.

use mortise_model::{Digest, Timestamp, UserId};
use mortise_store::{StoredTicket, Tx};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::crypto::{digest, random_token};
use crate::{Result, Tenant};

/// Something that can be kept as a ticket. A token of one kind finds no ticket of another.
pub(crate) trait Ticketed: Serialize + DeserializeOwned {
    const KIND: &'static str;
}

#[derive(Clone)]
pub(crate) struct Ticket<T> {
    pub(crate) value: T,
    pub(crate) digest: Digest,
    pub(crate) alias: Option<Digest>,
    /// A user's tickets die when the user is erased or their password changes.
    pub(crate) user_id: Option<UserId>,
    pub(crate) expires_at: Timestamp,
    version: i64,
}

impl<T: Ticketed> Ticket<T> {
    /// A ticket that is not stored yet.
    pub(crate) fn new(token: &str, value: T, expires_at: Timestamp) -> Self {
        Self { value, digest: digest(token), alias: None, user_id: None, expires_at, version: 0 }
    }

    /// A ticket that has been taken, ready to be stored again.
    pub(crate) fn unstored(self) -> Self {
        Self { version: 0, ..self }
    }

    pub(crate) fn is_stored(&self) -> bool {
        self.version > 0
    }

    fn row(digest: &Digest) -> String {
        format!("{}/{}", T::KIND, digest.0)
    }
}

impl Tenant {
    /// Stores a value under a new token, which it returns.
    pub(crate) async fn issue_ticket<T: Ticketed>(
        &self,
        tx: &mut Tx,
        value: T,
        user: Option<&UserId>,
        expires_at: Timestamp,
    ) -> Result<String> {
        let token = random_token()?;
        self.save_ticket(tx, &mut Ticket { user_id: user.cloned(), ..Ticket::new(&token, value, expires_at) }).await?;
        Ok(token)
    }

    pub(crate) async fn ticket<T: Ticketed>(&self, digest: &Digest) -> Result<Option<Ticket<T>>> {
        self.read().ticket(T::KIND, digest, self.now()).await?.map(|stored| self.open_ticket(stored)).transpose()
    }

    /// Newest first.
    pub(crate) async fn tickets_by_alias<T: Ticketed>(&self, alias: &Digest) -> Result<Vec<Ticket<T>>> {
        let stored = self.read().tickets_by_alias(T::KIND, alias, self.now()).await?;
        stored.into_iter().map(|stored| self.open_ticket(stored)).collect()
    }

    /// Stores a ticket. Returns false if another request has stored, changed or taken it since it was read.
    pub(crate) async fn save_ticket<T: Ticketed>(&self, tx: &mut Tx, ticket: &mut Ticket<T>) -> Result<bool> {
        let stored = StoredTicket {
            sealed: self.seal("tickets", &Ticket::<T>::row(&ticket.digest), &ticket.value)?,
            digest: ticket.digest.clone(),
            alias: ticket.alias.clone(),
            user_id: ticket.user_id.clone(),
            version: ticket.version,
            expires_at: ticket.expires_at,
        };
        let saved = tx.swap_ticket(T::KIND, &stored, self.now()).await?;
        ticket.version += i64::from(saved);
        Ok(saved)
    }

    /// Deletes a ticket. Returns false if another request has changed or taken it since it was read.
    pub(crate) async fn spend_ticket<T: Ticketed>(&self, tx: &mut Tx, ticket: &Ticket<T>) -> Result<bool> {
        Ok(tx.take_ticket(T::KIND, &ticket.digest, Some(ticket.version), self.now()).await?.is_some())
    }

    /// Deletes a ticket and returns it. Of several callers, exactly one gets it.
    pub(crate) async fn take_ticket<T: Ticketed>(&self, tx: &mut Tx, digest: &Digest) -> Result<Option<Ticket<T>>> {
        tx.take_ticket(T::KIND, digest, None, self.now()).await?.map(|stored| self.open_ticket(stored)).transpose()
    }

    fn open_ticket<T: Ticketed>(&self, stored: StoredTicket) -> Result<Ticket<T>> {
        let StoredTicket { digest, alias, user_id, sealed, version, expires_at } = stored;
        let value = self.unseal("tickets", &Ticket::<T>::row(&digest), &sealed)?;
        Ok(Ticket { value, digest, alias, user_id, expires_at, version })
    }
}
