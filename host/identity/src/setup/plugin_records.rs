//! Instances, hooks and IMSs: from what is stored to a plugin that can be called.

use std::ops::Deref;
use std::sync::Arc;

use mortise_model::sync::Ims;
use mortise_model::{BindsPlugin, Hook, Instance, Invalid, Span, TenantId};
use mortise_sandbox::{ConfigError, Interface, Registry, Runner};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::runners::{self, RunnerSlot};
use super::{Definition, Outages};

/// Which addresses a record's URLs may lead to. It is stored as the flag `private_network`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "bool", into = "bool")]
pub enum NetworkAccess {
    Public,
    /// Loopback and private addresses too. Only what the operator has configured gets this.
    Private,
}

impl NetworkAccess {
    pub fn is_private(self) -> bool {
        self == Self::Private
    }
}

impl From<bool> for NetworkAccess {
    fn from(is_private: bool) -> Self {
        if is_private { Self::Private } else { Self::Public }
    }
}

impl From<NetworkAccess> for bool {
    fn from(access: NetworkAccess) -> Self {
        access.is_private()
    }
}

/// A definition that binds a plugin to a configuration.
pub trait PluginRecord: Definition {
    /// What an admin or the file writes.
    type Value: BindsPlugin + Clone + PartialEq + Serialize + DeserializeOwned + Send + Sync;
    /// What the plugin must export.
    const INTERFACE: Interface;

    fn new(value: Self::Value, network: NetworkAccess, position: usize) -> Self;

    fn value(&self) -> &Self::Value;

    fn network(&self) -> NetworkAccess;

    /// Its place among those of its kind. Only instances and hooks have an order.
    fn position(&self) -> usize;

    /// Tells it from a record of another kind with the same id, in logs and in what its plugin stores.
    fn scope(&self) -> String;

    fn runner_slot(&self) -> &RunnerSlot;

    /// A limit on each call besides the sandbox's own.
    fn time_limit(&self) -> Option<Span> {
        None
    }

    /// Continues the sentence that tells the operator that it is unavailable.
    fn effect_of_absence(&self) -> &'static str {
        ""
    }

    /// The runner for the version that it pins, or else the one that serves, or else a later one that it fits.
    fn runner(
        &self,
        plugins: &Registry,
        tenant: &TenantId,
    ) -> impl Future<Output = Result<Arc<Runner>, Unusable>> + Send {
        runners::find(self, plugins, tenant)
    }
}

/// Why an instance, a hook or an IMS cannot run now.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Unusable {
    #[error("the plugin `{0}` is not loaded; `mortise plugin list` shows the files that failed")]
    Absent(String),
    #[error("the plugin `{0}` is still being compiled")]
    Compiling(String),
    #[error("the loaded plugin's SHA-256 is {0}, which is not the pinned one")]
    OtherHash(String),
    #[error("the plugin does not export {0}")]
    OtherKind(Interface),
    #[error(transparent)]
    Config(#[from] ConfigError),
}

impl Unusable {
    /// The mistake in a definition, if that is the cause. A plugin that has yet to be installed is no mistake.
    pub fn mistake(&self) -> Option<Invalid> {
        match self {
            Self::Absent(_) | Self::Compiling(_) | Self::OtherHash(_) => None,
            Self::OtherKind(interface) => Some(Invalid::new("plugin", format!("does not export {interface}"))),
            Self::Config(ConfigError::Rejected(problems)) if !problems.is_empty() => {
                let field = format!("config.{}", problems[0].field);
                Some(Invalid::new(field.trim_end_matches('.'), &problems[0].message))
            }
            Self::Config(error) => Some(Invalid::new("config", format!("was not accepted: {error}"))),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct InstanceRecord {
    pub instance: Instance,
    #[serde(rename = "private_network")]
    network: NetworkAccess,
    position: usize,
    #[serde(default, rename = "upgrade", skip_serializing_if = "RunnerSlot::has_nothing_to_store")]
    runner: RunnerSlot,
}

impl Definition for InstanceRecord {
    const KIND: &'static str = "instance";
    const NOUN: &'static str = "instance";

    fn id(&self) -> &str {
        self.instance.id.as_str()
    }

    fn is_listed(&self) -> bool {
        self.instance.organization.is_none()
    }
}

impl PluginRecord for InstanceRecord {
    type Value = Instance;
    const INTERFACE: Interface = Interface::Strategy;

    fn new(instance: Instance, network: NetworkAccess, position: usize) -> Self {
        Self { instance, network, position, runner: RunnerSlot::default() }
    }

    fn value(&self) -> &Instance {
        &self.instance
    }

    fn network(&self) -> NetworkAccess {
        self.network
    }

    fn position(&self) -> usize {
        self.position
    }

    fn scope(&self) -> String {
        self.instance.id.to_string()
    }

    fn runner_slot(&self) -> &RunnerSlot {
        &self.runner
    }
}

impl Deref for InstanceRecord {
    type Target = Instance;

    fn deref(&self) -> &Instance {
        &self.instance
    }
}

#[derive(Serialize, Deserialize)]
pub struct HookRecord {
    pub hook: Hook,
    #[serde(skip)]
    pub(crate) outages: Outages,
    #[serde(rename = "private_network")]
    network: NetworkAccess,
    position: usize,
    #[serde(default, rename = "upgrade", skip_serializing_if = "RunnerSlot::has_nothing_to_store")]
    runner: RunnerSlot,
}

impl Definition for HookRecord {
    const KIND: &'static str = "hook";
    const NOUN: &'static str = "hook";

    fn id(&self) -> &str {
        self.hook.id.as_str()
    }
}

impl PluginRecord for HookRecord {
    type Value = Hook;
    const INTERFACE: Interface = Interface::Hook;

    fn new(hook: Hook, network: NetworkAccess, position: usize) -> Self {
        Self { hook, outages: Outages::default(), network, position, runner: RunnerSlot::default() }
    }

    fn value(&self) -> &Hook {
        &self.hook
    }

    fn network(&self) -> NetworkAccess {
        self.network
    }

    fn position(&self) -> usize {
        self.position
    }

    fn scope(&self) -> String {
        format!("hook:{}", self.hook.id)
    }

    fn time_limit(&self) -> Option<Span> {
        self.hook.time_limit()
    }

    fn effect_of_absence(&self) -> &'static str {
        if self.hook.optional {
            return ", and so is passed over";
        }
        if self.hook.points.is_empty() && self.hook.clients.is_empty() {
            return ", and so denies every sign-in and token";
        }
        ", and so denies wherever it applies"
    }

    fn runner_slot(&self) -> &RunnerSlot {
        &self.runner
    }
}

#[derive(Serialize, Deserialize)]
pub struct ImsRecord {
    pub ims: Ims,
    #[serde(rename = "private_network")]
    network: NetworkAccess,
    #[serde(default, rename = "upgrade", skip_serializing_if = "RunnerSlot::has_nothing_to_store")]
    runner: RunnerSlot,
}

impl Definition for ImsRecord {
    const KIND: &'static str = "ims";
    const NOUN: &'static str = "IMS";

    fn id(&self) -> &str {
        self.ims.id.as_str()
    }
}

impl PluginRecord for ImsRecord {
    type Value = Ims;
    const INTERFACE: Interface = Interface::Connector;

    fn new(ims: Ims, network: NetworkAccess, _position: usize) -> Self {
        Self { ims, network, runner: RunnerSlot::default() }
    }

    fn value(&self) -> &Ims {
        &self.ims
    }

    fn network(&self) -> NetworkAccess {
        self.network
    }

    fn position(&self) -> usize {
        0
    }

    fn scope(&self) -> String {
        format!("ims:{}", self.ims.id)
    }

    fn runner_slot(&self) -> &RunnerSlot {
        &self.runner
    }
}
