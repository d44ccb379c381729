//! Opening the database and a tenant for a command that does not serve.

use std::sync::Arc;

use anyhow::{Context, Result};
use clap::Args;
use mortise_admin::Admin;
use mortise_identity::{Core, Tenant, callers};
use mortise_model::TenantId;

use super::logging;
use crate::config::{Config, Source};
use crate::node::{self, Environment};

#[derive(Args)]
pub struct TenantArg {
    /// The tenant's id
    #[arg(long, default_value = "default")]
    tenant: String,
}

impl TenantArg {
    /// Applies the configuration only to a new database, because a running server may have applied a newer one.
    pub async fn open(&self, source: &Source) -> Result<Tenant> {
        self.open_with(&source.load()?, source).await
    }

    async fn open_with(&self, config: &Config, source: &Source) -> Result<Tenant> {
        self.open_in(open_core(config, source).await?, config).await
    }

    pub async fn open_in(&self, core: Arc<Core>, config: &Config) -> Result<Tenant> {
        if is_new_database(&core).await? {
            node::check(config, &core.plugins).await?;
            node::reconcile(&core, config).await?;
        }
        self.find(&core).await
    }

    pub async fn find(&self, core: &Arc<Core>) -> Result<Tenant> {
        let id = TenantId::from(self.tenant.as_str());
        core.tenant(&id).await?.with_context(|| format!("there is no tenant `{id}`"))
    }
}

/// For a command about the whole server, which only this tenant's admin runs.
pub async fn open_default_tenant(config: &Config, source: &Source) -> Result<Tenant> {
    TenantArg { tenant: TenantId::default_tenant().to_string() }.open_with(config, source).await
}

/// Starts quiet logging, loads the plugins and opens the database.
pub async fn open_core(config: &Config, source: &Source) -> Result<Arc<Core>> {
    logging::start_quiet();
    connect(config, source).await
}

/// [`open_core`] once logging has started, which it can do only once.
pub async fn connect(config: &Config, source: &Source) -> Result<Arc<Core>> {
    let environment = Environment::system()?;
    let plugins = environment.open_plugins(&config.server).await?;
    let core = environment.open_core(config, source, plugins).await?;
    mortise_identity::plugin_versions::load_once(&core).await?;
    Ok(core)
}

/// Whether no configuration has been applied to the database yet.
pub async fn is_new_database(core: &Arc<Core>) -> Result<bool> {
    Ok(core.tenant(&TenantId::default_tenant()).await?.is_none())
}

/// Whoever runs a command holds the database and the master key, and so acts as an admin.
pub fn command_line_admin(tenant: Tenant) -> Admin {
    let caller = callers::command_line(&tenant);
    Admin::new(tenant, caller)
}
