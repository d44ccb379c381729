//! The providers that belong to organizations: finding one without a scan, and whom each may sign in.

use std::collections::BTreeSet;
use std::sync::Arc;

use mortise_model::domain::domain_of_address;
use mortise_model::{Account, Instance, InstanceId, OrganizationId, permission};
use rpds::HashTrieMapSync;

use super::{Defined, InstanceRecord, Setup};
use crate::{Error, ErrorKind, Result, text};

type Provider = Arc<Defined<InstanceRecord>>;

/// It is kept up one instance at a time.
#[derive(Clone, Default)]
pub(super) struct ProviderIndex {
    by_organization: HashTrieMapSync<OrganizationId, BTreeSet<InstanceId>>,
    /// Only of those that are enabled and have passed a test.
    by_domain: HashTrieMapSync<String, InstanceId>,
}

impl ProviderIndex {
    fn add(&mut self, instance: &Instance) {
        let Some(organization) = &instance.organization else { return };
        let mut ids = self.by_organization.get(organization).cloned().unwrap_or_default();
        ids.insert(instance.id.clone());
        self.by_organization.insert_mut(organization.clone(), ids);

        if let Some(routing) = &instance.routing
            && instance.is_routed_to()
        {
            for domain in &routing.domains {
                self.by_domain.insert_mut(domain.clone(), instance.id.clone());
            }
        }
    }

    fn remove(&mut self, instance: &Instance) {
        let Some(organization) = &instance.organization else { return };
        let mut ids = self.by_organization.get(organization).cloned().unwrap_or_default();
        ids.remove(&instance.id);
        if ids.is_empty() {
            self.by_organization.remove_mut(organization);
        } else {
            self.by_organization.insert_mut(organization.clone(), ids);
        }

        let Some(routing) = &instance.routing else { return };
        for domain in &routing.domains {
            // Changes are read in any order, so the domain may be another provider's already.
            if self.by_domain.get(domain) == Some(&instance.id) {
                self.by_domain.remove_mut(domain);
            }
        }
    }
}

/// The same words for an address outside its domains and for one of the tenant's admins.
pub(crate) fn not_vouched_for(provider: &Instance) -> Error {
    let message = text!("{provider} cannot be used for this account.", provider = provider.display_name());
    ErrorKind::AccessDenied.because(message)
}

pub(crate) fn provider_required(provider: &Instance) -> Error {
    let message = text!("Your organization has you sign in with {provider}.", provider = provider.display_name());
    ErrorKind::AccessDenied.because(message)
}

impl Setup {
    pub(super) fn set_instance(&mut self, id: &str, instance: Option<Defined<InstanceRecord>>) {
        if let Some(old) = self.instances.get(id) {
            self.provider_index.remove(&old.instance);
        }
        if let Some(new) = &instance {
            self.provider_index.add(&new.instance);
        }
        self.instances.set(id, instance);
    }

    pub fn has_organization_providers(&self) -> bool {
        !self.provider_index.by_organization.is_empty()
    }

    /// Whether any domain leads to a provider.
    pub fn routes_addresses(&self) -> bool {
        !self.provider_index.by_domain.is_empty()
    }

    /// Enabled or not, in the order of their ids.
    pub fn providers_of(&self, organization: &OrganizationId) -> Vec<&Provider> {
        let Some(ids) = self.provider_index.by_organization.get(organization) else { return Vec::new() };
        ids.iter().filter_map(|id| self.instances.get(id.as_str())).collect()
    }

    /// The instance with this id, if it is an organization's.
    pub fn organization_provider(&self, id: &InstanceId) -> Option<&Provider> {
        self.instances.get(id.as_str()).filter(|record| record.organization.is_some())
    }

    /// The provider to which an address's domain leads. It says nothing of whether the address has an account.
    pub fn provider_of_address(&self, address: &str) -> Option<&Provider> {
        if !self.routes_addresses() {
            return None;
        }
        let id = self.provider_index.by_domain.get(&domain_of_address(address)?)?;
        self.instances.get(id.as_str())
    }

    /// Whether a user may manage any part of the tenant. No organization has a say in how they sign in.
    pub fn manages_tenant(&self, account: &Account) -> bool {
        let rights = self.rights_of(account);
        rights.is_admin()
            || rights.is_operator()
            || permission::BUILT_IN.iter().any(|name| rights.permissions.contains(*name))
    }

    /// The one provider through which a user may sign in, if their organization demands that.
    pub fn enforced_provider(&self, account: &Account) -> Option<&Provider> {
        let provider = self.provider_of_address(account.user.email.as_deref()?)?;
        if !provider.is_enforced() || self.manages_tenant(account) {
            return None;
        }
        Some(provider)
    }

    /// Whether the organizations let a user be signed in through an instance. This holds for a session as long as it
    /// lasts, so it is checked at each use.
    pub fn admits_sign_in(&self, account: &Account, instance: &InstanceId) -> Result<()> {
        if !self.has_organization_providers() {
            return Ok(());
        }
        if let Some(provider) = self.organization_provider(instance) {
            let is_in_domains = account.user.email.as_deref().is_some_and(|email| provider.vouches_for(email));
            if !is_in_domains || self.manages_tenant(account) {
                return Err(not_vouched_for(&provider.instance));
            }
        }
        if let Some(enforced) = self.enforced_provider(account)
            && enforced.instance.id != *instance
        {
            return Err(provider_required(&enforced.instance));
        }
        Ok(())
    }
}
