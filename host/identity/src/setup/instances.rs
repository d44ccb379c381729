//! What an instance of a strategy can do, and who vouches for its subjects.

use std::ops::Deref;
use std::sync::Arc;

use mortise_model::{Factor, Instance, Invalid};
use mortise_sandbox::{Ability, Capability, Interface, Registry, Runner};
use mortise_store::Tx;
use serde::Serialize;

use super::{Defined, InstanceRecord};
use crate::{Error, ErrorKind, Result};

impl InstanceRecord {
    /// Refuses a change of the plugin or the authority while the instance has identities, unless `migrate_from` names
    /// the old one. Then the identities are moved. `runner` is none if the plugin cannot run.
    pub async fn check_authority(&self, tx: &mut Tx, runner: Option<&Runner>) -> Result<()> {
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

/// Whether an instance is of a kind that a sign-in can begin with. A plugin that is not loaded may be.
pub fn may_be_first_factor(instance: &Instance, plugins: &Registry) -> bool {
    if instance.factor == Some(Factor::Second) {
        return false;
    }
    plugins.get(&instance.plugin).is_none_or(|plugin| plugin.manifest.can(Ability::SignIn))
}

/// Checks an instance that a client names in `sign_in_instances`. It may be switched off for now.
pub fn check_sign_in_instance(instance: &Instance, plugins: &Registry) -> Result<(), Invalid> {
    if may_be_first_factor(instance, plugins) {
        return Ok(());
    }
    Err(Invalid::new("sign_in_instances", format!("names `{}`, which is no first factor", instance.id)))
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

    /// Whether its provider can be asked again if a person is still there.
    pub fn revalidates(&self) -> bool {
        self.runner.plugin.exports(Interface::Revalidation)
    }

    /// Whether it proves who someone is by what arrives in their mailbox.
    pub fn relies_on_mail(&self) -> bool {
        self.runner.plugin.manifest.needs(Capability::Mail)
    }

    /// Whether starting it may send someone a mail or a text message.
    pub fn sends_messages(&self) -> bool {
        self.relies_on_mail() || self.runner.plugin.manifest.needs(Capability::Sms)
    }

    pub fn is_first_factor(&self) -> bool {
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
