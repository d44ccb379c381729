//! `mortise plugin`.

use std::sync::Arc;

use anyhow::Result;
use clap::Subcommand;
use mortise_identity::management::plugin_views;
use mortise_sandbox::Registry;
use tempfile::TempDir;

use crate::config::{ServerKeys, Source};
use crate::node;

#[derive(Subcommand)]
pub enum PluginAction {
    /// List the built-in plugins and those in the plugin folder
    List,
}

/// Uses the server's compile cache if there is one, and otherwise one that goes with the folder that is returned.
pub async fn open_without_touching_data(server: &ServerKeys) -> Result<(Arc<Registry>, TempDir)> {
    let scratch = TempDir::new()?;
    let cache_dir = Some(server.cache_dir()).filter(|dir| dir.is_dir()).unwrap_or_else(|| scratch.path().join("cache"));
    Ok((node::open_plugins(&ServerKeys { cache_dir: Some(cache_dir), ..server.clone() }).await?, scratch))
}

impl PluginAction {
    pub async fn run(self, source: Source) -> Result<()> {
        match self {
            Self::List => list(&source).await,
        }
    }
}

async fn list(source: &Source) -> Result<()> {
    let (plugins, _cache) = open_without_touching_data(&source.load()?.server).await?;
    let views = plugin_views(&plugins);
    let row = |cells: [&str; 5]| {
        println!("{:<16} {:<9} {:<9} {:<13.12} {}", cells[0], cells[1], cells[2], cells[3], cells[4])
    };
    row(["NAME", "VERSION", "KIND", "SHA-256", "SOURCE"]);
    for view in views.iter().filter(|view| view.name.is_some()) {
        let [name, version, kind, sha256] =
            [&view.name, &view.version, &view.kind, &view.sha256].map(|cell| cell.as_deref().unwrap_or_default());
        row([name, version, kind, sha256, &view.source]);
    }
    for (source, error) in views.iter().filter_map(|view| Some((&view.source, view.error.as_ref()?))) {
        println!("{source} is not loaded: {error}");
    }
    Ok(())
}
