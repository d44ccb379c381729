//! The outbox. Mail, text messages and logout tokens are queued in the transaction that causes them, and
//! [`delivery`](crate::delivery) sends them afterwards.

use mortise_model::{ClientId, Locale, SessionId, Span, UserId, check_email, login_key};
use mortise_store::{OutboxEntry, Tx};
use serde::{Deserialize, Serialize};

use crate::crypto::new_id;
use crate::mail::{Mail, MailKind};
use crate::messages::Text;
use crate::{Error, Result, Tenant};

const TABLE: &str = "outbox";
const GIVE_UP_AFTER: Span = Span::days(1);

/// Each queue is delivered by a job of its own, so that a client that hangs delays no mail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Queue {
    Mail,
    /// The mail that was queued while a sender was enabled, which so cannot hold up the mail that goes by SMTP.
    SenderMail,
    Sms,
    Logout,
}

impl Queue {
    /// The name in the store and in the log.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Mail => "mail",
            Self::SenderMail => "sender_mail",
            Self::Sms => "sms",
            Self::Logout => "logout",
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Message {
    Mail(Mail),
    Sms {
        to: String,
        text: String,
    },
    /// A back-channel logout.
    Logout {
        client: ClientId,
        user: UserId,
        session: SessionId,
    },
}

impl Message {
    pub(crate) fn seal(&self, tenant: &Tenant) -> Result<OutboxEntry> {
        let now = tenant.now();
        let id: String = new_id(now)?;
        let sealed = tenant.seal(TABLE, &id, self)?;
        Ok(OutboxEntry { id, sealed, attempts: 0, expires_at: now + GIVE_UP_AFTER })
    }

    pub(crate) fn unseal(tenant: &Tenant, entry: &OutboxEntry) -> Result<Self> {
        tenant.unseal(TABLE, &entry.id, &entry.sealed)
    }

    pub(crate) fn queue(&self) -> Queue {
        match self {
            Self::Mail(_) => Queue::Mail,
            Self::Sms { .. } => Queue::Sms,
            Self::Logout { .. } => Queue::Logout,
        }
    }
}

/// Queues a message. If `user` is erased before it is delivered, so is the message.
pub(crate) async fn enqueue(tenant: &Tenant, tx: &mut Tx, message: &Message, user: Option<&UserId>) -> Result<()> {
    let entry = message.seal(tenant)?;
    Ok(insert(tenant, tx, message.queue(), &entry, user).await?)
}

/// Queues a message that is already sealed.
pub(crate) async fn insert(
    tenant: &Tenant,
    tx: &mut Tx,
    queue: Queue,
    entry: &OutboxEntry,
    user: Option<&UserId>,
) -> mortise_store::Result<()> {
    let queue = if queue == Queue::Mail && tenant.has_mail_sender() { Queue::SenderMail } else { queue };
    tx.enqueue(queue.name(), entry, user, tenant.now()).await?;
    tenant.core.queued.notify_waiters();
    Ok(())
}

/// A mail with one paragraph for each text, signed with the tenant's name.
pub(crate) fn compose_mail(
    tenant: &Tenant,
    kind: MailKind,
    to: &str,
    locale: Locale,
    subject: &Text,
    paragraphs: &[Text],
) -> Mail {
    let mut body: Vec<String> = paragraphs.iter().map(|text| tenant.say(locale, text)).collect();
    body.push(tenant.settings().name.clone());

    let mail = Mail { to: to.to_owned(), subject: tenant.say(locale, subject), text: body.join("\n\n") + "\n" };
    apply_mail_template(tenant, kind, locale, mail, paragraphs)
}

/// A plugin's mail, translated paragraph by paragraph.
pub(crate) fn plugin_mail(tenant: &Tenant, locale: Locale, mail: Mail) -> Mail {
    let translator = tenant.translator(locale);
    let body = mail.text.trim_end();
    let paragraphs: Vec<String> = body.split("\n\n").map(|paragraph| translator.translate(paragraph)).collect();
    let text = format!("{}{}", paragraphs.join("\n\n"), &mail.text[body.len()..]);

    let translated = Mail { to: mail.to, subject: translator.translate(&mail.subject), text };
    apply_mail_template(tenant, MailKind::Plugin, locale, translated, &[])
}

/// Rewrites a mail with the operator's template, if there is one. The arguments of `paragraphs` fill its
/// placeholders.
pub(crate) fn apply_mail_template(
    tenant: &Tenant,
    kind: MailKind,
    locale: Locale,
    mail: Mail,
    paragraphs: &[Text],
) -> Mail {
    let mut arguments =
        vec![("name", tenant.settings().name.clone()), ("subject", mail.subject.clone()), ("text", mail.text.clone())];
    for paragraph in paragraphs {
        arguments.extend_from_slice(paragraph.arguments());
    }

    let locale = tenant.translator(locale).locale();
    match tenant.core.mailer.templates().render(kind, locale, &arguments) {
        Some((subject, text)) => Mail { to: mail.to, subject, text },
        None => mail,
    }
}

/// Queues a mail, whatever the recipient's limit.
pub(crate) async fn send_mail(tenant: &Tenant, tx: &mut Tx, mail: Mail, user: Option<&UserId>) -> Result<()> {
    check_email(&mail.to)?;
    enqueue(tenant, tx, &Message::Mail(mail), user).await
}

/// Queues a mail that anyone can cause. It counts towards the recipient's limit for `purpose`.
pub(crate) async fn send_limited_mail(
    tenant: &Tenant,
    tx: &mut Tx,
    purpose: &str,
    mail: Mail,
    user: Option<&UserId>,
) -> Result<()> {
    count_mail(tenant, tx, purpose, &mail.to).await?;
    send_mail(tenant, tx, mail, user).await
}

/// Counts a mail towards an address's hourly limit, and fails if it is over.
///
/// Each purpose has its own counter, so that a stranger who exhausts one does not stop the owner's other mail.
pub(crate) async fn count_mail(tenant: &Tenant, tx: &mut Tx, purpose: &str, address: &str) -> Result<()> {
    let now = tenant.now();
    let counter = format!("mail/{purpose}/{}", tenant.pseudonym("mail", &login_key(address)).0);
    let (count, resets_at) = tx.count(&counter, 1, now, now + Span::hours(1)).await?;

    let limit = i64::from(tenant.settings().lockout.mails_per_hour);
    if tenant.core.throttle.is_enabled() && count > limit {
        return Err(Error::too_many(tenant.now().until(resets_at)));
    }
    Ok(())
}

/// Takes about as long as queueing a mail, so that the time of a reply does not show whether one was sent.
pub(crate) async fn simulate_mail(tenant: &Tenant, email: &str) -> Result<()> {
    let mut tx = tenant.write().await?;
    count_mail(tenant, &mut tx, "nothing", email).await?;
    Ok(tx.commit().await?)
}

/// A lifetime as a mail states it: in minutes, rounded up.
pub(crate) fn minutes(span: Span) -> i64 {
    (span.as_secs() + 59) / 60
}
