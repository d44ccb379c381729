use std::sync::Arc;

use mortise_identity::plugins::health;
use mortise_identity::setup::{Defined, Definitions, PluginRecord, Provenance, SenderRecord, Setup, Unusable};
use mortise_identity::{Caller, ErrorKind, Result, Tenant};
use mortise_model::{Channel, Event, Invalid, PluginFault, Sender, SenderId};
use mortise_sandbox::Runner;
use mortise_store::Tx;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Action, PluginKind, without_secrets};
use crate::Admin;

const PASSED_OVER: &str = "the configuration file or the environment sets `mail.smtp_url`, so mail goes there; \
                           disable the sender, or declare it in the file";

#[derive(Serialize, ToSchema)]
pub struct SenderView {
    /// Without the secrets of its configuration.
    #[serde(flatten)]
    pub sender: Sender,
    /// The keys of the configuration that are set but not shown.
    pub secret_keys: Vec<String>,
    /// Why it cannot run.
    pub problem: Option<String>,
    /// Why its calls fail, although it can run.
    pub fault: Option<PluginFault>,
    #[serde(flatten)]
    pub provenance: Provenance,
}

impl PluginKind for SenderRecord {
    type View = SenderView;

    fn definitions(setup: &Setup) -> &Definitions<Self> {
        &setup.senders
    }

    fn name(&self) -> Option<&str> {
        None
    }

    /// A fault may quote the message that was refused, with its reset link or its code.
    fn require_reader(caller: &Caller) -> Result<()> {
        caller.require_admin()
    }

    async fn view(tenant: &Tenant, record: &Arc<Defined<Self>>) -> SenderView {
        let runner = record.runner(&tenant.core.plugins, tenant.id()).await;
        let (sender, secret_keys) = without_secrets(tenant, &record.sender);
        let mut problem = runner.err().map(|cause| cause.to_string());
        if sender.enabled && sender.channel == Channel::Mail && tenant.own_mail_sender().is_none() {
            problem = Some(PASSED_OVER.to_owned());
        }
        let fault = health::fault_of::<Self>(tenant, record).await;
        SenderView { sender, secret_keys, problem, fault, provenance: Provenance::from(record.as_ref()) }
    }

    fn event(action: Action, id: &str) -> Event {
        let sender = SenderId::from(id);
        match action {
            Action::Created => Event::SenderCreated { sender },
            Action::Updated => Event::SenderUpdated { sender },
            Action::Deleted => Event::SenderDeleted { sender },
        }
    }

    fn fill_defaults(sender: &mut Sender) {
        if sender.id.is_empty() {
            sender.id = SenderId::from(sender.plugin.as_str());
        }
    }

    /// An enabled sender takes over its channel, so one that cannot run would hold up every link and code.
    fn check_without_plugin(&self, cause: &Unusable) -> Result<(), Invalid> {
        if self.sender.enabled {
            return Err(Invalid::new("enabled", format!("must be off: {cause}")));
        }
        Ok(())
    }

    /// The mail server that the file names cannot be changed at run time, so it cannot be replaced either.
    async fn before_saving(&self, admin: &Admin) -> Result<()> {
        let takes_over_mail = self.sender.enabled && self.sender.channel == Channel::Mail;
        if takes_over_mail && admin.tenant.id().is_default() && admin.tenant.core.mailer().has_declared_server() {
            let text = "The configuration file or the environment sets `mail.smtp_url`; \
                        remove it there, or declare the sender in the file.";
            return Err(ErrorKind::Declared.because(text));
        }
        Ok(())
    }

    async fn on_saved(
        &self,
        _tx: &mut Tx,
        setup: &Setup,
        _old: Option<&Sender>,
        _runner: Option<&Runner>,
    ) -> Result<()> {
        Ok(self.sender.check_alone_among(setup.senders.values().map(|record| &record.sender))?)
    }
}
