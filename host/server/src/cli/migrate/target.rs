//! The tenant that a move goes into.

use std::path::Path;

use anyhow::Result;
use mortise_identity::{Tenant, nodes};

use super::Options;
use crate::cli::logging;
use crate::cli::tenant::{connect, is_new_database};
use crate::config::{Config, Source};
use crate::node;

/// A dry run leaves a new database new, so that the next run applies the file as it is then. It uses one in `scratch`.
pub(super) async fn open(options: &Options, source: &Source, scratch: &Path) -> Result<Tenant> {
    let mut config = source.load()?;
    logging::start_quiet();
    if options.dry_run && is_unused(&config, source).await? {
        divert(&mut config, scratch);
    }

    let tenant = options.tenant.open_in(connect(&config, source).await?, &config).await?;
    for what in unapplied(&config, &tenant) {
        eprintln!(
            "Warning: {what} differs between the file and the database, and this run goes by the database. Start the \
             server once to apply the file."
        );
    }
    Ok(tenant)
}

async fn is_unused(config: &Config, source: &Source) -> Result<bool> {
    if config.server.database_url.is_none() && !node::database_file(&config.server).exists() {
        return Ok(true);
    }
    let core = connect(config, source).await?;
    let is_new = is_new_database(&core).await;
    nodes::shut_down(&core).await;
    is_new
}

fn divert(config: &mut Config, scratch: &Path) {
    let server = &mut config.server;
    server.plugin_dir = Some(server.plugin_dir());
    server.data_dir = scratch.to_owned();
    server.database_url = None;

    // A hook would create these users in another system, where they would outlast the dry run.
    for tenant in &mut config.tenants {
        if !tenant.declarations.users.is_empty() {
            eprintln!("Warning: this dry run leaves out the file's `[[users]]`, so it finds no clash with them.");
        }
        tenant.declarations.users.clear();
        tenant.declarations.ims_users.clear();
    }
}

/// What a move depends on, and the file has otherwise than the database.
fn unapplied(config: &Config, tenant: &Tenant) -> Vec<String> {
    let Some(declared) = config.tenants.iter().find(|declared| declared.record.id == *tenant.id()) else {
        return Vec::new();
    };
    let mut differences = Vec::new();
    for instance in &declared.declarations.strategies {
        if tenant.setup.instances.get(instance.id.as_str()).is_none_or(|stored| stored.instance != *instance) {
            differences.push(format!("the instance `{}`", instance.id));
        }
    }
    for client in &declared.declarations.clients {
        if !tenant.setup.clients.contains(client.id.as_str()) {
            differences.push(format!("the client `{}`", client.id));
        }
    }
    if declared.record.settings.registration.open && !tenant.settings().registration.open {
        differences.push("`registration.open`".to_owned());
    }
    differences
}
