//! Handing mail and text messages to senders.

use lettre::Address;
use mortise_model::{Channel, Locale, Span, TenantId};
use mortise_sandbox::contract::{self, Outgoing};
use mortise_sandbox::{CallError, Fault};

use super::{health, logs, services};
use crate::crypto::new_id;
use crate::mail::{Mail, Undelivered, html_part};
use crate::setup::{PluginRecord, SenderRecord};
use crate::{Result, Tenant};

/// The one kind of call of a sender, for its health.
const SEND: &str = "send";

/// The tenant whose sender takes a tenant's mail: itself, or else the default tenant, whose SMTP server all share.
pub(crate) async fn mail_sender_tenant(tenant: &Tenant) -> Result<Option<Tenant>> {
    if tenant.own_mail_sender().is_some() {
        return Ok(Some(tenant.clone()));
    }
    let default = tenant.core.tenant(&TenantId::default_tenant()).await?;
    Ok(default.filter(|default| default.own_mail_sender().is_some()))
}

/// Sends a mail at once through the tenant's own sender. Returns the cause if that fails.
pub async fn send_test_mail(tenant: &Tenant, to: &str) -> Result<Option<String>> {
    let id: String = new_id(tenant.now())?;
    let mail = tenant.test_mail(to);
    let outcome = send_mail(tenant, tenant, &id, &mail).await;
    Ok(outcome.err().map(|undelivered| undelivered.cause))
}

/// Sends a mail of `tenant` through the sender of `owner`.
pub(crate) async fn send_mail(owner: &Tenant, tenant: &Tenant, id: &str, mail: &Mail) -> Result<(), Undelivered> {
    let saved = tenant.core.saved_mail_server().await.map_err(Undelivered::transient)?;
    let from = tenant.core.mailer.sender(saved.as_deref()).map_err(Undelivered::transient)?;
    let to: Address = mail.to.parse().map_err(Undelivered::permanent)?;
    // Many services take a list of recipients in one string, and would split even a quoted local part.
    if mail.to.contains([',', ';', '<', '>']) {
        return Err(Undelivered::permanent("the address could be read as several"));
    }

    let message = Outgoing {
        id: id.to_owned(),
        channel: "mail".to_owned(),
        to: to.to_string(),
        from_address: Some(from.email.to_string()),
        from_name: from.name,
        subject: Some(mail.subject.replace(char::is_control, " ")),
        text: mail.text.clone(),
        html: Some(html_part(mail, tenant.settings(), tenant.origin())),
        extensions: Vec::new(),
    };
    send(owner, Channel::Mail, message).await
}

/// Sends a text message. Only the tenant's own sender will do, since its owner pays.
pub(crate) async fn send_text(tenant: &Tenant, id: &str, to: &str, text: &str) -> Result<(), Undelivered> {
    let message = Outgoing {
        id: id.to_owned(),
        channel: "sms".to_owned(),
        to: to.to_owned(),
        from_address: None,
        from_name: None,
        subject: None,
        text: text.to_owned(),
        html: None,
        extensions: Vec::new(),
    };
    send(tenant, Channel::Sms, message).await
}

async fn send(tenant: &Tenant, channel: Channel, message: Outgoing) -> Result<(), Undelivered> {
    let is_text = matches!(channel, Channel::Sms);
    let Some(record) = tenant.setup.sender_for(channel) else {
        return Err(Undelivered::transient("no sender is enabled"));
    };
    let id = record.sender.id.as_str();
    let runner = record.runner(&tenant.core.plugins, tenant.id()).await;
    let runner = runner.map_err(|cause| {
        logs::report_unusable::<SenderRecord>(tenant, record, &cause.to_string());
        Undelivered { is_logged: true, ..Undelivered::transient(format!("the sender `{id}` cannot run: {cause}")) }
    })?;

    let scope = record.scope();
    let Err(error) = Box::pin(runner.send_message(message, services(tenant, &scope, Locale::default()))).await else {
        health::note_success(tenant, &scope, SEND);
        return Ok(());
    };
    // A refusal loses the message. If only its recipient was at fault, the next message clears this.
    if health::is_fault(&error) || matches!(error, CallError::Answer(contract::Error::Refused(_))) {
        health::note_failure(tenant, &scope, SEND, &error.to_string());
    }

    let cause = format!("the sender `{id}` failed: {error}");
    let undelivered = match error {
        CallError::Answer(contract::Error::Refused(_)) => Undelivered::permanent(cause),
        CallError::Answer(contract::Error::RetryAfter(seconds)) => {
            Undelivered { pause: Some(Span::secs(seconds.into())), ..Undelivered::transient(cause) }
        }
        // The call has not begun.
        CallError::Fault(Fault::Busy) => Undelivered::transient(cause),
        // It may have gone out, and each repeat would be billed beyond the limits that it was counted in.
        CallError::Answer(contract::Error::OutcomeUnknown(_)) | CallError::Fault(_) if is_text => {
            Undelivered::permanent(cause)
        }
        _ => Undelivered::transient(cause),
    };
    Err(Undelivered { is_logged: true, ..undelivered })
}
