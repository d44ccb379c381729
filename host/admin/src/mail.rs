//! The mail server. All tenants share it, so it is the operator's.

use mortise_identity::mail::MailServer;
use mortise_identity::setup::Definition;
use mortise_identity::{Error, ErrorKind, Result, Tenant, last_admin};
use mortise_model::{Event, Invalid, JsonObject, TenantId, check_email, patched};
use serde::Serialize;

use crate::{Admin, ConnectionTest};

#[derive(Serialize)]
pub struct MailView {
    /// What was saved, without its password.
    pub saved: Option<MailServer>,
    pub has_password: bool,
    /// Whether the file or the environment sets `mail.smtp_url`, which then wins.
    pub declared: bool,
    /// `mail.from`, if they set that.
    pub declared_sender: Option<String>,
}

impl Admin {
    pub async fn get_mail(&self) -> Result<MailView> {
        let tenant = self.operators_tenant().await?;
        let saved = tenant.setup.mail_server.as_deref();
        Ok(MailView {
            saved: saved.map(|server| MailServer { password: None, ..server.clone() }),
            has_password: saved.is_some_and(|server| server.password.is_some()),
            declared: tenant.core.mailer().has_declared_server(),
            declared_sender: tenant.core.mailer().declared_sender(),
        })
    }

    pub async fn change_mail(&self, patch: JsonObject) -> Result<()> {
        let tenant = self.operators_tenant().await?;
        // Whoever runs the server reads every reset link, and `operator` must not lead to `admin`.
        self.caller.require_admin()?;
        if tenant.core.mailer().has_declared_server() {
            let text = "The configuration file or the environment sets `mail.smtp_url`; change it there.";
            return Err(ErrorKind::Declared.because(text));
        }

        let (mut tx, setup) = last_admin::begin_setup_change(&tenant, &self.caller).await?;
        let stored = setup.mail_server.as_deref().cloned().unwrap_or_default();
        let keeps_password = stored.password.is_some() && !patch.contains_key("password");
        let server: MailServer = patched(&stored, patch)?;
        if keeps_password && !server.has_same_login(&stored) {
            let problem = "must be typed again, or removed: the stored one goes to no other server or account";
            return Err(Invalid::new("password", problem).into());
        }
        server.check()?;
        let has_sender = server.from.is_some() || tenant.core.mailer().declared_sender().is_some();
        Invalid::unless(has_sender, "from", "is required")?;

        tenant.define(&mut tx, &server).await?;
        tx.record(Event::TenantUpdated { tenant: tenant.id().clone() }.by(&self.caller));
        tx.commit().await
    }

    pub async fn delete_mail(&self) -> Result<()> {
        let tenant = self.operators_tenant().await?;
        self.caller.require_admin()?;
        let (mut tx, _) = last_admin::begin_setup_change(&tenant, &self.caller).await?;
        if !tx.delete_definition(MailServer::KIND, MailServer::ID).await? {
            return Err(Error::not_found(MailServer::NOUN));
        }
        tx.record(Event::TenantUpdated { tenant: tenant.id().clone() }.by(&self.caller));
        tx.commit().await
    }

    /// Sends a mail through the server that is in force.
    pub async fn test_mail(&self, to: &str) -> Result<ConnectionTest> {
        let tenant = self.operators_tenant().await?;
        check_email(to)?;
        if !tenant.has_mail_server() {
            return Ok(ConnectionTest::failed("No mail server is saved, so nothing was sent."));
        }

        match Box::pin(tenant.send_test_mail(to)).await? {
            Some(cause) => Ok(ConnectionTest::failed(format!("The mail was not sent: {cause}"))),
            None => Ok(ConnectionTest::passed(format!("The server accepted a mail to {to}. Check that it arrives."))),
        }
    }

    async fn operators_tenant(&self) -> Result<Tenant> {
        Ok(self.in_tenant(&TenantId::default_tenant()).await?.tenant)
    }
}
