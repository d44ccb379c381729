//! Whoever configures an instance decides what its provider says: who someone is, their address and their groups. So
//! an app's admin configures only one whose word gives nobody any rights in Mortise.

use mortise_identity::crypto::new_id;
use mortise_identity::setup::{InstanceRecord, PluginRecord};
use mortise_identity::{ErrorKind, Result, plugins};
use mortise_model::{Instance, JsonObject, urls_in};

use super::{AppAdmin, only_in_console};
use crate::InstanceView;

const IDENTITIES_AT_ONCE: i64 = 500;
/// The keys that decide nothing about whom the instance signs in.
const HARMLESS_KEYS: [&str; 4] = ["name", "self_register", "sync", "implicit_signup"];
const GUARDED_KEYS: [&str; 3] = ["config", "enabled", "login"];

impl AppAdmin {
    pub async fn get_instance(&self, id: &str) -> Result<InstanceView> {
        self.admin.get::<InstanceRecord>(id).await
    }

    /// `patch` is a merge patch of the defaults, as for [`Self::change_instance`]. The id is generated.
    pub async fn create_instance(&self, plugin: &str, patch: JsonObject) -> Result<InstanceView> {
        require_allowed_keys(&patch)?;
        self.require_no_hook_with_roles()?;

        let id: String = new_id(self.admin.tenant.now())?;
        // With a prefix, none of its provider's groups passes for one that opens a client or a proxy.
        let blank = Instance { group_prefix: format!("{id}:"), ..Instance::new(&id, plugin) };
        self.admin.create::<InstanceRecord>(mortise_model::patched(&blank, patch)?).await
    }

    /// `patch` may set the name, the configuration, `enabled`, `login`, `self_register`, `sync` and `implicit_signup`.
    pub async fn change_instance(&self, id: &str, patch: JsonObject) -> Result<InstanceView> {
        require_allowed_keys(&patch)?;
        let instance = self.editable_instance(id)?;
        if GUARDED_KEYS.iter().any(|key| patch.contains_key(*key)) {
            self.require_only_plain_users(instance).await?;
        }
        if patch.contains_key("config") {
            self.require_no_hook_with_roles()?;
            self.require_groups_open_nothing(instance)?;
            self.require_no_private_address(id).await?;
        }
        self.admin.change::<InstanceRecord>(id, patch).await
    }

    /// Only one without links, since an app's screens do not warn that those and their tokens would go too.
    pub async fn delete_instance(&self, id: &str) -> Result<()> {
        let instance = self.editable_instance(id)?;
        // It may be someone's second factor.
        self.require_only_plain_users(instance).await?;
        let links = self.admin.tenant.read().identities_at(&instance.id, "", 1).await?;
        if !links.is_empty() {
            let text = "Users have linked accounts at this instance. Switch it off, or delete it with their links \
                        and tokens in Mortise's console.";
            return Err(ErrorKind::Conflict.because(text));
        }
        self.admin.delete::<InstanceRecord>(id).await
    }

    fn editable_instance(&self, id: &str) -> Result<&Instance> {
        let setup = &self.admin.tenant.setup;
        let record = setup.instances.find(id)?;
        if record.declared && record.instance == Instance::password() {
            let text = "Mortise adds this instance by default. To change it, add it to `[[strategies]]` in the \
                        configuration file.";
            return Err(ErrorKind::Declared.because(text));
        }
        let instance = &record.editable()?.instance;

        let is_tied = setup.groups.values().any(|group| group.provider_groups.contains_key(&instance.id));
        if is_tied || !instance.group_roles.is_empty() || !instance.map_attributes.is_empty() {
            return Err(only_in_console("the instance gives roles, groups or attributes"));
        }
        if !instance.permissions.is_empty() || instance.keep_user_ids || instance.managed || instance.provision {
            return Err(only_in_console("the instance has permissions, or manages users"));
        }
        if setup.clients.values().any(|client| client.sign_in_instances.contains(&instance.id)) {
            return Err(only_in_console("a client admits people by this instance"));
        }
        Ok(instance)
    }

    /// With a key or a server of their own in its configuration, its editor could sign in as any of its users.
    async fn require_only_plain_users(&self, instance: &Instance) -> Result<()> {
        let mut reader = self.admin.tenant.read();
        let mut after = String::new();
        loop {
            let identities = reader.identities_at(&instance.id, &after, IDENTITIES_AT_ONCE).await?;
            for identity in &identities {
                if let Some(account) = reader.account(&identity.user_id).await?
                    && self.has_own_rights(&account)
                {
                    return Err(only_in_console("a user of the instance has roles or groups in Mortise"));
                }
            }
            let Some(last) = identities.last() else { return Ok(()) };
            after.clone_from(&last.subject);
        }
    }

    /// A configuration that anyone but the operator saves reaches only public addresses, which would cut this one off.
    async fn require_no_private_address(&self, id: &str) -> Result<()> {
        let record = &self.admin.tenant.setup.instances.find(id)?.value;
        if !record.network().is_private() {
            return Ok(());
        }
        let hosts: Vec<String> =
            urls_in(&record.instance.config).filter_map(|url| url.host_str().map(str::to_owned)).collect();
        for host in hosts {
            if mortise_net::is_private_host(&host).await {
                return Err(only_in_console("the provider is at a private address"));
            }
        }
        Ok(())
    }

    /// A hook may give a role for an address or a claim, which a provider of the editor's own would assert.
    fn require_no_hook_with_roles(&self) -> Result<()> {
        let tenant = &self.admin.tenant;
        for role in tenant.setup.roles.values() {
            if role.id != tenant.settings().registration.default_role
                && let Some(naming) = plugins::find_naming_role(&tenant.core.plugins, &tenant.setup, &role.id)
            {
                return Err(only_in_console(&format!("the {naming} may give roles on a provider's word")));
            }
        }
        Ok(())
    }

    fn require_groups_open_nothing(&self, instance: &Instance) -> Result<()> {
        if instance.group_prefix == format!("{}:", instance.id) {
            return Ok(());
        }
        let tenant = &self.admin.tenant;
        let guards_clients = tenant.setup.clients.values().any(|client| !client.require_groups.is_empty());
        if guards_clients || !tenant.settings().forward_auth.rules.is_empty() {
            return Err(only_in_console("the provider's groups may open a client or a proxy"));
        }
        Ok(())
    }
}

fn require_allowed_keys(patch: &JsonObject) -> Result<()> {
    for key in patch.keys().map(String::as_str) {
        if !HARMLESS_KEYS.contains(&key) && !GUARDED_KEYS.contains(&key) {
            return Err(only_in_console(&format!("it sets `{key}`")));
        }
    }
    Ok(())
}
