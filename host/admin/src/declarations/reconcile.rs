//! Makes the database agree with the configuration file. Where it already does, nothing is written.

use std::sync::Arc;

use mortise_identity::plugins::hooks::IdHooks;
use mortise_identity::plugins::logs;
use mortise_identity::setup::{
    ClientRecord, Definition, Definitions, HookRecord, ImsRecord, InstanceRecord, ListenerRecord, NewKey, Owner,
    PluginRecord, SenderRecord, Setup, carry_over, is_refused, keep_last_good,
};
use mortise_identity::{
    Core, Error, ErrorKind, Result, Tenant, last_admin, listeners, plugins, remembered_devices, sessions,
};
use mortise_issues::trackers;
use mortise_model::sync::{Ims, ImsProject};
use mortise_model::{
    BindsPlugin, Client, Event, Hook, Instance, Invalid, KeyAlgorithm, Listener, Origin, Role, Sender, TenantId,
    TenantKind, TenantRecord,
};
use mortise_sandbox::Runner;
use mortise_store::Tx;
use serde_json::Value;

use super::{DeclarationError, Declarations, DeclaredTenant, SettingsSources, declared_record, groups, in_entry};

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    DryRun,
    Commit,
}

/// Applies checked declarations. An error names the tenant by its index in `declared`, and leaves every tenant's
/// settings and definitions as they were.
pub async fn reconcile(core: &Arc<Core>, declared: &[DeclaredTenant]) -> Result<(), (usize, DeclarationError)> {
    // Each tenant has a transaction of its own, so all get a dry run before the first commits.
    for pass in [Pass::DryRun, Pass::Commit] {
        for (index, tenant) in declared.iter().enumerate() {
            apply(core, tenant, pass).await.map_err(|error| (index, error))?;
        }
    }
    for (index, tenant) in declared.iter().enumerate() {
        seed(core, tenant).await.map_err(|error| (index, error))?;
        if let Err(cause) = Box::pin(warn_of_lockout(core, &tenant.record)).await {
            tracing::warn!(tenant = %tenant.record.id, %cause, "cannot tell whether an admin can sign in");
        }
    }
    disable_undeclared_tenants(core, declared).await.map_err(|error| (0, error.into()))
}

async fn apply(core: &Arc<Core>, declared: &DeclaredTenant, pass: Pass) -> Result<(), DeclarationError> {
    let DeclaredTenant { record, written_settings, declarations } = declared;

    // Starting plugins and generating keys are slow, so they come before the transaction.
    let instances = declared_records::<InstanceRecord>(&declarations.strategies);
    let mut runners = Vec::new();
    for instance in &instances {
        runners.push(instance.runner(&core.plugins, &record.id).await.ok());
    }
    let hooks = declared_records::<HookRecord>(&declarations.hooks);
    let mut refused = refused_scopes(core, &record.id, &instances).await;
    refused.extend(refused_scopes(core, &record.id, &hooks).await);
    let is_new = core.store().read(&record.id).tenant().await?.is_none();
    if is_new {
        core.store().erase_deleted_tenant(&record.id).await?;
    }
    let keys = if is_new && pass == Pass::Commit { NewKey::generate(&KeyAlgorithm::ALL).await? } else { Vec::new() };

    let mut tx = core.store().write(&record.id).await?;
    if is_new {
        // This does nothing if another node was quicker, whose keys then serve.
        core.insert_tenant(&mut tx, record, Owner::File, None, &keys).await?;
    }
    tx.lock_management().await?;
    let before = core.load_setup(&mut tx).await?;
    if before.record.kind != TenantKind::Full {
        return Err(ErrorKind::Conflict.because("That id belongs to a tenant of the tenant API.").into());
    }

    let mut effective = record.clone();
    let mut new_sources = None;
    if record.id.is_default() {
        let stored = SettingsSources::read(core, &mut tx).await?;
        let mut sources = stored.clone();
        effective.settings = sources.apply_file(written_settings)?;
        if sources != stored {
            new_sources = Some(sources);
        }
    }

    let mut reconciler = Reconciler { core, tx: &mut tx, tenant: &record.id, before: &before, refused: &refused, pass };
    reconciler.write_record(&effective).await?;
    reconciler.claim_client_ids(&declarations.clients).await?;
    reconciler.check_authorities(&instances, &runners).await?;
    reconciler.write_definitions(declarations, &instances, &hooks).await?;

    let after = core.load_setup(&mut tx).await?;
    tx.allow_token_lifetime(after.longest_token()).await?;
    check_references(&after, declarations)?;
    groups::check_references(&after, declarations)?;
    start_new_listeners(core, &mut tx, &before, &after).await?;
    Box::pin(forget_replaced_plugins(core, &mut tx, &before, &after)).await?;

    // Noting which keys the file sets changes no setting, so by itself it is no event.
    let is_changed = tx.has_changes();
    if let Some(sources) = &new_sources {
        core.define(&mut tx, &record.id, sources, Owner::Api).await?;
    }

    if pass == Pass::Commit && tx.has_changes() {
        if is_changed {
            let changes = crate::changes::of_setup(core, &before, &after);
            tx.record(Event::ConfigurationApplied.by(Origin::server()).with_changes(changes));
        }
        tx.commit().await?;
    }
    Ok(())
}

/// There are any only at a node's start, since a reload refuses such a file as a whole.
async fn refused_scopes<K: PluginRecord>(core: &Core, tenant: &TenantId, records: &[K]) -> Vec<String> {
    let mut scopes = Vec::new();
    for record in records {
        if is_refused(record, &core.plugins, tenant).await {
            scopes.push(record.scope());
        }
    }
    scopes
}

/// A listener that the file takes over, or declares again, keeps its backlog.
async fn start_new_listeners(core: &Arc<Core>, tx: &mut Tx, before: &Setup, after: &Setup) -> Result<()> {
    let tenant = Tenant { core: core.clone(), setup: Arc::new(after.clone()) };
    let records: Vec<_> = after.listeners.values().collect();
    for record in records {
        if !before.listeners.contains(record.listener.id.as_str()) {
            listeners::start_cursor(&tenant, tx, &record.listener.id).await?;
        }
    }
    Ok(())
}

async fn forget_replaced_plugins(core: &Arc<Core>, tx: &mut Tx, before: &Setup, after: &Setup) -> Result<()> {
    let mut scopes = scopes_with_other_plugin(&before.instances, &after.instances);
    scopes.extend(scopes_with_other_plugin(&before.hooks, &after.hooks));
    scopes.extend(scopes_with_other_plugin(&before.listeners, &after.listeners));
    scopes.extend(scopes_with_other_plugin(&before.senders, &after.senders));
    scopes.extend(scopes_with_other_plugin(&before.ims, &after.ims));

    let tenant = Tenant { core: core.clone(), setup: Arc::new(after.clone()) };
    for scope in scopes {
        plugins::forget_plugin(&tenant, tx, &scope).await?;
    }
    Ok(())
}

fn scopes_with_other_plugin<K: PluginRecord>(before: &Definitions<K>, after: &Definitions<K>) -> Vec<String> {
    let mut scopes = Vec::new();
    for defined in after.values() {
        let new: &K = &defined.value;
        if let Some(old) = before.get(new.id())
            && K::value(&old.value).binding().plugin != new.value().binding().plugin
        {
            scopes.push(new.scope());
        }
    }
    scopes
}

async fn seed(core: &Arc<Core>, declared: &DeclaredTenant) -> Result<(), DeclarationError> {
    let tenant = core.existing_tenant(&declared.record.id).await?;
    for (index, user) in declared.declarations.users.iter().enumerate() {
        user.create_once(&tenant).await.map_err(in_entry("users", index))?;
    }
    Box::pin(groups::apply_memberships(&tenant, &declared.declarations.users)).await?;
    for (index, ims_user) in declared.declarations.ims_users.iter().enumerate() {
        trackers::seed_ims_user(&tenant, ims_user).await.map_err(in_entry("ims_users", index))?;
    }
    Ok(())
}

/// Whether a user of the file has not been created, because a hook has not given or confirmed their id.
pub async fn has_waiting_users(core: &Arc<Core>, declared: &[DeclaredTenant]) -> Result<bool> {
    for DeclaredTenant { record, declarations, .. } in declared {
        if !record.enabled || declarations.users.is_empty() {
            continue;
        }
        let tenant = core.existing_tenant(&record.id).await?;
        if IdHooks::of(&tenant).await.is_empty() {
            continue;
        }
        for user in &declarations.users {
            if user.is_waiting(&tenant).await? {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// The file is the operator's, so it applies even if it locks every admin out.
async fn warn_of_lockout(core: &Arc<Core>, record: &TenantRecord) -> Result<()> {
    if !record.enabled {
        return Ok(());
    }
    let tenant = core.existing_tenant(&record.id).await?;
    if let Some((user, obstacle)) = last_admin::locked_out_admin(&tenant).await? {
        tracing::warn!(
            tenant = %record.id,
            %user,
            "no admin can sign in: {obstacle}; `mortise users recover` lets them in again, or says what to change"
        );
    }
    Ok(())
}

async fn disable_undeclared_tenants(core: &Arc<Core>, declared: &[DeclaredTenant]) -> Result<()> {
    for id in core.store().declared_tenants().await? {
        if declared.iter().any(|tenant| tenant.record.id == id) {
            continue;
        }
        let (mut tx, setup) = core.existing_tenant(&id).await?.begin_management().await?;
        let disabled = TenantRecord { enabled: false, ..setup.record.clone() };
        tx.update_tenant(&disabled, Owner::Api.is_file()).await?;
        tx.commit().await?;
    }
    Ok(())
}

/// Writes one tenant's declarations, under its management lock.
struct Reconciler<'a> {
    core: &'a Core,
    tx: &'a mut Tx,
    tenant: &'a TenantId,
    before: &'a Setup,
    /// The scopes of the instances and hooks that no version of their plugin accepts.
    refused: &'a [String],
    pass: Pass,
}

impl Reconciler<'_> {
    async fn write_record(&mut self, record: &TenantRecord) -> Result<()> {
        if self.before.record != *record || !self.before.declared {
            self.tx.update_tenant(record, Owner::File.is_file()).await?;
            remembered_devices::forget_if_shortened(self.tx, &self.before.record.settings, &record.settings).await?;
        }
        Ok(())
    }

    async fn claim_client_ids(&mut self, clients: &[Client]) -> Result<(), DeclarationError> {
        for (index, client) in clients.iter().enumerate() {
            let id = client.id.as_str();
            if !self.before.clients.contains(id) && !self.tx.claim_subject(id).await? {
                let taken = Invalid::new("id", "is a user's, or was that of a deleted client or user");
                return Err(in_entry("clients", index)(taken));
            }
        }
        Ok(())
    }

    /// `runners` has the runner of each instance, or none for one that cannot run.
    async fn check_authorities(
        &mut self,
        instances: &[InstanceRecord],
        runners: &[Option<Arc<Runner>>],
    ) -> Result<(), DeclarationError> {
        for (index, (instance, runner)) in instances.iter().zip(runners).enumerate() {
            instance.check_authority(self.tx, runner.as_deref()).await.map_err(in_entry("strategies", index))?;
        }
        Ok(())
    }

    async fn write_definitions(
        &mut self,
        declarations: &Declarations,
        instances: &[InstanceRecord],
        hooks: &[HookRecord],
    ) -> Result<()> {
        let before = self.before;
        let clients: Vec<_> = declarations.clients.iter().cloned().map(ClientRecord::declared).collect();
        let listeners = declared_records::<ListenerRecord>(&declarations.listeners);
        let senders = declared_records::<SenderRecord>(&declarations.senders);
        let ims = declared_records::<ImsRecord>(&declarations.ims);
        self.carry_over(&before.instances, instances);
        self.carry_over(&before.hooks, hooks);
        self.carry_over(&before.listeners, &listeners);
        self.carry_over(&before.senders, &senders);
        self.carry_over(&before.ims, &ims);

        self.write_differences(&before.clients, &clients, disabled_client).await?;
        for client in &clients {
            sessions::end_lost_offline_access(self.tx, before, client).await?;
        }
        self.write_differences(&before.instances, instances, disabled_instance).await?;
        self.write_differences(&before.hooks, hooks, disabled_hook).await?;
        self.write_differences(&before.listeners, &listeners, disabled_listener).await?;
        self.write_differences(&before.senders, &senders, disabled_sender).await?;
        self.disable_displaced_senders(&declarations.senders).await?;
        let declared_groups = groups::resolved(&declarations.groups, before);
        let roles = groups::resolved_roles(&declarations.roles, &declared_groups);
        self.write_differences(&before.roles, &roles, emptied_role).await?;
        self.write_differences(&before.groups, &declared_groups, groups::emptied).await?;
        self.write_differences(&before.ims, &ims, disabled_ims).await?;
        self.unlink_users_of_changed_ims(&declarations.ims).await?;
        self.write_differences(&before.ims_projects, &declarations.ims_projects, disabled_project).await?;
        if self.tx.has_changes() {
            self.schedule_projects(&declarations.ims_projects).await?;
        }
        Ok(())
    }

    fn carry_over<K: PluginRecord>(&self, stored: &Definitions<K>, declared: &[K]) {
        for new in declared {
            let Some(old) = stored.get(new.id()) else { continue };
            carry_over::<K>(&self.core.plugins, &old.value, new, Owner::File);
            if old.declared && self.refused.contains(&new.scope()) {
                let is_kept = keep_last_good::<K>(&self.core.plugins, &old.value, new);
                if is_kept && self.pass == Pass::Commit {
                    logs::report_refused_edit(self.core, self.tenant, new);
                }
            }
        }
    }

    /// What the file no longer declares is stored as `undeclared` returns it, and may then be managed through the API.
    async fn write_differences<T: Definition>(
        &mut self,
        stored: &Definitions<T>,
        declared: &[T],
        undeclared: fn(&T) -> T,
    ) -> Result<()> {
        for value in declared {
            let is_current = match stored.get(value.id()) {
                Some(old) if old.declared => to_json(&old.value)? == to_json(value)?,
                _ => false,
            };
            if !is_current {
                self.core.define(self.tx, self.tenant, value, Owner::File).await?;
            }
        }
        for old in dropped(stored, declared) {
            self.core.define(self.tx, self.tenant, &undeclared(old), Owner::Api).await?;
        }
        Ok(())
    }

    /// A channel has one enabled sender, and the file's goes before one that was made at run time.
    async fn disable_displaced_senders(&mut self, declared: &[Sender]) -> Result<()> {
        let before = self.before;
        let stored: Vec<_> = before.senders.values().collect();
        for old in stored {
            if old.declared || declared.iter().any(|new| new.id == old.sender.id) {
                continue;
            }
            if declared.iter().any(|new| new.competes_with(&old.sender)) {
                self.core.define(self.tx, self.tenant, &disabled_sender(old), Owner::Api).await?;
            }
        }
        Ok(())
    }

    /// With another plugin or configuration, an IMS may be another site, whose users are other people.
    async fn unlink_users_of_changed_ims(&mut self, declared: &[Ims]) -> Result<()> {
        for new in declared {
            if let Some(old) = self.before.ims.get(&new.id)
                && (old.ims.config != new.config || old.ims.plugin != new.plugin)
            {
                self.tx.unlink_ims_users(&new.id).await?;
            }
        }
        Ok(())
    }

    async fn schedule_projects(&mut self, declared: &[ImsProject]) -> Result<()> {
        for old in dropped(&self.before.ims_projects, declared) {
            self.tx.schedule_project(&disabled_project(old)).await?;
        }
        for project in declared {
            self.tx.schedule_project(project).await?;
        }
        Ok(())
    }
}

fn declared_records<K: PluginRecord>(entries: &[K::Value]) -> Vec<K> {
    entries.iter().enumerate().map(|(position, entry)| declared_record(entry, position)).collect()
}

/// The stored definitions that came from the file and are no longer in it.
fn dropped<'a, T: Definition>(stored: &'a Definitions<T>, declared: &[T]) -> Vec<&'a T> {
    let from_file = stored.values().filter(|old| old.declared).map(|old| &old.value);
    from_file.filter(|old| declared.iter().all(|new| new.id() != old.id())).collect()
}

fn to_json(value: &impl Definition) -> Result<Value> {
    serde_json::to_value(value).map_err(Error::internal)
}

/// The built-in client is not disabled, but returns to its defaults.
fn disabled_client(old: &ClientRecord) -> ClientRecord {
    if old.client.id == Client::APP {
        return ClientRecord::declared(Client::app());
    }
    let mut record = old.clone();
    record.client.enabled = false;
    record
}

fn disabled_instance(old: &InstanceRecord) -> InstanceRecord {
    declared_record(&Instance { enabled: false, ..old.instance.clone() }, 0)
}

fn disabled_hook(old: &HookRecord) -> HookRecord {
    declared_record(&Hook { enabled: false, ..old.hook.clone() }, 0)
}

fn disabled_listener(old: &ListenerRecord) -> ListenerRecord {
    declared_record(&Listener { enabled: false, ..old.listener.clone() }, 0)
}

/// It may not be the file's, so it gains no private addresses.
fn disabled_sender(old: &SenderRecord) -> SenderRecord {
    SenderRecord::new(Sender { enabled: false, ..old.sender.clone() }, old.network(), 0)
}

fn disabled_ims(old: &ImsRecord) -> ImsRecord {
    declared_record(&Ims { enabled: false, ..old.ims.clone() }, 0)
}

fn disabled_project(old: &ImsProject) -> ImsProject {
    ImsProject { enabled: false, ..old.clone() }
}

fn emptied_role(old: &Role) -> Role {
    Role { id: old.id.clone(), client: old.client.clone(), ..Role::default() }
}

/// A role or an IMS may have been made at run time, so references can be checked only against the database.
fn check_references(setup: &Setup, declarations: &Declarations) -> Result<(), DeclarationError> {
    for (index, declared) in declarations.roles.iter().enumerate() {
        let role = setup.roles.find(declared.id.as_str())?;
        setup.check_role_references(role).map_err(in_entry("roles", index))?;
    }
    setup.check_default_role("registration.default_role", &setup.record.settings.registration.default_role)?;
    for (index, instance) in declarations.strategies.iter().enumerate() {
        let roles = instance.group_roles.values().flatten();
        setup.check_roles_exist("group_roles", roles).map_err(in_entry("strategies", index))?;
    }
    for (index, client) in declarations.clients.iter().enumerate() {
        setup.record.settings.keys.check_client(client).map_err(in_entry("clients", index))?;
        setup.check_roles_exist("roles", &client.roles).map_err(in_entry("clients", index))?;
        setup.check_roles_exist("require_roles", &client.require_roles).map_err(in_entry("clients", index))?;
    }
    for (index, project) in declarations.ims_projects.iter().enumerate() {
        setup.check_ims_project(project).map_err(in_entry("ims_projects", index))?;
    }
    for (index, ims_user) in declarations.ims_users.iter().enumerate() {
        setup.check_ims_exists(&ims_user.ims).map_err(in_entry("ims_users", index))?;
    }
    for (index, user) in declarations.users.iter().enumerate() {
        setup.check_roles_exist("roles", &user.roles).map_err(in_entry("users", index))?;
    }
    check_grants(setup, "strategies", &declarations.strategies)?;
    check_grants(setup, "hooks", &declarations.hooks)?;
    check_grants(setup, "listeners", &declarations.listeners)?;
    check_grants(setup, "senders", &declarations.senders)?;
    check_grants(setup, "ims", &declarations.ims)
}

fn check_grants(setup: &Setup, list: &'static str, entries: &[impl BindsPlugin]) -> Result<(), DeclarationError> {
    for (index, entry) in entries.iter().enumerate() {
        setup.check_grants(entry.binding().permissions).map_err(in_entry(list, index))?;
    }
    Ok(())
}
