//! The call of a sender.

use std::sync::Arc;

use crate::contract::Outgoing;
use crate::places::CallKind;
use crate::{CallError, Runner, Services};

impl Runner {
    /// Has a sender hand one message to its service.
    pub async fn send_message(
        self: &Arc<Self>,
        message: Outgoing,
        services: Arc<dyn Services>,
    ) -> Result<(), CallError> {
        // A message may hold a code or a link that signs its reader in, and a service may quote it in an error.
        let mut secrets: Vec<String> = message.html.iter().cloned().collect();
        secrets.push(message.text.clone());
        secrets.extend(message.text.split_whitespace().filter(|word| may_be_secret(word)).map(str::to_owned));
        secrets.push(message.to.clone());

        let export = &self.linked.exports.send_message;
        let channel = message.channel.clone();
        self.call(CallKind::Delivery, export, (self.config.clone(), message), services, secrets).await?;
        tracing::debug!(instance = %self.instance.id, channel, "message handed over");
        Ok(())
    }
}

fn may_be_secret(word: &str) -> bool {
    word.contains("://") || word.contains(|c: char| c.is_ascii_digit())
}
