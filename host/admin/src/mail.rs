//! The mail server. All tenants share it, so it is the operator's.

use mortise_identity::mail::MailServer;
use mortise_identity::plugins::senders;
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
    /// The id of the enabled sender that takes the place of the server, if there is one.
    pub sent_by: Option<String>,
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
            sent_by: tenant.own_mail_sender().map(|record| record.sender.id.to_string()),
        })
    }

    pub async fn change_mail(&self, patch: JsonObject) -> Result<()> {
        let tenant = self.operators_tenant().await?;
        self.require_mail_editor(&tenant)?;

        let (mut tx, setup) = last_admin::begin_setup_change(&tenant, &self.caller).await?;
        let server = changed_server(&tenant, setup.mail_server.as_deref(), patch)?;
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

    /// Sends a mail through the server that would be in force after this patch. Nothing is saved. Without a
    /// patch, it goes through the sender if one is enabled.
    pub async fn test_mail(&self, to: &str, patch: JsonObject) -> Result<ConnectionTest> {
        let tenant = self.operators_tenant().await?;
        let saved = tenant.setup.mail_server.as_deref();
        let mut unsaved = None;
        if !patch.is_empty() {
            self.require_mail_editor(&tenant)?;
            unsaved = Some(changed_server(&tenant, saved, patch)?);
        }
        check_email(to)?;
        if unsaved.is_none() && tenant.has_mail_sender() {
            return Ok(match Box::pin(senders::send_test_mail(&tenant, to)).await? {
                Some(cause) => ConnectionTest::failed(format!("The mail was not sent: {cause}")),
                None => ConnectionTest::passed(format!("The sender accepted a mail to {to}. Check that it arrives.")),
            });
        }
        if unsaved.is_none() && !tenant.has_mail_server() {
            return Ok(ConnectionTest::failed("No mail server is saved, so nothing was sent."));
        }

        if let Some(cause) = Box::pin(tenant.send_test_mail(unsaved.as_ref().or(saved), to)).await? {
            return Ok(ConnectionTest::failed(format!("The mail was not sent: {cause}")));
        }
        let reminder = if unsaved.is_some() { " Your changes are not saved yet." } else { "" };
        Ok(ConnectionTest::passed(format!("The server accepted a mail to {to}. Check that it arrives.{reminder}")))
    }

    fn require_mail_editor(&self, tenant: &Tenant) -> Result<()> {
        // Whoever runs the server reads every reset link, and `operator` must not lead to `admin`.
        self.caller.require_admin()?;
        if tenant.core.mailer().has_declared_server() {
            let text = "The configuration file or the environment sets `mail.smtp_url`; change it there.";
            return Err(ErrorKind::Declared.because(text));
        }
        Ok(())
    }

    async fn operators_tenant(&self) -> Result<Tenant> {
        Ok(self.in_tenant(&TenantId::default_tenant()).await?.tenant)
    }
}

/// The saved server with a patch applied, and checked.
fn changed_server(tenant: &Tenant, saved: Option<&MailServer>, patch: JsonObject) -> Result<MailServer> {
    let stored = saved.cloned().unwrap_or_default();
    let keeps_password = stored.password.is_some() && !patch.contains_key("password");
    let server: MailServer = patched(&stored, patch)?;
    if keeps_password && !server.has_same_login(&stored) {
        let problem = "must be typed again, or removed: the stored one goes to no other server or account";
        return Err(Invalid::new("password", problem).into());
    }

    server.check()?;
    let has_sender = server.from.is_some() || tenant.core.mailer().declared_sender().is_some();
    Invalid::unless(has_sender, "from", "is required")?;
    Ok(server)
}
