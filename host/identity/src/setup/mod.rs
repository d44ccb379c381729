//! A tenant's set-up: its settings, clients, instances, hooks, roles and keys, read together and cached as one.

mod clients;
mod declarations;
mod ims;
mod instances;
mod pseudonym_key;
mod reconcile;
mod rights;

use std::collections::{BTreeMap, HashSet};
use std::ops::Deref;
use std::sync::Arc;

pub use clients::{ClientRecord, ClientSecret};
pub use declarations::{DeclarationError, Declarations, DeclaredTenant, SeedIdentity, SeedUser};

pub use ims::ImsRecord;
pub use instances::{ActiveInstance, HookRecord, InstanceRecord, Switches, Unusable};
use mortise_model::sync::ImsProject;
use mortise_model::{Client, Role, Span, TenantId, TenantRecord, Timestamp};
use mortise_store::{Reader, StoredDefinition, StoredTenant, Tx};
use pseudonym_key::PseudonymKey;
pub use rights::Rights;
pub(crate) use rights::check_role;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::keys::{KeyRing, SigningKey};
use crate::tenant::place;
use crate::{Core, Error, ErrorKind, Result, Tenant};

/// Something that is stored whole, encrypted, under its id.
pub(crate) trait Definition: Serialize + DeserializeOwned {
    const KIND: &'static str;

    fn id(&self) -> &str;
}

impl Definition for Role {
    const KIND: &'static str = "role";

    fn id(&self) -> &str {
        &self.id
    }
}

/// A definition, and who owns it.
pub struct Defined<T> {
    pub value: T,
    /// Whether the configuration file owns it, which makes it read-only elsewhere.
    pub declared: bool,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl<T> Deref for Defined<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> Defined<T> {
    pub(crate) fn editable(&self) -> Result<&T> {
        ErrorKind::Declared.unless(!self.declared, "It is declared in the configuration file; change it there.")?;
        Ok(&self.value)
    }
}

pub type ById<T> = BTreeMap<String, Arc<Defined<T>>>;

pub struct Setup {
    pub record: TenantRecord,
    pub declared: bool,
    pub issuer: String,
    pub clients: ById<ClientRecord>,
    pub instances: ById<InstanceRecord>,
    pub hooks: ById<HookRecord>,
    pub ims: ById<ImsRecord>,
    pub ims_projects: ById<ImsProject>,
    pub roles: ById<Role>,
    pub keys: KeyRing,
    pub(crate) pseudonym_key: Arc<Defined<PseudonymKey>>,
    /// The origins of all enabled clients.
    pub origins: HashSet<String>,
}

fn open<T: Definition>(core: &Core, tenant: &TenantId, all: &[StoredDefinition]) -> Result<ById<T>> {
    let one = |stored: &StoredDefinition| {
        let value = core.master_key.unseal(&definition_place::<T>(tenant, &stored.id), &stored.sealed)?;
        let StoredDefinition { declared, created_at, updated_at, .. } = *stored;
        Ok((stored.id.clone(), Arc::new(Defined { value, declared, created_at, updated_at })))
    };
    all.iter().filter(|stored| stored.kind == T::KIND).map(one).collect()
}

fn definition_place<T: Definition>(tenant: &TenantId, id: &str) -> String {
    place(tenant, "definitions", &format!("{}/{id}", T::KIND))
}

/// Adds what every tenant has, unless the tenant has defined it for itself.
fn with_built_in<T: Definition>(
    mut defined: ById<T>,
    built_in: impl IntoIterator<Item = T>,
    since: Timestamp,
) -> ById<T> {
    for value in built_in {
        let id = value.id().to_owned();
        defined
            .entry(id)
            .or_insert_with(|| Arc::new(Defined { value, declared: false, created_at: since, updated_at: since }));
    }
    defined
}

impl Core {
    pub fn issuer_of(&self, record: &TenantRecord) -> String {
        match &record.issuer {
            _ if record.id.is_default() => self.issuer.clone(),
            Some(own) => own.clone(),
            None => format!("{}/t/{}", self.issuer, record.id),
        }
    }

    pub(crate) async fn define<T: Definition>(
        &self,
        tx: &mut Tx,
        tenant: &TenantId,
        value: &T,
        declared: bool,
    ) -> Result<()> {
        let sealed = self.master_key.seal(&definition_place::<T>(tenant, value.id()), value)?;
        Ok(tx.put_definition(T::KIND, value.id(), &sealed, declared).await?)
    }
}

impl Setup {
    pub(crate) async fn load(core: &Core, reader: &mut Reader) -> Result<Option<Self>> {
        let Some(StoredTenant { record, declared, created_at }) = reader.tenant().await? else { return Ok(None) };
        let (tenant, definitions) = (&record.id, reader.definitions().await?);
        let keys = reader.keys().await?.into_iter().map(|key| SigningKey::open(&core.master_key, tenant, key));
        let built_in_roles = [Role::ADMIN, Role::USER].map(|id| Role { id: id.to_owned(), ..Role::default() });
        let app = ClientRecord::declared(Client::app());
        let clients = with_built_in(open(core, tenant, &definitions)?, [app], created_at);
        let pseudonym_key = open::<PseudonymKey>(core, tenant, &definitions)?.remove(PseudonymKey::ID);
        Ok(Some(Self {
            issuer: core.issuer_of(&record),
            origins: clients.values().filter(|client| client.enabled).flat_map(|client| client.origins()).collect(),
            clients,
            instances: open(core, tenant, &definitions)?,
            hooks: open(core, tenant, &definitions)?,
            ims: open(core, tenant, &definitions)?,
            ims_projects: open(core, tenant, &definitions)?,
            roles: with_built_in(open(core, tenant, &definitions)?, built_in_roles, created_at),
            keys: KeyRing(keys.collect::<Result<_>>()?),
            pseudonym_key: pseudonym_key.ok_or_else(|| Error::internal("the tenant has no key for pseudonyms"))?,
            record,
            declared,
        }))
    }

    /// A client that exists and is enabled.
    pub fn client(&self, id: &str) -> Option<&Arc<Defined<ClientRecord>>> {
        self.clients.get(id).filter(|client| client.enabled)
    }

    /// The enabled instances: those of the file in its order, then the others by age.
    pub fn enabled_instances(&self) -> Vec<&Arc<Defined<InstanceRecord>>> {
        let mut instances: Vec<_> = self.instances.values().filter(|instance| instance.enabled).collect();
        instances.sort_by_key(|instance| (!instance.declared, instance.position, instance.created_at));
        instances
    }

    /// The longest life of any token that is signed under this set-up.
    pub(crate) fn longest_token(&self) -> Span {
        let lifetimes = self.clients.values().map(|client| client.longest_token());
        lifetimes.fold(self.record.settings.lifetimes.registration, Span::max)
    }
}

impl Tenant {
    /// Begins a transaction that no other management change overlaps, and reads the set-up as it is inside it.
    pub(crate) async fn begin_management(&self) -> Result<(Tx, Setup)> {
        let mut tx = self.write().await?;
        tx.lock_management().await?;
        let setup = Setup::load(&self.core, &mut tx).await?.ok_or_else(|| Error::not_found("tenant"))?;
        Ok((tx, setup))
    }
}
