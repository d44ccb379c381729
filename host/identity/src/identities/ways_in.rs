//! Whether a user could sign in, going by what is stored and set up. No provider and no hook is asked.
//!
//! It predicts what `signin` would do, so a rule there that can keep someone out for good belongs here too.

use std::fmt;
use std::sync::Arc;

use mortise_model::{Account, Identity, IdentityState, InstanceId, User};
use mortise_sandbox::{Capability, Interface};
use mortise_store::Reader;

use super::factors::{can_confirm, was_second_factor};
use crate::directory::{managed, passwords};
use crate::setup::{ActiveInstance, ClientRecord, Setup};
use crate::{Result, Tenant, plugins};

/// With none of these, a plugin can know a person only by the credentials that the host keeps for it.
const OTHER_SOURCES: [Capability; 5] =
    [Capability::Http, Capability::Tcp, Capability::Jwt, Capability::Mail, Capability::Storage];

/// What keeps a user from signing in.
#[derive(Clone, Debug, PartialEq)]
pub enum Obstacle {
    Disabled,
    NoFirstFactor,
    /// This directory is asked about them at every sign-in, but is disabled or cannot run.
    DirectoryOff(InstanceId),
    /// They are asked for their second factor at this instance, and cannot give it.
    UnusableSecondFactor(InstanceId),
    NoFactorToEnrol,
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Disabled => f.write_str("their account is disabled"),
            Self::NoFirstFactor => f.write_str("they have no usable identity at an instance that signs people in"),
            Self::DirectoryOff(id) => write!(f, "their directory `{id}` is disabled or cannot run"),
            Self::UnusableSecondFactor(id) => write!(f, "their second factor at `{id}` is blocked or cannot be used"),
            Self::NoFactorToEnrol => f.write_str("they need a second factor, and no instance offers them one"),
        }
    }
}

/// How a user can sign in.
pub struct WayIn {
    /// The identity of the first factor.
    pub identity: Identity,
    pub second_factor: SecondFactor,
}

/// What follows the first factor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SecondFactor {
    NotNeeded,
    Enrolled,
    ToEnrol,
}

/// Narrows down which sign-in is meant. By default it is any, without a client.
#[derive(Clone, Copy, Default)]
pub struct Entrance<'a> {
    pub instance: Option<&'a InstanceId>,
    pub client: Option<&'a ClientRecord>,
}

/// A set-up with those of its instances that can run. Asking it calls no plugin, so a transaction may be open.
pub struct WaysIn {
    tenant: Tenant,
    running: Vec<ActiveInstance>,
}

impl WaysIn {
    /// This may load plugins, so call it before a transaction is open.
    pub async fn of(tenant: &Tenant) -> Self {
        Self { tenant: tenant.clone(), running: plugins::active_instances(tenant).await }
    }

    /// The same, with the organizations' providers at which one user has identities.
    pub async fn of_account(tenant: &Tenant, account: &Account) -> Self {
        let mut ways_in = Self::of(tenant).await;
        for identity in &account.identities {
            if let Some(record) = tenant.setup.organization_provider(&identity.instance)
                && record.enabled
                && let Ok(instance) = plugins::activate(tenant, record).await
            {
                ways_in.running.push(instance);
            }
        }
        ways_in
    }

    pub(crate) fn tenant(&self) -> &Tenant {
        &self.tenant
    }

    /// The same for a later set-up. Only the plugins of the instances that differ are called.
    pub(crate) async fn under(&self, setup: Arc<Setup>) -> Self {
        let tenant = Tenant { core: self.tenant.core.clone(), setup };
        let mut running = Vec::new();
        for record in tenant.setup.enabled_instances() {
            let earlier = self.tenant.setup.instances.get(record.id.as_str());
            if earlier.is_some_and(|earlier| earlier.instance == record.instance) {
                running.extend(self.running(&record.id).cloned());
            } else if let Ok(instance) = plugins::activate(&tenant, record).await {
                running.push(instance);
            }
        }
        Self { tenant, running }
    }

    /// The way in by the user's oldest identity that has one.
    pub async fn find(
        &self,
        reader: &mut Reader,
        account: &Account,
        entrance: Entrance<'_>,
    ) -> Result<Result<WayIn, Obstacle>> {
        let usable = self.usable_identities(reader, account).await?;
        Ok(self.first_way_in(account, &usable, entrance))
    }

    /// Like [`Self::find`], but SCIM's stand-in does not count, since the provider may never name anyone who matches it.
    pub(crate) async fn find_certain(&self, reader: &mut Reader, account: &Account) -> Result<Result<WayIn, Obstacle>> {
        let mut usable = self.usable_identities(reader, account).await?;
        usable.retain(|identity| !super::scim::is_waiting(identity));
        Ok(self.first_way_in(account, &usable, Entrance::default()))
    }

    async fn usable_identities<'a>(&self, reader: &mut Reader, account: &'a Account) -> Result<Vec<&'a Identity>> {
        let mut usable = Vec::new();
        for identity in &account.identities {
            if self.is_usable(reader, account, identity).await? {
                usable.push(identity);
            }
        }
        Ok(usable)
    }

    fn running(&self, id: &InstanceId) -> Option<&ActiveInstance> {
        self.running.iter().find(|instance| instance.id == *id)
    }

    /// Whether the user can prove an identity, as a first factor or as a second.
    async fn is_usable(&self, reader: &mut Reader, account: &Account, identity: &Identity) -> Result<bool> {
        let Some(instance) = self.running(&identity.instance) else { return Ok(false) };
        if identity.state != IdentityState::Valid || identity.authority != instance.authority() {
            return Ok(false);
        }
        if managed::is_shut_out(&self.tenant, account) || managed::is_retired_password(&self.tenant, account, identity)
        {
            return Ok(false);
        }
        if !can_reach(instance, &account.user) {
            return Ok(false);
        }

        if instance.keeps_passwords() {
            if !is_found_by_login(account, identity) {
                return Ok(false);
            }
            return Ok(passwords::password_version(reader, &identity.id).await?.is_some());
        }
        if relies_on_credentials(instance) {
            return Ok(!reader.credentials_of(&identity.id).await?.is_empty());
        }
        Ok(true)
    }

    fn first_way_in(&self, account: &Account, usable: &[&Identity], entrance: Entrance<'_>) -> Result<WayIn, Obstacle> {
        if !account.user.is_active(self.tenant.now()) {
            return Err(Obstacle::Disabled);
        }
        if let Some(identity) = account.identities.iter().find(|identity| self.is_directory_off(identity)) {
            return Err(Obstacle::DirectoryOff(identity.instance.clone()));
        }

        let setup = &self.tenant.setup;
        let is_demanded = setup.requires_second_factor(entrance.client, &setup.rights_of(account));
        let mut obstacle = Obstacle::NoFirstFactor;
        for &identity in usable {
            let Some(first) = self.running(&identity.instance) else { continue };
            let is_meant = entrance.instance.is_none_or(|meant| *meant == first.id);
            let is_allowed = entrance.client.is_none_or(|client| client.allows_instance(&first.id));
            if !is_meant || !is_allowed || !first.switches().login {
                continue;
            }
            if setup.admits_sign_in(account, &first.id).is_err() {
                continue;
            }
            match self.second_factor_after(first, account, usable, is_demanded) {
                Ok(second_factor) => return Ok(WayIn { identity: identity.clone(), second_factor }),
                Err(found) => obstacle = found,
            }
        }
        Err(obstacle)
    }

    /// Whoever has a second factor is asked for it, demanded or not, and cannot enrol another in its place.
    fn second_factor_after(
        &self,
        first: &ActiveInstance,
        account: &Account,
        usable: &[&Identity],
        is_demanded: bool,
    ) -> Result<SecondFactor, Obstacle> {
        if usable.iter().any(|identity| self.is_second_factor(identity, first)) {
            return Ok(SecondFactor::Enrolled);
        }
        if let Some(identity) = account.identities.iter().find(|identity| self.is_second_factor(identity, first)) {
            return Err(Obstacle::UnusableSecondFactor(identity.instance.clone()));
        }

        if !is_demanded {
            return Ok(SecondFactor::NotNeeded);
        }
        if self.running.iter().any(|second| can_confirm(second, first) && can_reach(second, &account.user)) {
            return Ok(SecondFactor::ToEnrol);
        }
        Err(Obstacle::NoFactorToEnrol)
    }

    fn is_second_factor(&self, identity: &Identity, first: &ActiveInstance) -> bool {
        if let Some(second) = self.running(&identity.instance) {
            return can_confirm(second, first);
        }
        let Some(record) = self.tenant.setup.instances.get(identity.instance.as_str()) else { return false };
        record.enabled && was_second_factor(&record.instance, identity)
    }

    /// Whether [`super::revalidate_others`] would have to ask an identity's provider, and could not.
    fn is_directory_off(&self, identity: &Identity) -> bool {
        if identity.state != IdentityState::Valid || self.running(&identity.instance).is_some() {
            return false;
        }
        let Some(record) = self.tenant.setup.instances.get(identity.instance.as_str()) else { return false };
        if record.organization.is_some() {
            return false;
        }
        let gives_groups = record.enabled && !identity.profile.groups.is_empty();
        if !record.provision && !record.managed && !gives_groups {
            return false;
        }
        match self.tenant.core.plugins.get(&record.plugin) {
            Some(plugin) => plugin.exports(Interface::Revalidation),
            None => identity.revalidated,
        }
    }
}

fn can_reach(instance: &ActiveInstance, user: &User) -> bool {
    !instance.relies_on_mail() || user.email.is_some()
}

/// A typed username or address leads to the user's oldest identity at an instance.
fn is_found_by_login(account: &Account, identity: &Identity) -> bool {
    let has_login = account.user.username.is_some() || account.user.email.is_some();
    let oldest = account.identities.iter().find(|other| other.instance == identity.instance);
    has_login && oldest.is_some_and(|oldest| oldest.id == identity.id)
}

pub(crate) fn relies_on_credentials(instance: &ActiveInstance) -> bool {
    let manifest = &instance.runner.plugin.manifest;
    manifest.needs(Capability::Accounts) && !OTHER_SOURCES.into_iter().any(|source| manifest.needs(source))
}
