//! `mortise plugin`.

mod dev;
mod examine;
mod fetch;
mod install;
mod js;
mod offline;
mod project;
mod python;
mod scaffold;
mod sign;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use clap::Subcommand;
use mortise_admin::plugin_views;
use mortise_sandbox::Registry;
use project::{BuildMode, Language, Project};
use scaffold::Kind;
use tempfile::TempDir;

use crate::config::{ServerKeys, Source};
use crate::node;

#[derive(Subcommand)]
pub enum PluginAction {
    /// List the plugins, and the versions that serve, wait or came before
    List,
    /// Show what a plugin may reach and do, and install it for every node
    Install(install::InstallArgs),
    /// Go back to a plugin's previous version
    Rollback { name: String },
    /// Delete a plugin's installed versions
    Uninstall {
        name: String,
        /// Do not ask, even if enabled records stop working
        #[arg(long)]
        force: bool,
    },
    /// Make a pair of keys to sign plugins with
    Keygen(sign::KeygenArgs),
    /// Write a file's signature beside it, as NAME.wasm.minisig
    Sign(sign::SignArgs),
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

impl PluginAction {
    pub async fn run(self, source: Source) -> Result<()> {
        match self {
            Self::List => list(&source).await,
            Self::Install(args) => install::install(&args, &source).await,
            Self::Rollback { name } => install::roll_back(&name, &source).await,
            Self::Uninstall { name, force } => install::uninstall(&name, force, &source).await,
            Self::Keygen(args) => sign::keygen(&args),
            Self::Sign(args) => sign::sign(&args).await,
            Self::New { name, kind, lang } => scaffold::write_project(&name, kind, lang),
            Self::Build { dir, out } => build(&dir, out).await,
            Self::Dev { dir, listen } => dev::run(&Project::open(&dir)?, listen, source).await,
            Self::Inspect { file } => examine::inspect(&file, &source).await,
            Self::Check { file, with } => examine::check(&file, with.as_deref(), &source).await,
        }
    }
}

async fn list(source: &Source) -> Result<()> {
    let config = source.load()?;
    let (plugins, _temp_dir) = open_without_touching_data(&config.server).await?;
    // The folder is worth listing also where the database cannot be reached.
    let versions = install::stored_versions(&config, source, plugins.clone()).await.unwrap_or_else(|error| {
        eprintln!("warning: what is in the database is not listed: {error:#}");
        Vec::new()
    });
    let views = plugin_views(&plugins);

    print_row("NAME", "VERSION", "KIND", "SHA-256", "SOURCE");
    for view in &views {
        // A file that has never loaded has no name.
        let Some(name) = &view.name else { continue };
        let version = view.version.as_deref().unwrap_or_default();
        let kind = view.kind.as_deref().unwrap_or_default();
        let sha256 = view.sha256.as_deref().unwrap_or_default();
        print_row(name, version, kind, sha256, &view.source);
    }

    for view in &views {
        let Some(error) = &view.error else { continue };
        match &view.name {
            Some(name) if plugins.lineup(name).problem == view.error => println!("{name} is not upgraded: {error}"),
            Some(name) => println!("{} is not loaded: {error}; the last good version of {name} serves", view.source),
            None => println!("{} is not loaded: {error}", view.source),
        }
    }
    install::print_versions(&versions);
    Ok(())
}

fn print_row(name: &str, version: &str, kind: &str, sha256: &str, source: &str) {
    println!("{name:<16} {version:<9} {kind:<9} {sha256:<13.12} {source}");
}

async fn build(dir: &Path, out: Option<PathBuf>) -> Result<()> {
    let project = Project::open(dir)?;
    let out = out.unwrap_or_else(|| dir.join("dist"));
    let file = project.build(&out, BuildMode::Release).await?;
    println!("{}", file.display());
    Ok(())
}

/// Loads the plugins without creating the data folder. Keep the returned folder while they are in use.
pub async fn open_without_touching_data(server: &ServerKeys) -> Result<(Arc<Registry>, TempDir)> {
    let (server, temp_dir) = with_existing_or_temporary_cache(server)?;
    let plugins = node::Environment::system()?.open_plugins(&server).await?;
    Ok((plugins, temp_dir))
}

/// The keys use the server's compile cache if it exists, and otherwise one in the returned temporary folder.
fn with_existing_or_temporary_cache(server: &ServerKeys) -> Result<(ServerKeys, TempDir)> {
    let temp_dir = TempDir::new()?;
    let mut cache_dir = server.cache_dir();
    if !cache_dir.is_dir() {
        cache_dir = temp_dir.path().join("cache");
    }
    Ok((ServerKeys { cache_dir: Some(cache_dir), ..server.clone() }, temp_dir))
}
