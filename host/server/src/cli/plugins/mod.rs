//! `mortise plugin`.

mod dev;
mod examine;
mod project;
mod scaffold;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::Subcommand;
use mortise_identity::management::plugin_views;
use mortise_sandbox::Registry;
use project::{Language, Project};
use scaffold::Kind;
use tempfile::TempDir;

use crate::config::{ServerKeys, Source};
use crate::node;

#[derive(Subcommand)]
pub enum PluginAction {
    /// List the built-in plugins and those in the plugin folder
    List,
    /// Write a small working project into a new folder of that name
    New {
        name: String,
        #[arg(long, value_enum, default_value_t)]
        kind: Kind,
        #[arg(long, value_enum, default_value_t)]
        lang: Language,
    },
    /// Build a project into a .wasm file
    Build {
        #[arg(default_value = ".")]
        dir: PathBuf,
        /// Where the file goes, such as a server's plugin folder [default: DIR/dist]
        #[arg(long, value_name = "FOLDER")]
        out: Option<PathBuf>,
    },
    /// Try a project on a throwaway server, rebuilt on each save
    Dev {
        #[arg(default_value = ".")]
        dir: PathBuf,
        /// By default 127.0.0.1:8081, or any free port if that is taken
        #[arg(long)]
        listen: Option<SocketAddr>,
    },
    /// Show a file's manifest, contract version, hash and reach
    Inspect { file: PathBuf },
    /// Run a file in the sandbox, and explain what does not fit
    Check {
        file: PathBuf,
        /// An instance's configuration to run it with
        #[arg(long, value_name = "JSON")]
        with: Option<String>,
    },
}

/// Keys that use the server's compile cache if there is one, and otherwise one that goes with the folder returned.
fn with_harmless_cache(server: &ServerKeys) -> Result<(ServerKeys, TempDir)> {
    let scratch = TempDir::new()?;
    let cache_dir = Some(server.cache_dir()).filter(|dir| dir.is_dir()).unwrap_or_else(|| scratch.path().join("cache"));
    Ok((ServerKeys { cache_dir: Some(cache_dir), ..server.clone() }, scratch))
}

pub async fn open_without_touching_data(server: &ServerKeys) -> Result<(Arc<Registry>, TempDir)> {
    let (server, scratch) = with_harmless_cache(server)?;
    Ok((node::Environment::system()?.open_plugins(&server).await?, scratch))
}

impl PluginAction {
    pub async fn run(self, source: Source) -> Result<()> {
        match self {
            Self::List => list(&source).await,
            Self::New { name, kind, lang } => scaffold::write_project(&name, kind, lang),
            Self::Build { dir, out } => {
                let file = Project::open(&dir)?
                    .build(&out.unwrap_or_else(|| dir.join("dist")), project::Purpose::Release)
                    .await?;
                println!("{}", file.display());
                Ok(())
            }
            Self::Dev { dir, listen } => dev::run(&Project::open(&dir)?, listen, source).await,
            Self::Inspect { file } => examine::inspect(&file, &source).await,
            Self::Check { file, with } => examine::check(&file, with.as_deref(), &source).await,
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
