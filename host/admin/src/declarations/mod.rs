//! What the configuration file declares for one tenant, and all that can be checked without a database.

mod groups;
mod named_roles;
mod reconcile;
mod seed;
mod settings;

use std::collections::{BTreeSet, HashSet};

use mortise_identity::Error;
use mortise_identity::plugins::check_screening;
use mortise_identity::setup::{
    ClientRecord, HookRecord, ImsRecord, InstanceRecord, ListenerRecord, NetworkAccess, PluginRecord, SenderRecord,
    check_no_cycle, check_no_path_to_admin, check_role, check_sign_in_instance,
};
use mortise_issues::trackers::SeedImsUser;
use mortise_model::sync::{Ims, ImsProject};
use mortise_model::{
    BindsPlugin, Client, Group, Hook, Instance, Invalid, JsonObject, Listener, Role, Sender, TenantRecord, login_key,
};
use mortise_sandbox::{Registry, Source};
pub use named_roles::StoredIds;
pub use reconcile::{has_waiting_users, reconcile};
pub use seed::{SeedIdentity, SeedUser};
use serde::Deserialize;
pub(crate) use settings::SettingsSources;

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Declarations {
    pub strategies: Vec<Instance>,
    pub clients: Vec<Client>,
    pub roles: Vec<Role>,
    pub groups: Vec<Group>,
    pub hooks: Vec<Hook>,
    pub listeners: Vec<Listener>,
    pub senders: Vec<Sender>,
    pub users: Vec<SeedUser>,
    pub ims: Vec<Ims>,
    pub ims_projects: Vec<ImsProject>,
    pub ims_users: Vec<SeedImsUser>,
}

#[derive(Clone, PartialEq)]
pub struct DeclaredTenant {
    pub record: TenantRecord,
    /// Those of the record's settings that the file or the environment sets.
    pub written_settings: JsonObject,
    pub declarations: Declarations,
}

/// A declaration that cannot be applied.
#[derive(Debug)]
pub struct DeclarationError {
    /// The list and the index in it, such as `("clients", 2)`; none for the settings.
    pub entry: Option<(&'static str, usize)>,
    pub error: Error,
}

impl<E: Into<Error>> From<E> for DeclarationError {
    fn from(error: E) -> Self {
        Self { entry: None, error: error.into() }
    }
}

/// What becomes of an entry that no version of its plugin accepts.
#[derive(Clone, Copy, PartialEq)]
enum Misfits {
    Refuse,
    Warn,
}

fn plugin_name<T: BindsPlugin>(entry: &T) -> String {
    entry.binding().plugin.to_owned()
}

impl DeclaredTenant {
    /// Checks the declarations, and has the plugins check their configurations. Returns a warning for each entry
    /// that cannot run yet.
    pub async fn check(&self, plugins: &Registry) -> Result<Vec<String>, DeclarationError> {
        self.check_all(plugins, Misfits::Refuse).await
    }

    /// Like [`check`](Self::check), but an entry that fits no version of its plugin is only a warning, unless that
    /// plugin is built in. The version that fits may be yet to come, and the node must start.
    pub async fn check_at_start(&self, plugins: &Registry) -> Result<Vec<String>, DeclarationError> {
        self.check_all(plugins, Misfits::Warn).await
    }

    /// The names of the plugins that its entries use.
    pub fn plugin_names(&self) -> BTreeSet<String> {
        let Declarations { strategies, hooks, listeners, senders, ims, .. } = &self.declarations;
        let mut names: BTreeSet<String> = strategies.iter().map(plugin_name).collect();
        names.extend(hooks.iter().map(plugin_name));
        names.extend(listeners.iter().map(plugin_name));
        names.extend(senders.iter().map(plugin_name));
        names.extend(ims.iter().map(plugin_name));
        names
    }

    async fn check_all(&self, plugins: &Registry, misfits: Misfits) -> Result<Vec<String>, DeclarationError> {
        self.record.check()?;
        self.check_entries()?;

        let Declarations { strategies, clients, hooks, listeners, senders, ims, .. } = &self.declarations;
        for (index, client) in clients.iter().enumerate() {
            self.record.settings.keys.check_client(client).map_err(in_entry("clients", index))?;
            check_sign_in_instances(client, strategies, plugins).map_err(in_entry("clients", index))?;
        }

        let mut warnings = self.check_plugins::<InstanceRecord>(plugins, misfits, "strategies", strategies).await?;
        warnings.extend(self.check_plugins::<HookRecord>(plugins, misfits, "hooks", hooks).await?);
        for hook in hooks {
            if let Err(invalid) = check_screening(plugins, hook) {
                warnings.push(format!("`{}` in `hooks` fails at every new password: {invalid}", hook.id));
            }
        }
        warnings.extend(self.check_plugins::<ListenerRecord>(plugins, misfits, "listeners", listeners).await?);
        warnings.extend(self.check_plugins::<SenderRecord>(plugins, misfits, "senders", senders).await?);
        warnings.extend(self.check_plugins::<ImsRecord>(plugins, misfits, "ims", ims).await?);
        Ok(warnings)
    }

    fn check_entries(&self) -> Result<(), DeclarationError> {
        let Declarations {
            strategies,
            clients,
            roles,
            groups,
            hooks,
            listeners,
            senders,
            users,
            ims,
            ims_projects,
            ims_users,
        } = &self.declarations;
        check_each("strategies", strategies, "id", |instance| instance.id.to_string(), Instance::check)?;
        check_each("hooks", hooks, "id", |hook| hook.id.to_string(), Hook::check)?;
        check_each("listeners", listeners, "id", |listener| listener.id.to_string(), Listener::check)?;
        check_each("senders", senders, "id", |sender| sender.id.to_string(), Sender::check)?;
        for (index, sender) in senders.iter().enumerate() {
            sender.check_alone_among(&senders[..index]).map_err(in_entry("senders", index))?;
        }
        check_each("roles", roles, "id", |role| role.id.to_string(), |role| check_role(role, &self.record))?;
        for (index, role) in roles.iter().enumerate() {
            check_no_cycle(role, |id| roles.iter().find(|other| other.id == *id)).map_err(in_entry("roles", index))?;
            let default_role = &self.record.settings.registration.default_role;
            check_no_path_to_admin(role, default_role, |id| roles.iter().find(|other| other.id == *id))
                .map_err(in_entry("roles", index))?;
        }
        let groups: Vec<Group> = groups.iter().map(groups::with_id).collect();
        check_each("groups", &groups, "name", |group| login_key(&group.name), Group::check)?;
        check_each("groups", &groups, "id", |group| group.id.to_string(), |_| Ok(()))?;
        check_each("users", users, "username", |user| login_key(user.login()), SeedUser::check)?;
        check_each("ims", ims, "id", |ims| ims.id.clone(), Ims::check)?;
        check_each(
            "ims_projects",
            ims_projects,
            "id",
            |project| project.id.clone(),
            |project| check_project(project, ims_projects),
        )?;
        check_each("ims_users", ims_users, "remote_id", SeedImsUser::id, SeedImsUser::check)?;
        let mut entity_ids = HashSet::new();
        for (index, client) in clients.iter().enumerate() {
            if let Some(app) = &client.saml
                && client.enabled
                && !entity_ids.insert(&app.entity_id)
            {
                return Err(in_entry("clients", index)(Invalid::new("saml.entity_id", "is declared twice")));
            }
        }
        check_each("clients", clients, "id", |client| client.id.to_string(), check_client)
    }

    /// Has the plugin of each enabled entry check its configuration. A plugin that is not loaded is only a warning.
    async fn check_plugins<K: PluginRecord>(
        &self,
        plugins: &Registry,
        misfits: Misfits,
        list: &'static str,
        entries: &[K::Value],
    ) -> Result<Vec<String>, DeclarationError> {
        let mut warnings = Vec::new();
        for (index, entry) in entries.iter().enumerate() {
            if !entry.is_enabled() {
                continue;
            }
            let record = declared_record::<K>(entry, index);
            let Err(cause) = record.runner(plugins, &self.record.id).await else { continue };
            let lineup = plugins.lineup(entry.binding().plugin);
            let is_only_built_in = matches!(lineup.serving, Some((Source::BuiltIn, _))) && !lineup.is_loading;
            if let Some(mistake) = cause.mistake()
                && (misfits == Misfits::Refuse || is_only_built_in)
            {
                return Err(in_entry(list, index)(mistake));
            }

            if cause.mistake().is_some() {
                let id = entry.id();
                warnings.push(format!("`{id}` in `{list}` cannot run as it is written: {cause}"));
                continue;
            }

            let effect = record.effect_of_absence();
            warnings.push(format!("`{}` in `{list}` is unavailable{effect}: {cause}", entry.id()));
        }
        Ok(warnings)
    }
}

/// The operator writes the file, so a plugin that it configures may reach private addresses.
fn declared_record<K: PluginRecord>(entry: &K::Value, position: usize) -> K {
    K::new(entry.clone(), NetworkAccess::Private, position)
}

/// For `map_err`: blames an error on one entry of a list.
fn in_entry<E: Into<Error>>(list: &'static str, index: usize) -> impl Fn(E) -> DeclarationError {
    move |error| DeclarationError { entry: Some((list, index)), error: error.into() }
}

/// Checks each entry of a list, and that no two have the same key.
fn check_each<T>(
    list: &'static str,
    entries: &[T],
    key_field: &str,
    key: impl Fn(&T) -> String,
    check: impl Fn(&T) -> Result<(), Invalid>,
) -> Result<(), DeclarationError> {
    let mut seen = HashSet::new();
    for (index, entry) in entries.iter().enumerate() {
        check(entry).map_err(in_entry(list, index))?;
        if !seen.insert(key(entry)) {
            return Err(in_entry(list, index)(Invalid::new(key_field, "is declared twice")));
        }
    }
    Ok(())
}

fn check_project(project: &ImsProject, all: &[ImsProject]) -> Result<(), Invalid> {
    project.check()?;
    for other in all {
        project.check_compatible_with(other)?;
    }
    Ok(())
}

fn check_client(client: &Client) -> Result<(), Invalid> {
    client.check()?;
    mortise_saml::check_certificates(client)?;
    ClientRecord::declared(client.clone()).check()
}

/// A client in the file may name only the file's instances, so that a misspelt one shows without a database.
fn check_sign_in_instances(client: &Client, declared: &[Instance], plugins: &Registry) -> Result<(), Invalid> {
    for id in &client.sign_in_instances {
        let Some(instance) = declared.iter().find(|instance| instance.id == *id) else {
            let problem = format!("names {:?}, which is not among the file's `strategies`", id.as_str());
            return Err(Invalid::new("sign_in_instances", problem));
        };
        check_sign_in_instance(instance, plugins)?;
    }
    Ok(())
}
