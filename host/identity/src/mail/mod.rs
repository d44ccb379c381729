//! Sending mail. It is written and queued as plain text, and gets its HTML part when it is sent.

mod hello;
mod html;
mod rejection;
mod server;
mod templates;
#[cfg(test)]
mod tests;

use std::error::Error as _;
use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub(crate) use html::html_part;
use lettre::message::{Mailbox, MultiPart};
use lettre::transport::smtp::extension::ClientId;
use lettre::transport::smtp::{AsyncSmtpTransportBuilder, Error as SmtpError};
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use mortise_model::{Invalid, Secret, Span};
use serde::{Deserialize, Serialize};
pub use server::{Encryption, MailServer};
pub(crate) use templates::MailKind;
pub use templates::MailTemplates;

/// For each step of the SMTP dialogue.
const COMMAND_TIMEOUT: Duration = Duration::from_secs(20);
/// For the whole dialogue.
const SEND_TIMEOUT: Duration = Duration::from_secs(60);
/// Exchange Online allows no more.
const DEFAULT_MAX_CONNECTIONS: u8 = 3;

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
    /// How long the other side has asked to be left alone.
    pub(crate) pause: Option<Span>,
    /// Whether the cause is in the log already.
    pub(crate) is_logged: bool,
}

impl Undelivered {
    pub(crate) fn permanent(cause: impl Display) -> Self {
        Self { cause: cause.to_string(), is_final: true, pause: None, is_logged: false }
    }

    pub(crate) fn transient(cause: impl Display) -> Self {
        Self { cause: cause.to_string(), is_final: false, pause: None, is_logged: false }
    }
}

enum Transport {
    Smtp(Box<AsyncSmtpTransportBuilder>),
    Folder(PathBuf),
}

pub struct Mailer {
    from: Mailbox,
    /// Whether the configuration sets `from`, which then wins over a saved server's.
    is_sender_declared: bool,
    transport: Transport,
    /// From the configuration. It wins over a saved server's.
    hello_name: Option<ClientId>,
    max_connections: u8,
    templates: MailTemplates,
}

impl Mailer {
    /// Without `smtp_url`, each mail becomes a file in `folder`.
    pub fn new(from: &str, smtp_url: Option<&Secret>, folder: PathBuf) -> Result<Self, Invalid> {
        let from = parse_sender(from)?;
        let transport = match smtp_url {
            Some(url) => Transport::Smtp(Box::new(smtp_transport(url)?)),
            None => Transport::Folder(folder),
        };
        Ok(Self {
            from,
            is_sender_declared: false,
            transport,
            hello_name: smtp_url.and_then(|url| hello::of_smtp_url(url.expose())),
            max_connections: DEFAULT_MAX_CONNECTIONS,
            templates: MailTemplates::default(),
        })
    }

    pub fn with_hello_name(self, name: Option<&str>) -> Result<Self, Invalid> {
        let Some(name) = name else { return Ok(self) };
        Ok(Self { hello_name: Some(hello::parse(name)?), ..self })
    }

    pub fn with_max_connections(self, limit: Option<u8>) -> Result<Self, Invalid> {
        let max_connections = limit.unwrap_or(DEFAULT_MAX_CONNECTIONS);
        Invalid::unless((1..=64).contains(&max_connections), "max_connections", "must be 1 to 64")?;
        Ok(Self { max_connections, ..self })
    }

    /// How many mails a node sends at once.
    pub(crate) fn max_connections(&self) -> u8 {
        self.max_connections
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
        issuer: &str,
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

        let (builder, saved_name) = match (&self.transport, saved) {
            (Transport::Smtp(builder), _) => (AsyncSmtpTransportBuilder::clone(builder), None),
            (Transport::Folder(_), Some(server)) => {
                (server.transport()?, server.client_id().map_err(Undelivered::transient)?)
            }
            (Transport::Folder(folder), None) => {
                return write_to_folder(folder, id, &message).await.map_err(Undelivered::transient);
            }
        };
        let name = self.hello_name.clone().or(saved_name).unwrap_or_else(|| hello::of_issuer(issuer));
        let smtp: Smtp = builder.hello_name(name).timeout(Some(COMMAND_TIMEOUT)).build();
        send_by_smtp(&smtp, message).await
    }

    pub(crate) fn sender(&self, saved: Option<&MailServer>) -> Result<Mailbox, Invalid> {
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

fn smtp_transport(url: &Secret) -> Result<AsyncSmtpTransportBuilder, Invalid> {
    Smtp::from_url(url.expose()).map_err(|_| Invalid::new("smtp_url", "must be an smtp:// or smtps:// URL"))
}

async fn send_by_smtp(smtp: &Smtp, message: lettre::Message) -> Result<(), Undelivered> {
    let sent = tokio::time::timeout(SEND_TIMEOUT, smtp.send(message)).await.map_err(Undelivered::transient)?;
    let Err(error) = sent else { return Ok(()) };

    let text = error.source().map(|source| source.to_string()).unwrap_or_default();
    if error.status().is_some_and(|code| rejection::is_final(u16::from(code), &text)) {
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
