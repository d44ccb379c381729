//! A sender, as it is stored.

use mortise_model::{Channel, Sender};
use mortise_sandbox::Interface;
use serde::{Deserialize, Serialize};

use super::runners::RunnerSlot;
use super::{Defined, Definition, Definitions, NetworkAccess, PluginRecord, Setup};

#[derive(Serialize, Deserialize)]
pub struct SenderRecord {
    pub sender: Sender,
    #[serde(rename = "private_network")]
    network: NetworkAccess,
    #[serde(default, rename = "upgrade", skip_serializing_if = "RunnerSlot::has_nothing_to_store")]
    runner: RunnerSlot,
}

impl Definition for SenderRecord {
    const KIND: &'static str = "sender";
    const NOUN: &'static str = "sender";

    fn id(&self) -> &str {
        self.sender.id.as_str()
    }
}

impl PluginRecord for SenderRecord {
    type Value = Sender;
    const INTERFACE: Interface = Interface::Sender;

    fn new(sender: Sender, network: NetworkAccess, _position: usize) -> Self {
        Self { sender, network, runner: RunnerSlot::default() }
    }

    fn value(&self) -> &Sender {
        &self.sender
    }

    fn network(&self) -> NetworkAccess {
        self.network
    }

    fn position(&self) -> usize {
        0
    }

    fn scope(&self) -> String {
        format!("sender:{}", self.sender.id)
    }

    fn runner_slot(&self) -> &RunnerSlot {
        &self.runner
    }
}

impl Setup {
    /// The enabled sender of a channel. There is at most one.
    pub fn sender_for(&self, channel: Channel) -> Option<&SenderRecord> {
        let mut records = self.senders.values().map(|defined| &defined.value);
        records.find(|record| record.sender.enabled && record.sender.channel == channel)
    }

    /// A copy with no other sender, through which a test can send as the queue would.
    pub fn with_only_sender(&self, record: SenderRecord) -> Self {
        let id = record.sender.id.clone();
        let mut senders = Definitions::default();
        senders.set(id.as_str(), Some(Defined::unstored(record, self.created_at)));
        Self { senders, ..self.clone() }
    }
}
