//! The mail server from the console. It serves all tenants, and is kept in the default tenant's set-up.

use std::sync::Arc;
use std::time::Duration;

use mortise_model::{Channel, TenantId};

use super::{Core, Tenant};
use crate::Result;
use crate::crypto::new_id;
use crate::mail::{Mail, MailServer, Mailer, html_part};
use crate::setup::SenderRecord;

/// Someone is waiting for the page.
const TEST_TIMEOUT: Duration = Duration::from_secs(15);

impl Core {
    pub fn mailer(&self) -> &Mailer {
        &self.mailer
    }

    pub(crate) async fn saved_mail_server(self: &Arc<Self>) -> Result<Option<Arc<MailServer>>> {
        let tenant = self.tenant(&TenantId::default_tenant()).await?;
        Ok(tenant.and_then(|tenant| tenant.setup.mail_server.clone()))
    }
}

impl Tenant {
    /// Whether mail reaches people, rather than a folder.
    pub fn has_mail_server(&self) -> bool {
        if self.core.mailer.has_declared_server() || self.has_mail_sender() {
            return true;
        }
        if self.id().is_default() {
            return self.setup.mail_server.is_some();
        }
        // Each round of the mail job brings this up to date.
        let default = self.core.last_known_tenant(&TenantId::default_tenant());
        default.is_some_and(|tenant| tenant.setup.mail_server.is_some())
    }

    /// Whether a sender takes the place of SMTP: the tenant's own, or else the default tenant's.
    pub fn has_mail_sender(&self) -> bool {
        if self.own_mail_sender().is_some() {
            return true;
        }
        if self.id().is_default() {
            return false;
        }
        let default = self.core.last_known_tenant(&TenantId::default_tenant());
        default.is_some_and(|tenant| tenant.own_mail_sender().is_some())
    }

    /// The enabled sender of mail, unless it is passed over. What the file says cannot be replaced at run time, so
    /// `mail.smtp_url` gives way only to a sender that the file declares too.
    pub fn own_mail_sender(&self) -> Option<&SenderRecord> {
        let record = self.setup.sender_for(Channel::Mail)?;
        let is_declared = self.setup.senders.get(record.sender.id.as_str()).is_some_and(|defined| defined.declared);
        if self.id().is_default() && self.core.mailer.has_declared_server() && !is_declared {
            return None;
        }
        Some(record)
    }

    pub(crate) fn test_mail(&self, to: &str) -> Mail {
        Mail {
            to: to.to_owned(),
            subject: format!("A test from {}", self.settings().name),
            text: format!("Mail from {} reaches you.", self.issuer()),
        }
    }

    /// Sends a mail at once, as the queue would if `server` were the saved one. Returns the cause if that fails.
    pub async fn send_test_mail(&self, server: Option<&MailServer>, to: &str) -> Result<Option<String>> {
        let id: String = new_id(self.now())?;
        let mail = self.test_mail(to);
        let html = html_part(&mail, self.settings(), self.origin());

        let sending = self.core.mailer.send(server, self.issuer(), &id, &mail, html);
        match tokio::time::timeout(TEST_TIMEOUT, sending).await {
            Ok(outcome) => Ok(outcome.err().map(|undelivered| undelivered.cause)),
            Err(_) => {
                let seconds = TEST_TIMEOUT.as_secs();
                Ok(Some(format!("no answer within {seconds} seconds; check the host, the port and the encryption")))
            }
        }
    }
}
