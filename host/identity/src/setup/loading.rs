//! Reads a set-up from the database: whole, or only the parts that have changed since an earlier one.

use std::sync::Arc;

use mortise_model::sync::ImsProject;
use mortise_model::{Client, Clock, Group, Role, TenantId, TenantRecord};
use mortise_store::{Reader, StoredDefinition, StoredTenant};

use super::{
    ClientIndex, ClientRecord, ClientRoles, Defined, Definition, Definitions, GroupIndex, HookRecord, ImsRecord,
    InstanceRecord, KeyRing, ListenerRecord, ProviderIndex, PseudonymKey, SamlKeys, SenderRecord, Setup, SigningKey,
};
use crate::crypto::MasterKey;
use crate::mail::MailServer;
use crate::{Error, Result};

/// A part of a set-up that can be read again by itself.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum SetupPart {
    Record,
    Keys,
    Definition { kind: String, id: String },
}

pub(crate) struct SetupLoader<'a> {
    pub(crate) master_key: &'a MasterKey,
    /// The default tenant's issuer.
    pub(crate) root_issuer: &'a str,
    pub(crate) clock: Arc<dyn Clock>,
}

impl SetupLoader<'_> {
    pub(crate) fn issuer_of(&self, record: &TenantRecord) -> String {
        if record.id.is_default() {
            return self.root_issuer.to_owned();
        }
        record.issuer.clone().unwrap_or_else(|| format!("{}/t/{}", self.root_issuer, record.id))
    }

    /// None if there is no such tenant.
    pub(crate) async fn load(&self, reader: &mut Reader) -> Result<Option<Setup>> {
        let Some(StoredTenant { record, declared, created_at }) = reader.tenant().await? else { return Ok(None) };
        let definitions = reader.definitions().await?;
        let keys = self.load_keys(reader, &record.id).await?;
        let pseudonym_key = self.open_pseudonym_key(&record.id, &definitions)?;

        let mut setup = Setup {
            issuer: self.issuer_of(&record),
            record,
            declared,
            clients: Definitions::default(),
            instances: Definitions::default(),
            hooks: Definitions::default(),
            listeners: Definitions::default(),
            senders: Definitions::default(),
            ims: Definitions::default(),
            ims_projects: Definitions::default(),
            roles: Definitions::default(),
            groups: Definitions::default(),
            mail_server: None,
            saml_keys: None,
            keys,
            pseudonym_key,
            created_at,
            group_index: GroupIndex::default(),
            clock: self.clock.clone(),
            client_index: ClientIndex::default(),
            provider_index: ProviderIndex::default(),
            client_roles: ClientRoles::default(),
        };
        setup.set_client(Client::APP, None);
        setup.set_role(Role::ADMIN, None);
        setup.set_role(Role::USER, None);
        for stored in &definitions {
            self.set_definition(&mut setup, &stored.kind, &stored.id, Some(stored))?;
        }
        Ok(Some(setup))
    }

    /// A copy of `earlier` in which `parts` are as they are stored now. None if the tenant has been deleted.
    pub(crate) async fn reload(
        &self,
        reader: &mut Reader,
        earlier: &Setup,
        parts: &[SetupPart],
    ) -> Result<Option<Setup>> {
        let mut setup = earlier.clone();
        for part in parts {
            match part {
                SetupPart::Record => {
                    let Some(stored) = reader.tenant().await? else { return Ok(None) };
                    setup.issuer = self.issuer_of(&stored.record);
                    setup.record = stored.record;
                    setup.declared = stored.declared;
                }
                SetupPart::Keys => setup.keys = self.load_keys(reader, &setup.record.id).await?,
                SetupPart::Definition { kind, id } => {
                    let stored = reader.definition(kind, id).await?;
                    self.set_definition(&mut setup, kind, id, stored.as_ref())?;
                }
            }
        }
        Ok(Some(setup))
    }

    async fn load_keys(&self, reader: &mut Reader, tenant: &TenantId) -> Result<Arc<KeyRing>> {
        let mut keys = Vec::new();
        for stored in reader.keys().await? {
            keys.push(SigningKey::open(self.master_key, tenant, stored)?);
        }
        Ok(Arc::new(KeyRing::new(keys)))
    }

    fn open_pseudonym_key(&self, tenant: &TenantId, definitions: &[StoredDefinition]) -> Result<Arc<PseudonymKey>> {
        let stored =
            definitions.iter().find(|stored| stored.kind == PseudonymKey::KIND && stored.id == PseudonymKey::ID);
        let stored = stored.ok_or_else(|| Error::internal("the tenant has no key for pseudonyms"))?;
        Ok(Arc::new(Defined::open(self.master_key, tenant, stored)?.value))
    }

    /// Puts one definition into a set-up, or takes it out if it is no longer stored.
    fn set_definition(&self, setup: &mut Setup, kind: &str, id: &str, stored: Option<&StoredDefinition>) -> Result<()> {
        let tenant = &setup.record.id.clone();
        match kind {
            ClientRecord::KIND => setup.set_client(id, self.open(tenant, stored)?),
            Role::KIND => setup.set_role(id, self.open(tenant, stored)?),
            Group::KIND => setup.set_group(id, self.open(tenant, stored)?),
            InstanceRecord::KIND => setup.set_instance(id, self.open(tenant, stored)?),
            HookRecord::KIND => setup.set_hook(id, self.open(tenant, stored)?),
            ListenerRecord::KIND => setup.listeners.set(id, self.open(tenant, stored)?),
            SenderRecord::KIND => setup.senders.set(id, self.open(tenant, stored)?),
            ImsRecord::KIND => setup.ims.set(id, self.open(tenant, stored)?),
            ImsProject::KIND => setup.ims_projects.set(id, self.open(tenant, stored)?),
            MailServer::KIND => {
                setup.mail_server = self.open::<MailServer>(tenant, stored)?.map(|defined| Arc::new(defined.value));
            }
            SamlKeys::KIND => {
                setup.saml_keys = self.open::<SamlKeys>(tenant, stored)?.map(|defined| Arc::new(defined.value));
            }
            // The key for pseudonyms, which never changes, and what is read only when it is needed.
            _ => {}
        }
        Ok(())
    }

    fn open<T: Definition>(&self, tenant: &TenantId, stored: Option<&StoredDefinition>) -> Result<Option<Defined<T>>> {
        stored.map(|stored| Defined::open(self.master_key, tenant, stored)).transpose()
    }
}

impl Setup {
    /// A node reads its own change again at its next poll, which must not start the count of failures anew.
    fn set_hook(&mut self, id: &str, mut record: Option<Defined<HookRecord>>) {
        if let (Some(old), Some(new)) = (self.hooks.get(id), &mut record)
            && old.value.hook == new.value.hook
        {
            new.value.outages = old.value.outages.clone();
        }
        self.hooks.set(id, record);
    }

    /// Every tenant has the client `app`, unless it has defined that for itself.
    fn set_client(&mut self, id: &str, mut client: Option<Defined<ClientRecord>>) {
        if client.is_none() && id == Client::APP {
            client = Some(Defined::unstored(ClientRecord::declared(Client::app()), self.created_at));
        }
        if let Some(old) = self.clients.get(id) {
            self.client_index.remove(old);
        }
        if let Some(new) = &client {
            self.client_index.add(new);
        }
        self.clients.set(id, client);
    }

    /// The same holds for the roles `admin` and `user`.
    pub(super) fn set_role(&mut self, id: &str, mut role: Option<Defined<Role>>) {
        if role.is_none() && [Role::ADMIN, Role::USER].contains(&id) {
            role = Some(Defined::unstored(Role { id: id.into(), ..Role::default() }, self.created_at));
        }
        if let Some(old) = self.roles.get(id) {
            self.client_roles.remove(old);
        }
        if let Some(new) = &role {
            self.client_roles.add(new);
        }
        self.roles.set(id, role);
    }
}
