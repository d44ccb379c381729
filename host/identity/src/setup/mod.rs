//! A tenant's set-up: its settings, clients, plugin instances, roles and keys, as one immutable value.

mod access_filter;
mod client_index;
mod client_roles;
mod clients;
mod definitions;
mod factors;
mod grants;
mod groups;
mod helpdesk;
mod inclusion;
mod instances;
mod key_ring;
mod listener_record;
mod loading;
mod organization_providers;
mod outages;
mod plugin_records;
mod pseudonym_key;
mod reasons;
mod rights;
mod runners;
mod saml_keys;
mod sender_record;
mod signing_key;

use std::sync::Arc;

pub use access_filter::AccessFilter;
use client_index::ClientIndex;
pub use client_roles::ClientRoles;
pub use clients::{ClientRecord, ClientSecret};
pub(crate) use definitions::definition_place;
pub use definitions::{Defined, Definition, Definitions, Owner, Provenance, already_exists, require_same_id};
pub use factors::Factors;
use groups::GroupIndex;
pub use helpdesk::HelpdeskScope;
pub use inclusion::{check_no_cycle, check_no_path_to_admin};
pub use instances::{ActiveInstance, Switches, check_sign_in_instance, may_be_first_factor};
pub use key_ring::{KeyRing, KeyState};
pub use listener_record::ListenerRecord;
pub(crate) use loading::{SetupLoader, SetupPart};
use mortise_model::sync::ImsProject;
use mortise_model::{Clock, Group, InstanceId, Invalid, Role, Span, TenantRecord, Timestamp};
use organization_providers::ProviderIndex;
pub(crate) use organization_providers::{not_vouched_for, provider_required};
pub(crate) use outages::Outages;
pub use plugin_records::{HookRecord, ImsRecord, InstanceRecord, NetworkAccess, PluginRecord, Unusable};
pub(crate) use pseudonym_key::PseudonymKey;
pub use reasons::{AccessKind, AccessReason, AccessSource};
pub use rights::{Rights, check_role};
pub use runners::{carry_over, is_refused, keep_last_good};
pub(crate) use runners::{new_runner, runner_of_version};
pub use saml_keys::{SamlKey, SamlKeys};
pub use sender_record::SenderRecord;
pub use signing_key::{NewKey, SigningKey};

use crate::mail::MailServer;

/// A clone shares nearly everything with the original, whatever the number of records.
#[derive(Clone)]
pub struct Setup {
    pub record: TenantRecord,
    /// Whether the configuration file owns the tenant.
    pub declared: bool,
    pub issuer: String,
    pub clients: Definitions<ClientRecord>,
    pub instances: Definitions<InstanceRecord>,
    pub hooks: Definitions<HookRecord>,
    pub listeners: Definitions<ListenerRecord>,
    pub senders: Definitions<SenderRecord>,
    pub ims: Definitions<ImsRecord>,
    pub ims_projects: Definitions<ImsProject>,
    pub roles: Definitions<Role>,
    pub groups: Definitions<Group>,
    /// Only the default tenant has one.
    pub mail_server: Option<Arc<MailServer>>,
    pub keys: Arc<KeyRing>,
    /// None until they are first needed.
    pub saml_keys: Option<Arc<SamlKeys>>,
    pub(crate) pseudonym_key: Arc<PseudonymKey>,
    pub created_at: Timestamp,
    group_index: GroupIndex,
    /// Tells which memberships have expired.
    clock: Arc<dyn Clock>,
    client_index: ClientIndex,
    provider_index: ProviderIndex,
    client_roles: ClientRoles,
}

impl Setup {
    /// A client that exists and is enabled.
    pub fn client(&self, id: &str) -> Option<&Arc<Defined<ClientRecord>>> {
        // One that was stored before its id became a guarded audience would get ID tokens for that audience.
        if self.record.settings.keys.is_guarded(id) {
            return None;
        }
        self.clients.get(id).filter(|client| client.enabled)
    }

    /// The enabled client with this SAML entity ID. None if two have it, since a request could then mean either.
    pub fn saml_client(&self, entity_id: &str) -> Option<&Arc<Defined<ClientRecord>>> {
        match self.client_index.with_entity_id(entity_id) {
            [only] => self.client(only),
            _ => None,
        }
    }

    /// Fails if another enabled client has the SAML entity ID of this one.
    pub fn check_entity_id_is_free(&self, client: &mortise_model::Client) -> Result<(), Invalid> {
        let Some(app) = &client.saml else { return Ok(()) };
        let holders = self.client_index.with_entity_id(&app.entity_id);
        let is_taken = client.enabled && holders.iter().any(|id| id != client.id.as_str());
        Invalid::unless(!is_taken, "saml.entity_id", "is that of another client")
    }

    /// Whether an enabled client has pages at this origin.
    pub fn allows_origin(&self, origin: &str) -> bool {
        self.client_index.has_origin(origin)
    }

    /// Whether an enabled client may use the password grant.
    pub fn has_password_client(&self) -> bool {
        self.client_index.has_password_client()
    }

    /// Whether an enabled client requires a second factor.
    pub fn has_second_factor_client(&self) -> bool {
        self.client_index.has_second_factor_client()
    }

    /// The enabled clients that people can open from the list of their apps, in no order.
    pub fn launchable_clients(&self) -> impl Iterator<Item = &Arc<Defined<ClientRecord>>> {
        self.client_index.launchable().filter_map(|id| self.client(id))
    }

    /// The enabled instances, without those of organizations: those of the file in its order, then the others by age.
    pub fn enabled_instances(&self) -> Vec<&Arc<Defined<InstanceRecord>>> {
        let mut instances: Vec<_> = self.instances.values().filter(|instance| instance.enabled).collect();
        instances.sort_by_key(|instance| (!instance.declared, instance.position(), instance.created_at));
        instances
    }

    /// Whether an instance exists, is enabled, and has `login` on.
    pub fn instance_signs_in(&self, id: &InstanceId) -> bool {
        self.instances.get(id.as_str()).is_some_and(|instance| instance.enabled && instance.login)
    }

    /// All hooks, enabled or not, in the order in which they run: those of the file first.
    pub fn hooks_in_order(&self) -> Vec<&Arc<Defined<HookRecord>>> {
        if self.hooks.is_empty() {
            return Vec::new();
        }
        let mut hooks: Vec<_> = self.hooks.values().collect();
        hooks.sort_by_key(|hook| (!hook.declared, hook.position()));
        hooks
    }

    /// The longest life of any token that is signed under this set-up.
    pub fn longest_token(&self) -> Span {
        let lifetimes = self.clients.values().map(|client| client.longest_token());
        lifetimes.fold(self.record.settings.lifetimes.registration, Span::max)
    }

    pub fn check_ims_exists(&self, id: &str) -> Result<(), Invalid> {
        if !self.ims.contains(id) {
            return Err(Invalid::new("ims", format!("names the IMS {id:?}, which does not exist")));
        }
        Ok(())
    }

    /// Checks a project against the IMSs and the other projects.
    pub fn check_ims_project(&self, project: &ImsProject) -> Result<(), Invalid> {
        self.check_ims_exists(&project.ims)?;
        for other in self.ims_projects.values() {
            project.check_compatible_with(&other.value)?;
        }
        Ok(())
    }

    pub fn all_ims_projects(&self) -> Vec<ImsProject> {
        self.ims_projects.values().map(|project| project.value.clone()).collect()
    }

    /// Whether a project, its IMS and the tenant are all enabled.
    pub fn syncs(&self, project: &ImsProject) -> bool {
        self.record.enabled && project.enabled && self.ims.get(&project.ims).is_some_and(|record| record.ims.enabled)
    }
}
