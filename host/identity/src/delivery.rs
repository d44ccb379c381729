//! Delivers the mail, the text messages and the logout tokens in the outbox, with retries.

use std::sync::Arc;

use futures_util::future::join_all;
use mortise_model::{Event, Origin, Span, TenantId};
use mortise_store::OutboxEntry;

use crate::mail::{MailServer, Undelivered, html_part};
use crate::plugins::senders;
use crate::queue::{Message, Queue};
use crate::{Core, Result, Tenant, oauth};

const LOGOUTS_AT_ONCE: i64 = 16;
pub(crate) const SENDER_CALLS_AT_ONCE: i64 = 16;
/// How long a claim lasts. It is longer than any delivery, so that no other node repeats one that is in progress.
const CLAIM_DURATION: Span = Span::minutes(2);
const FIRST_BACKOFF: Span = Span::secs(1);
const MAX_BACKOFF: Span = Span::minutes(10);

/// Tries one batch of the messages that are due. Returns whether more may be due.
pub(crate) async fn deliver_due(core: &Arc<Core>, queue: Queue) -> Result<bool> {
    let batch_size = match queue {
        Queue::Mail => i64::from(core.mailer.max_connections()),
        Queue::SenderMail | Queue::Sms => SENDER_CALLS_AT_ONCE,
        Queue::Logout => LOGOUTS_AT_ONCE,
    };
    let due = core.store().outbox_due(queue.name(), core.now(), batch_size).await?;
    let mail_server = core.saved_mail_server().await?;

    let mut deliveries = Vec::new();
    for (tenant, entry) in &due {
        deliveries.push(deliver(core, mail_server.as_deref(), tenant, entry));
    }
    for outcome in join_all(deliveries).await {
        outcome?;
    }
    Ok(!due.is_empty())
}

pub(crate) async fn deliver(
    core: &Arc<Core>,
    mail_server: Option<&MailServer>,
    tenant: &TenantId,
    entry: &OutboxEntry,
) -> Result<()> {
    let Some(tenant) = core.tenant(tenant).await? else { return Ok(()) };
    if !claim(&tenant, entry).await? {
        return Ok(());
    }

    let message = Message::unseal(&tenant, entry)?;
    let outcome = match &message {
        Message::Mail(mail) => match senders::mail_sender_tenant(&tenant).await? {
            Some(owner) => senders::send_mail(&owner, &tenant, &entry.id, mail).await,
            None => {
                let html = html_part(mail, tenant.settings(), tenant.origin());
                core.mailer.send(mail_server, tenant.issuer(), &entry.id, mail, html).await
            }
        },
        Message::Sms { .. } if tenant.now() >= entry.expires_at => Err(Undelivered::permanent("it has expired")),
        Message::Sms { to, text } => senders::send_text(&tenant, &entry.id, to, text).await,
        Message::Logout { client, user, session } => oauth::post_logout(&tenant, client, user, session).await,
    };
    store_outcome(&tenant, message.queue(), entry, outcome).await
}

/// Returns false if another node has claimed this attempt.
async fn claim(tenant: &Tenant, entry: &OutboxEntry) -> Result<bool> {
    let mut tx = tenant.write().await?;
    if !tx.claim_outbox_entry(entry, tenant.now() + CLAIM_DURATION).await? {
        return Ok(false);
    }
    tx.commit().await?;
    Ok(true)
}

/// Deletes a message that has arrived or never will, and schedules a retry of any other.
async fn store_outcome(
    tenant: &Tenant,
    queue: Queue,
    entry: &OutboxEntry,
    outcome: Result<(), Undelivered>,
) -> Result<()> {
    let mut tx = tenant.write().await?;
    match outcome {
        Ok(()) => tx.delete_outbox_entry(&entry.id).await?,
        Err(Undelivered { cause, is_final, is_logged, .. }) if is_final || tenant.now() >= entry.expires_at => {
            let cause = (!is_logged).then_some(cause.as_str());
            tracing::error!(tenant = %tenant.id(), what = queue.name(), cause, "delivery given up");
            let event = match queue {
                Queue::Mail | Queue::SenderMail => Event::MailUndelivered,
                Queue::Sms => Event::SmsUndelivered,
                Queue::Logout => Event::LogoutUndelivered,
            };
            tx.record(event.by(Origin::server()));
            tx.delete_outbox_entry(&entry.id).await?;
        }
        Err(Undelivered { cause, pause, is_logged, .. }) => {
            let cause = (!is_logged).then_some(cause.as_str());
            let backoff = FIRST_BACKOFF.doubled(entry.attempts).max(pause.unwrap_or(FIRST_BACKOFF)).min(MAX_BACKOFF);
            tracing::warn!(tenant = %tenant.id(), what = queue.name(), cause, retry_in = %backoff, "delivery failed");
            tx.reschedule_outbox_entry(&entry.id, tenant.now() + backoff).await?;
        }
    }
    Ok(tx.commit().await?)
}
