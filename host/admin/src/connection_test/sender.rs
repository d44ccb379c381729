//! The checks of a sender. One of mail sends a mail to whoever tests it.

use std::sync::Arc;

use mortise_identity::plugins::{self, senders};
use mortise_identity::setup::{PluginRecord, SenderRecord};
use mortise_identity::{Result, Tenant};
use mortise_model::{BindsPlugin, Channel, Event, JsonObject, Sender, SenderId};

use super::report::{Check, ConnectionTest};
use super::{DELIVERY, Values, cannot_run, check_configuration};
use crate::Admin;

impl Admin {
    /// Tests a sender as it would be after a merge patch, which may be empty.
    pub async fn test_sender(&self, id: &SenderId, patch: JsonObject) -> Result<ConnectionTest> {
        self.require_plugin_editor()?;
        let stored = self.tenant.setup.senders.find(id.as_str())?;
        if patch.is_empty() {
            return self.run_sender_test(&stored.value, Values::Stored).await;
        }
        let edited: SenderRecord = self.edited_record(stored.editable()?, patch)?;
        self.test_unsaved_sender(edited).await
    }

    pub async fn test_new_sender(&self, sender: Sender) -> Result<ConnectionTest> {
        self.require_plugin_editor()?;
        self.test_unsaved_sender(self.new_record::<SenderRecord>(sender)).await
    }

    async fn test_unsaved_sender(&self, record: SenderRecord) -> Result<ConnectionTest> {
        record.sender.check()?;
        self.tenant.record(Event::SenderTested { sender: record.sender.id.clone() }.by(&self.caller)).await?;
        self.run_sender_test(&record, Values::Unsaved).await
    }

    async fn run_sender_test(&self, record: &SenderRecord, values: Values) -> Result<ConnectionTest> {
        let tenant = &self.tenant;
        if let Err(cause) = record.runner(&tenant.core.plugins, tenant.id()).await {
            return Ok(cannot_run(&cause));
        }
        let delivery = match record.sender.channel {
            Channel::Mail => self.mail_the_caller(record, values).await?,
            Channel::Sms => Check::not_tried(DELIVERY, "No text message was sent, since each is billed."),
        };
        Ok(ConnectionTest::of(vec![check_configuration(tenant, record.sender.binding()), delivery]))
    }

    async fn mail_the_caller(&self, record: &SenderRecord, values: Values) -> Result<Check> {
        let Some(to) = self.caller.person.as_ref().and_then(|(account, _)| account.user.email.as_deref()) else {
            return Ok(Check::not_tried(DELIVERY, "The mail would go to your own address, and you have none."));
        };

        let mut sender = Sender { enabled: true, ..record.sender.clone() };
        // Values that are not saved must touch neither the data nor the health of the sender that is running.
        if values == Values::Unsaved {
            sender.id = SenderId::from(format!("test:{}", sender.id));
        }
        let setup = self.tenant.setup.with_only_sender(SenderRecord::new(sender, record.network(), 0));
        let tenant = Tenant { core: self.tenant.core.clone(), setup: Arc::new(setup) };

        Ok(match plugins::dry_run(Box::pin(senders::send_test_mail(&tenant, to))).await? {
            Some(cause) => Check::failed(DELIVERY, format!("The mail was not sent: {cause}")),
            None => Check::passed(DELIVERY, format!("It accepted a mail to {to}. Check that it arrives.")),
        })
    }
}
