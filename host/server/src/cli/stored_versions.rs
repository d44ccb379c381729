//! The part of `config check` that looks at the versions of plugins in the database.

use std::sync::Arc;

use anyhow::Result;
use mortise_identity::plugin_versions;
use mortise_model::SystemClock;
use mortise_sandbox::Registry;
use mortise_store::{NoCaches, Store};

use crate::config::{Config, ServerKeys};
use crate::node;

/// Returns warnings. A file is often checked where PostgreSQL is out of reach, so that is asked only if the folder
/// leaves an entry without a version.
pub async fn load(config: &Config, plugins: &Registry) -> Result<Vec<String>> {
    let server = &config.server;
    let is_worth_reading = match server.database_url {
        Some(_) => !folder_runs_all(config, plugins).await,
        None => node::database_file(server).try_exists()?,
    };
    if !is_worth_reading {
        return Ok(Vec::new());
    }

    match read(server, plugins).await {
        Ok(warnings) => Ok(warnings),
        Err(cause) => Ok(vec![format!("only the plugin folder counts, since no kept versions can be read: {cause}")]),
    }
}

async fn folder_runs_all(config: &Config, plugins: &Registry) -> bool {
    for tenant in &config.tenants {
        if !tenant.check(plugins).await.is_ok_and(|warnings| warnings.is_empty()) {
            return false;
        }
    }
    true
}

/// Migrates nothing.
async fn read(server: &ServerKeys, plugins: &Registry) -> Result<Vec<String>> {
    let location = node::locate_database(server)?;
    let store = Store::connect(&location, Arc::new(SystemClock), Arc::new(NoCaches)).await?;
    let outcome = Box::pin(plugin_versions::preview(&store, plugins)).await;
    store.close().await;
    Ok(outcome?)
}
