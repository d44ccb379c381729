//! A listener, as it is stored.

use mortise_model::Listener;
use mortise_sandbox::Interface;
use serde::{Deserialize, Serialize};

use super::runners::RunnerSlot;
use super::{Definition, NetworkAccess, PluginRecord};

#[derive(Serialize, Deserialize)]
pub struct ListenerRecord {
    pub listener: Listener,
    #[serde(rename = "private_network")]
    network: NetworkAccess,
    #[serde(default, rename = "upgrade", skip_serializing_if = "RunnerSlot::has_nothing_to_store")]
    runner: RunnerSlot,
}

impl Definition for ListenerRecord {
    const KIND: &'static str = "listener";
    const NOUN: &'static str = "listener";

    fn id(&self) -> &str {
        self.listener.id.as_str()
    }
}

impl PluginRecord for ListenerRecord {
    type Value = Listener;
    const INTERFACE: Interface = Interface::Listener;

    fn new(listener: Listener, network: NetworkAccess, _position: usize) -> Self {
        Self { listener, network, runner: RunnerSlot::default() }
    }

    fn value(&self) -> &Listener {
        &self.listener
    }

    fn network(&self) -> NetworkAccess {
        self.network
    }

    fn position(&self) -> usize {
        0
    }

    fn scope(&self) -> String {
        format!("listener:{}", self.listener.id)
    }

    fn runner_slot(&self) -> &RunnerSlot {
        &self.runner
    }
}
