//! What instances, hooks, listeners, senders and IMSs have in common: each binds a plugin to a configuration.

use crate::sync::Ims;
use crate::{Hook, HostPattern, Instance, Invalid, JsonObject, Listener, Sender};

/// Which plugin to run, and with what.
#[derive(Clone, Copy)]
pub struct PluginBinding<'a> {
    /// The name in the plugin's manifest.
    pub plugin: &'a str,
    pub config: &'a JsonObject,
    /// If set, only a plugin file with this SHA-256 may run.
    pub sha256: Option<&'a str>,
    /// Hosts that the plugin may reach, besides those that its configuration names.
    pub allow_hosts: &'a [HostPattern],
    /// What the operator lets the plugin do beyond its own job.
    pub permissions: &'a [String],
}

/// A definition that runs a plugin.
pub trait BindsPlugin {
    fn id(&self) -> &str;
    fn is_enabled(&self) -> bool;
    fn binding(&self) -> PluginBinding<'_>;
    fn config_mut(&mut self) -> &mut JsonObject;
    fn check(&self) -> Result<(), Invalid>;
}

/// The types are flat in JSON and refuse unknown fields, so they repeat these fields and cannot share a struct.
macro_rules! impl_binds_plugin {
    ($($name:ident),*) => {$(
        impl BindsPlugin for $name {
            fn id(&self) -> &str {
                self.id.as_str()
            }

            fn is_enabled(&self) -> bool {
                self.enabled
            }

            fn binding(&self) -> PluginBinding<'_> {
                PluginBinding {
                    plugin: &self.plugin,
                    config: &self.config,
                    sha256: self.sha256.as_deref(),
                    allow_hosts: &self.allow_hosts,
                    permissions: &self.permissions,
                }
            }

            fn config_mut(&mut self) -> &mut JsonObject {
                &mut self.config
            }

            fn check(&self) -> Result<(), Invalid> {
                // The type's inherent method, which takes precedence over this one.
                $name::check(self)
            }
        }
    )*};
}

impl_binds_plugin!(Instance, Hook, Listener, Sender, Ims);
