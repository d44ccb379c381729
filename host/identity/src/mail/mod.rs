//! Sending mail. It is written and queued as plain text, and gets its HTML part when it is sent.

mod html;
mod server;
mod templates;

use std::error::Error as _;
use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub(crate) use html::html_part;
use lettre::message::{Mailbox, MultiPart};
use lettre::transport::smtp::Error as SmtpError;
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use mortise_model::{Invalid, Secret};
use serde::{Deserialize, Serialize};
pub use server::{Encryption, MailServer};
pub(crate) use templates::MailKind;
pub use templates::MailTemplates;

/// For each step of the SMTP dialogue.
const COMMAND_TIMEOUT: Duration = Duration::from_secs(20);
/// For the whole dialogue.
const SEND_TIMEOUT: Duration = Duration::from_secs(60);

type Smtp = AsyncSmtpTransport<Tokio1Executor>;

#[derive(Serialize, Deserialize)]
pub(crate) struct Mail {
    pub(crate) to: String,
    pub(crate) subject: String,
    pub(crate) text: String,
}

/// Why a message did not arrive.
pub(crate) struct Undelivered {
    pub(crate) cause: String,
    /// Whether a retry would fail too.
    pub(crate) is_final: bool,
}

impl Undelivered {
    pub(crate) fn permanent(cause: impl Display) -> Self {
        Self { cause: cause.to_string(), is_final: true }
    }

    pub(crate) fn transient(cause: impl Display) -> Self {
        Self { cause: cause.to_string(), is_final: false }
    }
}

enum Transport {
    Smtp(Smtp),
    Folder(PathBuf),
}

pub struct Mailer {
    from: Mailbox,
    /// Whether the configuration sets `from`, which then wins over a saved server's.
    is_sender_declared: bool,
    transport: Transport,
    templates: MailTemplates,
}

impl Mailer {
    /// Without `smtp_url`, each mail becomes a file in `folder`.
    pub fn new(from: &str, smtp_url: Option<&Secret>, folder: PathBuf) -> Result<Self, Invalid> {
        let from = parse_sender(from)?;
        let transport = match smtp_url {
            Some(url) => Transport::Smtp(smtp_transport(url)?),
            None => Transport::Folder(folder),
        };
        Ok(Self { from, is_sender_declared: false, transport, templates: MailTemplates::default() })
    }

    #[must_use]
    pub fn with_templates(self, templates: MailTemplates) -> Self {
        Self { templates, ..self }
    }

    #[must_use]
    pub fn with_declared_sender(self, is_sender_declared: bool) -> Self {
        Self { is_sender_declared, ..self }
    }

    pub fn declared_sender(&self) -> Option<String> {
        self.is_sender_declared.then(|| self.from.to_string())
    }

    /// Whether the configuration names a server, which then wins over a saved one.
    pub fn has_declared_server(&self) -> bool {
        matches!(self.transport, Transport::Smtp(_))
    }

    pub(crate) fn templates(&self) -> &MailTemplates {
        &self.templates
    }

    /// `id` must be the same on every attempt, so that a receiver can drop a duplicate by its `Message-ID`.
    pub(crate) async fn send(
        &self,
        saved: Option<&MailServer>,
        id: &str,
        mail: &Mail,
        html: String,
    ) -> Result<(), Undelivered> {
        let from = self.sender(saved).map_err(Undelivered::transient)?;
        let recipient = mail.to.parse().map_err(Undelivered::permanent)?;
        let message = lettre::Message::builder()
            .from(from.clone())
            .to(Mailbox::new(None, recipient))
            .message_id(Some(format!("<{id}@{}>", from.email.domain())))
            .subject(mail.subject.replace(char::is_control, " "))
            .multipart(MultiPart::alternative_plain_html(mail.text.clone(), html))
            .map_err(Undelivered::permanent)?;

        match (&self.transport, saved) {
            (Transport::Smtp(smtp), _) => send_by_smtp(smtp, message).await,
            (Transport::Folder(_), Some(server)) => {
                let smtp = server.transport()?;
                send_by_smtp(&smtp, message).await
            }
            (Transport::Folder(folder), None) => {
                write_to_folder(folder, id, &message).await.map_err(Undelivered::transient)
            }
        }
    }

    fn sender(&self, saved: Option<&MailServer>) -> Result<Mailbox, Invalid> {
        if !self.is_sender_declared
            && let Some(server) = saved
            && let Some(sender) = server.sender()?
        {
            return Ok(sender);
        }
        Ok(self.from.clone())
    }
}

fn parse_sender(from: &str) -> Result<Mailbox, Invalid> {
    from.parse().map_err(|_| Invalid::new("from", "must be an address such as id@example.org"))
}

fn smtp_transport(url: &Secret) -> Result<Smtp, Invalid> {
    let builder =
        Smtp::from_url(url.expose()).map_err(|_| Invalid::new("smtp_url", "must be an smtp:// or smtps:// URL"))?;
    Ok(builder.timeout(Some(COMMAND_TIMEOUT)).build())
}

async fn send_by_smtp(smtp: &Smtp, message: lettre::Message) -> Result<(), Undelivered> {
    let sent = tokio::time::timeout(SEND_TIMEOUT, smtp.send(message)).await.map_err(Undelivered::transient)?;
    let Err(error) = sent else { return Ok(()) };

    // RFC 5321 §4.2.3: a 55x reply is about this mailbox or message, so it is final. A 53x reply is about the
    // configuration, which the operator can correct, so it is retried.
    if error.status().is_some_and(|code| u16::from(code) >= 550) {
        return Err(Undelivered::permanent(error));
    }
    Err(Undelivered::transient(cause_of(&error)))
}

fn cause_of(error: &SmtpError) -> String {
    // lettre reports a failed handshake, and nothing else, as one of its errors inside another.
    if let Some(source) = error.source()
        && let Some(handshake) = source.downcast_ref::<SmtpError>()
    {
        let detail = handshake.source().unwrap_or(source);
        return format!("TLS failed ({detail}); check that Encryption suits the port, and the server's certificate");
    }

    let cause = error.to_string();
    if error.is_client() && cause.contains("STARTTLS") {
        return "the server does not offer StartTLS; check that Encryption suits the port".to_owned();
    }
    cause
}

/// Writes under a hidden name and then renames, so that a reader never sees half a mail.
async fn write_to_folder(folder: &Path, id: &str, message: &lettre::Message) -> io::Result<()> {
    tokio::fs::DirBuilder::new().recursive(true).mode(0o700).create(folder).await?;

    let unfinished = folder.join(format!(".{id}"));
    tokio::fs::write(&unfinished, message.formatted()).await?;
    tokio::fs::rename(unfinished, folder.join(format!("{id}.eml"))).await
}
