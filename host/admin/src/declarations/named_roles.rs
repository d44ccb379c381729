//! Finds a misspelt role, client or group in the file before it is applied.

use std::collections::BTreeSet;

use mortise_model::{BindsPlugin, Client, Group, Invalid, PluginBinding, Role};
use mortise_sandbox::Registry;

use super::{DeclarationError, DeclaredTenant, groups, in_entry};

/// The ids of what a tenant has in the database.
#[derive(Default)]
pub struct StoredIds {
    pub roles: Vec<String>,
    pub clients: Vec<String>,
    pub groups: Vec<String>,
}

impl DeclaredTenant {
    /// Fails if the file names a role that is neither built in, declared, nor among the `stored` ids.
    pub fn check_named_roles(&self, plugins: &Registry, stored: &StoredIds) -> Result<(), DeclarationError> {
        let declarations = &self.declarations;
        let mut known = KnownRoles(BTreeSet::from([Role::ADMIN, Role::USER]));
        known.0.extend(declarations.roles.iter().map(|role| role.id.as_str()));
        known.0.extend(stored.roles.iter().map(String::as_str));

        known.check("registration.default_role", [&self.record.settings.registration.default_role])?;
        for (index, instance) in declarations.strategies.iter().enumerate() {
            let roles = instance.group_roles.values().flatten();
            known.check("group_roles", roles).map_err(in_entry("strategies", index))?;
            if instance.enabled {
                known.check_config(plugins, instance.binding()).map_err(in_entry("strategies", index))?;
            }
        }
        for (index, hook) in declarations.hooks.iter().enumerate() {
            if hook.enabled {
                known.check_config(plugins, hook.binding()).map_err(in_entry("hooks", index))?;
            }
        }
        for (index, listener) in declarations.listeners.iter().enumerate() {
            if listener.enabled {
                known.check_config(plugins, listener.binding()).map_err(in_entry("listeners", index))?;
            }
        }
        for (index, sender) in declarations.senders.iter().enumerate() {
            if sender.enabled {
                known.check_config(plugins, sender.binding()).map_err(in_entry("senders", index))?;
            }
        }
        for (index, client) in declarations.clients.iter().enumerate() {
            known.check("roles", &client.roles).map_err(in_entry("clients", index))?;
            known.check("require_roles", &client.require_roles).map_err(in_entry("clients", index))?;
        }
        for (index, role) in declarations.roles.iter().enumerate() {
            known.check("includes", &role.includes).map_err(in_entry("roles", index))?;
        }
        self.check_named_clients_and_groups(stored)?;
        for (index, group) in declarations.groups.iter().enumerate() {
            known.check("roles", &group.roles).map_err(in_entry("groups", index))?;
        }
        for (index, user) in declarations.users.iter().enumerate() {
            known.check("roles", &user.roles).map_err(in_entry("users", index))?;
        }
        Ok(())
    }

    fn check_named_clients_and_groups(&self, stored: &StoredIds) -> Result<(), DeclarationError> {
        let declarations = &self.declarations;
        let mut clients = BTreeSet::from([Client::APP]);
        clients.extend(declarations.clients.iter().map(|client| client.id.as_str()));
        clients.extend(stored.clients.iter().map(String::as_str));

        for (index, hook) in declarations.hooks.iter().enumerate() {
            if let Some(client) = hook.clients.iter().find(|client| !clients.contains(client.as_str())) {
                let problem = format!("names the client {:?}, which does not exist", client.as_str());
                return Err(in_entry("hooks", index)(Invalid::new("clients", problem)));
            }
        }

        let declared_groups: Vec<Group> = declarations.groups.iter().map(groups::with_id).collect();
        let mut group_ids: BTreeSet<&str> = declared_groups.iter().map(|group| group.id.as_str()).collect();
        group_ids.extend(stored.groups.iter().map(String::as_str));

        for (index, role) in groups::resolved_roles(&declarations.roles, &declared_groups).iter().enumerate() {
            if let Some(client) = &role.client
                && !clients.contains(client.as_str())
            {
                let problem = format!("names the client {:?}, which does not exist", client.as_str());
                return Err(in_entry("roles", index)(Invalid::new("client", problem)));
            }
            if let Some(group) = role.helpdesk_groups.iter().find(|id| !group_ids.contains(id.as_str())) {
                let problem = format!("names the group {:?}, which does not exist", group.as_str());
                return Err(in_entry("roles", index)(Invalid::new("helpdesk_groups", problem)));
            }
        }
        Ok(())
    }
}

struct KnownRoles<'a>(BTreeSet<&'a str>);

impl KnownRoles<'_> {
    fn check(&self, field: &str, roles: impl IntoIterator<Item = impl AsRef<str>>) -> Result<(), Invalid> {
        for role in roles {
            let role: &str = role.as_ref();
            if !self.0.contains(role) {
                return Err(Invalid::new(field, format!("names the role {role:?}, which does not exist")));
            }
        }
        Ok(())
    }

    fn check_config(&self, plugins: &Registry, binding: PluginBinding<'_>) -> Result<(), Invalid> {
        let Some(plugin) = plugins.get(binding.plugin) else { return Ok(()) };
        for named in plugin.manifest.named_roles(binding.config) {
            self.check(&format!("config.{}", named.key), [named.role])?;
        }
        Ok(())
    }
}
