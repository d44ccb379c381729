//! The roles that a plugin's configuration names. Only its manifest says which values those are, so a plugin that is
//! not loaded names none.

use mortise_model::{BindsPlugin, Invalid, PluginBinding, RoleId};
use mortise_sandbox::{NamedRole, Registry};

use crate::setup::Setup;

fn named_roles<'a>(plugins: &Registry, binding: PluginBinding<'a>) -> Vec<NamedRole<'a>> {
    match plugins.get(binding.plugin) {
        Some(plugin) => plugin.manifest.named_roles(binding.config),
        None => Vec::new(),
    }
}

/// Fails if a configuration names a role that does not exist.
pub fn check_named_roles(plugins: &Registry, setup: &Setup, binding: PluginBinding<'_>) -> Result<(), Invalid> {
    for named in named_roles(plugins, binding) {
        setup.check_roles_exist(&format!("config.{}", named.key), [&RoleId::from(named.role)])?;
    }
    Ok(())
}

/// A hook, a listener, a sender or an instance, enabled or not, whose configuration names a role, as in "hook `rules`".
pub fn find_naming_role(plugins: &Registry, setup: &Setup, role: &RoleId) -> Option<String> {
    let names_role =
        |binding: PluginBinding<'_>| named_roles(plugins, binding).iter().any(|named| named.role == role.as_str());

    if let Some(record) = setup.hooks.values().find(|record| names_role(record.hook.binding())) {
        return Some(format!("hook `{}`", record.hook.id));
    }
    if let Some(record) = setup.listeners.values().find(|record| names_role(record.listener.binding())) {
        return Some(format!("listener `{}`", record.listener.id));
    }
    if let Some(record) = setup.senders.values().find(|record| names_role(record.sender.binding())) {
        return Some(format!("sender `{}`", record.sender.id));
    }
    let record = setup.instances.values().find(|record| names_role(record.instance.binding()))?;
    Some(format!("provider `{}`", record.instance.id))
}
