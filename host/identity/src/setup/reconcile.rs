//! Makes the database agree with the configuration file. Where it already does, nothing is written.

use std::sync::Arc;

use mortise_model::sync::{Ims, ImsProject, ImsUser};
use mortise_model::{
    Client, Hook, Instance, Invalid, KeyAlgorithm, NewEvent, Role, TenantId, TenantKind, TenantRecord, login_key,
};
use mortise_sandbox::Runner;
use mortise_store::{StoredTenant, Tx};

use super::declarations::at;
use super::{
    ById, ClientRecord, DeclarationError, DeclaredTenant, Definition, HookRecord, ImsRecord, InstanceRecord, SeedUser,
    Setup,
};
use crate::accounts::NewUser;
use crate::crypto::{digest, new_id};
use crate::keys::NewKey;
use crate::passwords::PasswordHash;
use crate::{Core, Error, ErrorKind, Result, Tenant};

impl Core {
    /// Applies checked declarations. An error names the tenant by its place in `declared`, and leaves every tenant's
    /// settings and definitions as they were.
    pub async fn reconcile(self: &Arc<Self>, declared: &[DeclaredTenant]) -> Result<(), (usize, DeclarationError)> {
        // Each tenant has a transaction of its own, so all are rehearsed before the first commits.
        for commit in [false, true] {
            for (index, tenant) in declared.iter().enumerate() {
                self.apply(tenant, commit).await.map_err(|error| (index, error))?;
            }
        }
        for (index, tenant) in declared.iter().enumerate() {
            self.seed(tenant).await.map_err(|error| (index, error))?;
        }
        self.disable_undeclared(declared).await.map_err(|error| (0, error.into()))
    }

    async fn apply(self: &Arc<Self>, declared: &DeclaredTenant, commit: bool) -> Result<(), DeclarationError> {
        let DeclaredTenant { record, declarations } = declared;
        let mut instances = Vec::new();
        for (position, instance) in declarations.strategies.iter().enumerate() {
            let instance = InstanceRecord::new(instance.clone(), true, position);
            instances.push((instance.runner(&self.plugins, &record.id).await.ok(), instance));
        }
        let is_new = self.store.read(&record.id).tenant().await?.is_none();
        let keys = NewKey::generate(if is_new && commit { &KeyAlgorithm::ALL } else { &[] }).await?;

        let mut tx = self.store.write(&record.id).await?;
        if is_new {
            // False if another node was quicker, whose keys then serve.
            self.insert_tenant(&mut tx, record, true, None, &keys).await?;
        }
        tx.lock_management().await?;
        let before = Setup::load(self, &mut tx).await?.ok_or_else(|| Error::not_found("tenant"))?;
        ErrorKind::Conflict
            .unless(before.record.kind == TenantKind::Full, "That id belongs to a tenant of the tenant API.")?;
        let mut reconciler = Reconciler { core: self, tx, tenant: &record.id };
        reconciler.run(&before, declared, instances).await?;
        if commit && reconciler.tx.has_changes() {
            reconciler.tx.record(NewEvent::new("configuration.applied", self.now()));
            reconciler.tx.commit().await?;
        }
        Ok(())
    }

    /// Returns false if the id, the host or the owner is taken.
    pub(crate) async fn insert_tenant(
        &self,
        tx: &mut Tx,
        record: &TenantRecord,
        declared: bool,
        owner_key: Option<&str>,
        keys: &[NewKey],
    ) -> Result<bool> {
        let now = self.now();
        if !tx.insert_tenant(&StoredTenant { record: record.clone(), declared, created_at: now }, owner_key).await? {
            return Ok(false);
        }
        let longest_token = Client::app().access_token_ttl.max(record.settings.lifetimes.registration);
        for key in keys {
            tx.insert_key(&key.seal(&self.master_key, &record.id, (now, now), longest_token)?).await?;
        }
        self.define(tx, &record.id, &super::PseudonymKey::generate()?, false).await?;
        for reserved in [Client::APP, Client::CLI] {
            tx.claim_subject(reserved).await?;
        }
        Ok(true)
    }

    async fn seed(self: &Arc<Self>, declared: &DeclaredTenant) -> Result<(), DeclarationError> {
        let tenant = self.existing_tenant(&declared.record.id).await?;
        for (index, user) in declared.declarations.users.iter().enumerate() {
            tenant.seed_user(user).await.map_err(at("users", index))?;
        }
        for (index, seed) in declared.declarations.ims_users.iter().enumerate() {
            tenant.seed_ims_user(seed.person()).await.map_err(at("ims_users", index))?;
        }
        Ok(())
    }

    async fn disable_undeclared(self: &Arc<Self>, declared: &[DeclaredTenant]) -> Result<()> {
        for id in self.store.declared_tenants().await? {
            if declared.iter().all(|tenant| tenant.record.id != id) {
                let (mut tx, setup) = self.existing_tenant(&id).await?.begin_management().await?;
                tx.update_tenant(&TenantRecord { enabled: false, ..setup.record }, false).await?;
                tx.commit().await?;
            }
        }
        Ok(())
    }
}

struct Reconciler<'a> {
    core: &'a Core,
    tx: Tx,
    tenant: &'a TenantId,
}

impl Reconciler<'_> {
    async fn run(
        &mut self,
        before: &Setup,
        DeclaredTenant { record, declarations }: &DeclaredTenant,
        instances: Vec<(Option<Arc<Runner>>, InstanceRecord)>,
    ) -> Result<(), DeclarationError> {
        if before.record != *record || !before.declared {
            self.tx.update_tenant(record, true).await?;
        }
        let clients: Vec<_> = declarations.clients.iter().cloned().map(ClientRecord::declared).collect();
        for (index, client) in clients.iter().enumerate() {
            let is_free = before.clients.contains_key(&client.id) || self.tx.claim_subject(&client.id).await?;
            Invalid::unless(is_free, "id", "is a user's, or was that of a deleted client or user")
                .map_err(at("clients", index))?;
        }
        for (index, (runner, instance)) in instances.iter().enumerate() {
            instance.settle_authority(&mut self.tx, runner.as_deref()).await.map_err(at("strategies", index))?;
        }
        let instances: Vec<_> = instances.into_iter().map(|(_, instance)| instance).collect();
        let hooks: Vec<_> =
            declarations.hooks.iter().cloned().zip(0..).map(|(hook, at)| HookRecord::new(hook, at)).collect();

        self.sync(&before.clients, &clients, |old| match old.id.as_str() {
            Client::APP => ClientRecord::declared(Client::app()),
            _ => ClientRecord { client: Client { enabled: false, ..old.client.clone() }, ..old.clone() },
        })
        .await?;
        let without_instance =
            |old: &InstanceRecord| InstanceRecord::new(Instance { enabled: false, ..old.instance.clone() }, true, 0);
        self.sync(&before.instances, &instances, without_instance).await?;
        self.sync(&before.hooks, &hooks, |old| HookRecord::new(Hook { enabled: false, ..old.hook.clone() }, 0)).await?;
        self.sync(&before.roles, &declarations.roles, |old| Role { id: old.id.clone(), ..Role::default() }).await?;
        let ims: Vec<_> = declarations.ims.iter().map(|ims| ImsRecord::new(ims.clone(), true)).collect();
        self.sync(&before.ims, &ims, |old| ImsRecord::new(Ims { enabled: false, ..old.ims.clone() }, true)).await?;
        for new in &declarations.ims {
            if before.ims.get(&new.id).is_some_and(|old| old.ims.config != new.config || old.ims.plugin != new.plugin) {
                self.tx.unlink_ims_users(&new.id).await?;
            }
        }
        let without_project = |old: &ImsProject| ImsProject { enabled: false, ..old.clone() };
        self.sync(&before.ims_projects, &declarations.ims_projects, without_project).await?;
        if self.tx.has_changes() {
            let is_dropped = |old: &ImsProject| declarations.ims_projects.iter().all(|new| new.id != old.id);
            let dropped = before.ims_projects.values().filter(|old| old.declared && is_dropped(old));
            for project in dropped.map(|old| without_project(old)).chain(declarations.ims_projects.clone()) {
                self.tx.schedule_project(&project).await?;
            }
        }

        let after = Setup::load(self.core, &mut self.tx).await?.ok_or_else(|| Error::not_found("tenant"))?;
        self.tx.allow_token_lifetime(after.longest_token()).await?;
        check_references(&after, declarations)
    }

    /// Writes what differs. What the file no longer declares is `disabled`, and may then be managed elsewhere.
    async fn sync<T: Definition>(
        &mut self,
        stored: &ById<T>,
        declared: &[T],
        disabled: impl Fn(&T) -> T,
    ) -> Result<()> {
        let json = |value: &T| serde_json::to_value(value).map_err(Error::internal);
        for value in declared {
            let old = stored.get(value.id()).filter(|old| old.declared).map(|old| json(&old.value)).transpose()?;
            if old != Some(json(value)?) {
                self.core.define(&mut self.tx, self.tenant, value, true).await?;
            }
        }
        for old in stored.values().filter(|old| old.declared && declared.iter().all(|value| value.id() != old.id())) {
            self.core.define(&mut self.tx, self.tenant, &disabled(old), false).await?;
        }
        Ok(())
    }
}

/// A role may have been made at run time, so references to roles can be checked only against the database.
fn check_references(setup: &Setup, declarations: &super::Declarations) -> Result<(), DeclarationError> {
    setup.check_roles_exist("registration.default_role", [&setup.record.settings.registration.default_role])?;
    for (index, instance) in declarations.strategies.iter().enumerate() {
        setup
            .check_roles_exist("group_roles", instance.group_roles.values().flatten())
            .map_err(at("strategies", index))?;
    }
    for (index, client) in declarations.clients.iter().enumerate() {
        setup.check_roles_exist("roles", &client.roles).map_err(at("clients", index))?;
        setup.check_roles_exist("require_roles", &client.require_roles).map_err(at("clients", index))?;
    }
    for (index, project) in declarations.ims_projects.iter().enumerate() {
        setup.check_ims_project(project).map_err(at("ims_projects", index))?;
    }
    for (index, seed) in declarations.ims_users.iter().enumerate() {
        setup.check_ims_exists(&seed.ims).map_err(at("ims_users", index))?;
    }
    for (index, user) in declarations.users.iter().enumerate() {
        setup.check_roles_exist("roles", &user.roles).map_err(at("users", index))?;
    }
    Ok(())
}

impl Tenant {
    /// Each entry is seeded once, so that a user who was renamed or erased does not come back with the file's password.
    async fn seed_user(&self, seed: &SeedUser) -> Result<()> {
        // No user or client can have an id with a slash.
        let marker = format!("seeded/{}", digest(&login_key(seed.login())).0);
        if self.read().is_subject_claimed(&marker).await? {
            return Ok(());
        }
        let mut new = NewUser::new(seed.user(new_id(self.now())?, self.now()), seed.roles.clone());
        let hash = match (&seed.password, &seed.password_hash) {
            (Some(password), _) => Some(self.core.hasher.hash(password.clone()).await?),
            (None, hash) => hash.as_ref().map(PasswordHash::import).transpose()?,
        };
        if let Some(hash) = hash {
            new.identities.push(self.password_proof(hash).await?);
        }
        for identity in &seed.identities {
            new.identities.push(self.vouched_proof(identity).await?);
        }
        let mut tx = self.write().await?;
        let exists =
            tx.user_by_username(seed.login()).await?.is_some() || tx.user_by_email(seed.login()).await?.is_some();
        if tx.claim_subject(&marker).await? && !exists {
            self.insert_user(&mut tx, new, NewEvent::new("user.created", self.now())).await?;
        }
        Ok(tx.commit().await?)
    }

    /// Also once, so that the name of a person who was erased does not come back.
    async fn seed_ims_user(&self, person: ImsUser) -> Result<()> {
        let marker = format!("seeded/ims/{}", digest(&person.id).0);
        if self.read().is_subject_claimed(&marker).await? {
            return Ok(());
        }
        let mut tx = self.write().await?;
        let exists = tx.ims_user(&person.id).await?.is_some();
        if tx.claim_subject(&marker).await? && !exists {
            tx.put_ims_user(&person).await?;
        }
        Ok(tx.commit().await?)
    }
}
