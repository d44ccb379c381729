//! Instances and hooks: from what is stored to something that can be called.

use std::ops::Deref;
use std::sync::{Arc, Mutex, PoisonError};

use mortise_model::{Factor, Hook, Instance, Invalid, TenantId};
use mortise_sandbox::{Ability, Capability, ConfigError, Interface, Placement, Registry, Runner};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};

use super::{Defined, Definition};
use crate::{Error, ErrorKind, Result, Tenant};

/// The runner for the plugin version that was last used.
#[derive(Default)]
pub(super) struct RunnerSlot(Mutex<Option<Arc<Runner>>>);

#[derive(Serialize, Deserialize)]
pub struct InstanceRecord {
    pub instance: Instance,
    /// Whether the operator configured it, which opens loopback and private addresses.
    pub private_network: bool,
    /// Its place in the configuration file.
    pub(crate) position: usize,
    #[serde(skip)]
    runner: RunnerSlot,
}

#[derive(Serialize, Deserialize)]
pub struct HookRecord {
    pub hook: Hook,
    /// Whether the operator configured it, which opens loopback and private addresses.
    pub(crate) private_network: bool,
    pub(crate) position: usize,
    #[serde(skip)]
    runner: RunnerSlot,
}

impl Deref for InstanceRecord {
    type Target = Instance;

    fn deref(&self) -> &Instance {
        &self.instance
    }
}

impl Definition for InstanceRecord {
    const KIND: &'static str = "instance";

    fn id(&self) -> &str {
        &self.instance.id
    }
}

impl Definition for HookRecord {
    const KIND: &'static str = "hook";

    fn id(&self) -> &str {
        &self.hook.id
    }
}

/// Why an instance or a hook cannot run now.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Unusable {
    #[error("the plugin `{0}` is not loaded")]
    Absent(String),
    #[error("the loaded plugin's SHA-256 is {0}, which is not the pinned one")]
    OtherHash(String),
    #[error("the plugin does not export {0}")]
    OtherKind(Interface),
    #[error(transparent)]
    Config(#[from] ConfigError),
}

impl Unusable {
    /// The mistake in a definition, if that is the cause. A plugin that is merely not here yet is none.
    pub(crate) fn mistake(&self) -> Option<Invalid> {
        match self {
            Self::Absent(_) | Self::OtherHash(_) => None,
            Self::OtherKind(interface) => Some(Invalid::new("plugin", format!("does not export {interface}"))),
            Self::Config(ConfigError::Rejected(problems)) if !problems.is_empty() => {
                let field = format!("config.{}", problems[0].field);
                Some(Invalid::new(field.trim_end_matches('.'), &problems[0].message))
            }
            Self::Config(error) => Some(Invalid::new("config", format!("was not accepted: {error}"))),
        }
    }
}

/// The runner for the version of a plugin that serves now. Each new version checks the configuration once.
pub(super) async fn plugin_runner(
    plugins: &Registry,
    (name, pinned, interface): (&str, Option<&str>, Interface),
    placement: Placement<'_>,
    slot: &RunnerSlot,
) -> Result<Arc<Runner>, Unusable> {
    let plugin = plugins.get(name).ok_or_else(|| Unusable::Absent(name.to_owned()))?;
    if pinned.is_some_and(|pinned| !pinned.eq_ignore_ascii_case(&plugin.sha256)) {
        return Err(Unusable::OtherHash(plugin.sha256.clone()));
    }
    if !plugin.exports(interface) {
        return Err(Unusable::OtherKind(interface));
    }
    let last = slot.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
    if let Some(runner) = last.filter(|runner| Arc::ptr_eq(&runner.plugin, &plugin)) {
        return Ok(runner);
    }
    let runner = Runner::new(plugin, placement).await?;
    *slot.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(runner.clone());
    Ok(runner)
}

impl HookRecord {
    pub(crate) fn new(hook: Hook, position: usize) -> Self {
        Self { hook, private_network: true, position, runner: RunnerSlot::default() }
    }

    pub async fn runner(&self, plugins: &Registry, tenant: &TenantId) -> Result<Arc<Runner>, Unusable> {
        let Hook { id, plugin, config, sha256, allow_hosts, .. } = &self.hook;
        let private_network = self.private_network;
        let placement = Placement { tenant, id: &format!("hook:{id}"), config, allow_hosts, private_network };
        plugin_runner(plugins, (plugin, sha256.as_deref(), Interface::Hook), placement, &self.runner).await
    }
}

impl InstanceRecord {
    pub(crate) fn new(instance: Instance, private_network: bool, position: usize) -> Self {
        Self { instance, private_network, position, runner: RunnerSlot::default() }
    }

    pub async fn runner(&self, plugins: &Registry, tenant: &TenantId) -> Result<Arc<Runner>, Unusable> {
        let Instance { id, plugin, config, sha256, allow_hosts, .. } = &self.instance;
        let placement = Placement { tenant, id, config, allow_hosts, private_network: self.private_network };
        plugin_runner(plugins, (plugin, sha256.as_deref(), Interface::Strategy), placement, &self.runner).await
    }

    /// Keeps the plugin and the authority fixed under existing identities, short of `migrate_from`.
    pub(crate) async fn settle_authority(&self, tx: &mut Tx, runner: Option<&Runner>) -> Result<()> {
        let present = runner.map(authority_of);
        if let (Some(from), Some(present)) = (&self.migrate_from, &present) {
            tx.migrate_identities(&self.id, from, present).await?;
        }
        let Some(other) = tx.other_authority(&self.id, present.as_deref().unwrap_or_default()).await? else {
            return Ok(());
        };
        // While the plugin is absent only its name can be compared. Each sign-in checks the rest.
        if present.is_none() && other.split('@').next() == Some(&self.plugin) {
            return Ok(());
        }
        let problem = format!(
            "must be \"{other}\" for this change: the instance has identities from there, and the same subject under \
             \"{}\" may be another person",
            present.as_deref().unwrap_or(&self.plugin)
        );
        Err(Error { kind: ErrorKind::Conflict, ..Invalid::new("migrate_from", problem).into() })
    }
}

fn authority_of(runner: &Runner) -> String {
    let plugin = &runner.plugin.manifest.name;
    runner.authority.as_ref().map_or_else(|| plugin.clone(), |authority| format!("{plugin}@{authority}"))
}

/// An instance's switches, capped by what its strategy can do.
#[derive(Clone, Copy, Debug, Default, Serialize, utoipa::ToSchema)]
pub struct Switches {
    pub login: bool,
    pub second_factor: bool,
    pub self_register: bool,
    pub sync: bool,
    pub implicit_signup: bool,
    pub provision: bool,
}

/// An instance whose plugin is loaded and has accepted its configuration.
#[derive(Clone)]
pub struct ActiveInstance {
    pub record: Arc<Defined<InstanceRecord>>,
    pub runner: Arc<Runner>,
}

impl Deref for ActiveInstance {
    type Target = Instance;

    fn deref(&self) -> &Instance {
        &self.record.instance
    }
}

impl ActiveInstance {
    pub fn can(&self, ability: Ability) -> bool {
        self.runner.plugin.manifest.can(ability)
    }

    pub fn authority(&self) -> String {
        authority_of(&self.runner)
    }

    /// Whether the host keeps passwords for it.
    pub fn keeps_passwords(&self) -> bool {
        self.runner.plugin.manifest.needs(Capability::Passwords)
    }

    /// Whether it proves who someone is by what arrives in their mailbox.
    pub(crate) fn relies_on_mail(&self) -> bool {
        self.runner.plugin.manifest.needs(Capability::Mail)
    }

    pub(crate) fn is_first_factor(&self) -> bool {
        self.can(Ability::SignIn) && self.factor != Some(Factor::Second)
    }

    pub fn switches(&self) -> Switches {
        let factor = self.factor.unwrap_or(if self.can(Ability::SignIn) { Factor::First } else { Factor::Second });
        let is_first_factor = self.is_first_factor();
        let vouches = is_first_factor && self.login && self.can(Ability::ImplicitSignup);
        Switches {
            login: is_first_factor && self.login,
            second_factor: self.can(Ability::SecondFactor) && factor != Factor::First,
            self_register: is_first_factor && self.self_register,
            sync: self.can(Ability::Sync) && self.sync,
            implicit_signup: vouches && self.implicit_signup,
            provision: vouches && self.provision,
        }
    }
}

impl Tenant {
    /// Readies an instance, or tells the operator why it cannot run.
    pub async fn activate(&self, record: &Arc<Defined<InstanceRecord>>) -> Result<ActiveInstance, Unusable> {
        Ok(ActiveInstance { runner: record.runner(&self.core.plugins, self.id()).await?, record: record.clone() })
    }

    /// An enabled instance that can run now.
    pub async fn instance(&self, id: &str) -> Result<ActiveInstance> {
        let record = self.setup.instances.get(id).filter(|record| record.enabled);
        let record = record.ok_or_else(|| Error::not_found("instance"))?;
        self.activate(record).await.map_err(|cause| {
            tracing::warn!(tenant = %self.id(), instance = id, cause = ?cause.to_string(), "instance unavailable");
            Error::unavailable(record.display_name())
        })
    }

    /// The enabled instances that can run now, in order.
    pub async fn active_instances(&self) -> Vec<ActiveInstance> {
        let mut active = Vec::new();
        for record in self.setup.enabled_instances() {
            active.extend(self.activate(record).await.ok());
        }
        active
    }

    /// Where a password goes when no instance is named: `password`, or else the first that keeps passwords. If that
    /// one cannot run, the password does not go to the next.
    pub async fn password_instance(&self) -> Result<ActiveInstance> {
        let mut records = self.setup.enabled_instances();
        records.sort_by_key(|record| record.id != Instance::PASSWORD);

        for record in records {
            let loaded = self.core.plugins.get(&record.plugin);
            if loaded.is_some_and(|plugin| !plugin.manifest.needs(Capability::Passwords)) {
                continue;
            }
            return self.instance(&record.id).await;
        }
        Err(Invalid::new("password", "cannot be set, since no enabled instance keeps passwords").into())
    }
}
