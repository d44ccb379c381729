//! Mail is plain text only, so nothing that a user wrote can become markup.

use std::path::PathBuf;
use std::time::Duration;

use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use mortise_model::{Invalid, Secret, Span, UserId, check_email, login_key};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};

use super::{MailKind, MailTemplates, Message, Undelivered};
use crate::messages::{Locale, Text};
use crate::{Error, Result, Tenant};

const TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Serialize, Deserialize)]
pub(crate) struct Mail {
    pub(crate) to: String,
    pub(crate) subject: String,
    pub(crate) text: String,
}

enum Transport {
    Smtp(AsyncSmtpTransport<Tokio1Executor>),
    Folder(PathBuf),
}

pub struct Mailer {
    from: Mailbox,
    transport: Transport,
    templates: MailTemplates,
}

impl Mailer {
    /// Without `smtp_url`, each mail becomes a file in `folder`.
    pub fn new(from: &str, smtp_url: Option<&Secret>, folder: PathBuf) -> Result<Self, Invalid> {
        let from = from.parse().map_err(|_| Invalid::new("from", "must be an address such as id@example.org"))?;
        let templates = MailTemplates::default();
        let Some(url) = smtp_url else { return Ok(Self { from, transport: Transport::Folder(folder), templates }) };
        let builder = AsyncSmtpTransport::<Tokio1Executor>::from_url(url.expose());
        let builder = builder.map_err(|_| Invalid::new("smtp_url", "must be an smtp:// or smtps:// URL"))?;
        Ok(Self { from, transport: Transport::Smtp(builder.timeout(Some(TIMEOUT)).build()), templates })
    }

    #[must_use]
    pub fn worded(self, templates: MailTemplates) -> Self {
        Self { templates, ..self }
    }

    pub(super) async fn send(&self, id: &str, mail: &Mail) -> Result<(), Undelivered> {
        let failure = |cause: &dyn std::fmt::Display, is_final| Undelivered { cause: cause.to_string(), is_final };
        let message = lettre::Message::builder()
            .from(self.from.clone())
            .to(Mailbox::new(None, mail.to.parse().map_err(|cause| failure(&cause, true))?))
            // The same on every try, so that a receiver can drop a repeat.
            .message_id(Some(format!("<{id}@{}>", self.from.email.domain())))
            .subject(mail.subject.replace(char::is_control, " "))
            .header(ContentType::TEXT_PLAIN)
            .body(mail.text.clone())
            .map_err(|cause| failure(&cause, true))?;
        match &self.transport {
            Transport::Smtp(smtp) => {
                let sent = tokio::time::timeout(TIMEOUT * 3, smtp.send(message)).await;
                // RFC 5321 §4.2.3: 55x is about this mailbox or message. 53x is the operator's to mend, and worth a
                // wait.
                let is_final =
                    |error: &lettre::transport::smtp::Error| error.status().is_some_and(|code| u16::from(code) >= 550);
                sent.map_err(|cause| failure(&cause, false))?
                    .map(drop)
                    .map_err(|cause| failure(&cause, is_final(&cause)))
            }
            Transport::Folder(folder) => {
                let write = async {
                    tokio::fs::DirBuilder::new().recursive(true).mode(0o700).create(folder).await?;
                    let unfinished = folder.join(format!(".{id}"));
                    tokio::fs::write(&unfinished, message.formatted()).await?;
                    tokio::fs::rename(unfinished, folder.join(format!("{id}.eml"))).await
                };
                write.await.map_err(|cause| failure(&cause, false))
            }
        }
    }
}

impl Tenant {
    /// A mail in the tenant's name, one paragraph for each text.
    pub(crate) fn compose(
        &self,
        kind: MailKind,
        to: &str,
        locale: Locale,
        subject: &Text,
        paragraphs: &[Text],
    ) -> Mail {
        let mut lines: Vec<String> = paragraphs.iter().map(|text| self.say(locale, text)).collect();
        lines.push(self.settings().name.clone());
        let mail = Mail { to: to.to_owned(), subject: self.say(locale, subject), text: lines.join("\n\n") + "\n" };
        self.reworded(kind, locale, mail, paragraphs)
    }

    /// In the operator's words, if there are any. The arguments of `paragraphs` fill their placeholders.
    pub(crate) fn reworded(&self, kind: MailKind, locale: Locale, mail: Mail, paragraphs: &[Text]) -> Mail {
        let name = self.settings().name.clone();
        let mut given = vec![("name", name), ("subject", mail.subject.clone()), ("text", mail.text.clone())];
        given.extend(paragraphs.iter().flat_map(|text| text.arguments().to_vec()));
        match self.core.outbox.mailer.templates.word(kind, locale, &given) {
            Some((subject, text)) => Mail { to: mail.to, subject, text },
            None => mail,
        }
    }

    /// Queues a mail that anyone can cause, and so counts towards its address's limit for that purpose.
    pub(crate) async fn queue_limited_mail(
        &self,
        tx: &mut Tx,
        purpose: &str,
        mail: Mail,
        user: Option<&UserId>,
    ) -> Result<()> {
        self.count_mail(tx, purpose, &mail.to).await?;
        self.queue_mail(tx, mail, user).await
    }

    pub(crate) async fn queue_mail(&self, tx: &mut Tx, mail: Mail, user: Option<&UserId>) -> Result<()> {
        check_email(&mail.to)?;
        self.enqueue(tx, &Message::Mail(mail), user).await
    }

    /// Each purpose has its own count, so that a stranger who uses one up does not stop the owner's other mail.
    pub(crate) async fn count_mail(&self, tx: &mut Tx, purpose: &str, address: &str) -> Result<()> {
        let name = format!("mail/{purpose}/{}", self.pseudonym("mail", &login_key(address)).0);
        let (count, resets_at) = tx.count(&name, 1, self.now(), self.now() + Span::hours(1)).await?;
        if self.core.throttle.is_enabled() && count > self.settings().lockout.mails_per_hour.into() {
            return Err(Error::too_many(self.now().until(resets_at)));
        }
        Ok(())
    }
}
