//! Mail and logout tokens. They are queued in the transaction that causes them, and delivered with retries.

mod mail;
mod wording;

use std::sync::Arc;

use futures_util::future::join_all;
pub(crate) use mail::Mail;
pub use mail::Mailer;
use mortise_model::{NewEvent, SessionId, Span, TenantId, UserId};
use mortise_store::{OutboxEntry, Tx};
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;
pub(crate) use wording::MailKind;
pub use wording::MailTemplates;

use crate::crypto::new_id;
use crate::{Core, Result, Tenant};

const BATCH: i64 = 16;
/// Longer than any one delivery, so that no other node repeats one that is under way.
const CLAIM: Span = Span::minutes(2);
const FIRST_RETRY: Span = Span::secs(1);
const LONGEST_RETRY: Span = Span::minutes(10);
const GIVE_UP_AFTER: Span = Span::days(1);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Message {
    Mail(Mail),
    Logout { client: String, user: UserId, session: SessionId },
}

impl Message {
    /// Each is worked through by itself, so that a client that hangs delays nobody's mail.
    pub(crate) const QUEUES: [&str; 2] = ["mail", "logout"];

    fn queue(&self) -> &'static str {
        Self::QUEUES[usize::from(matches!(self, Self::Logout { .. }))]
    }
}

/// Why a message did not arrive.
pub(crate) struct Undelivered {
    pub(crate) cause: String,
    pub(crate) is_final: bool,
}

pub(crate) struct Outbox {
    mailer: Mailer,
    pub(crate) queued: Notify,
}

impl Outbox {
    pub(crate) fn new(mailer: Mailer) -> Self {
        Self { mailer, queued: Notify::new() }
    }
}

impl Core {
    /// Tries the messages that are due. Returns whether more may be.
    pub(crate) async fn deliver_due(self: &Arc<Self>, queue: &str) -> Result<bool> {
        let due = self.store.outbox_due(queue, self.now(), BATCH).await?;
        let deliver = async |(tenant, entry): &(TenantId, OutboxEntry)| match self.tenant(tenant).await? {
            Some(tenant) => tenant.try_delivery(entry).await,
            None => Ok(()),
        };
        let mut deliveries = Vec::new();
        for entry in &due {
            deliveries.push(deliver(entry));
        }
        join_all(deliveries).await.into_iter().collect::<Result<()>>()?;
        Ok(!due.is_empty())
    }
}

impl Tenant {
    /// Queues a message, which is erased with `user`.
    pub(crate) async fn enqueue(&self, tx: &mut Tx, message: &Message, user: Option<&UserId>) -> Result<()> {
        let id: String = new_id(self.now())?;
        let sealed = self.seal("outbox", &id, message)?;
        tx.enqueue(
            message.queue(),
            &OutboxEntry { id, sealed, attempts: 0, expires_at: self.now() + GIVE_UP_AFTER },
            user,
            self.now(),
        )
        .await?;
        self.core.outbox.queued.notify_waiters();
        Ok(())
    }

    async fn try_delivery(&self, entry: &OutboxEntry) -> Result<()> {
        let mut tx = self.write().await?;
        if !tx.claim_outbox_entry(entry, self.now() + CLAIM).await? {
            return Ok(());
        }
        tx.commit().await?;

        let (what, outcome) = match self.unseal("outbox", &entry.id, &entry.sealed)? {
            Message::Mail(mail) => ("mail", self.core.outbox.mailer.send(&entry.id, &mail).await),
            Message::Logout { client, user, session } => ("logout", self.post_logout(&client, &user, &session).await),
        };
        let mut tx = self.write().await?;
        match outcome {
            Ok(()) => tx.delete_outbox_entry(&entry.id).await?,
            Err(Undelivered { cause, is_final }) if is_final || self.now() >= entry.expires_at => {
                tracing::error!(tenant = %self.id(), what, ?cause, "delivery given up");
                tx.record(NewEvent::new(&format!("{what}.undelivered"), self.now()));
                tx.delete_outbox_entry(&entry.id).await?;
            }
            Err(Undelivered { cause, .. }) => {
                let wait = FIRST_RETRY.doubled(entry.attempts).min(LONGEST_RETRY);
                tracing::warn!(tenant = %self.id(), what, ?cause, retry_in = %wait, "delivery failed");
                tx.reschedule_outbox_entry(&entry.id, self.now() + wait).await?;
            }
        }
        Ok(tx.commit().await?)
    }
}
