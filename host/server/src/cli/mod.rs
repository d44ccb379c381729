//! The commands.

mod backup;
mod files;
mod logging;
mod master_key;
mod plugins;
mod serve;
mod sync;
mod users;

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use clap::{Args, CommandFactory, Parser, Subcommand};
use mortise_identity::Tenant;
use mortise_model::{KeyAlgorithm, Span, TenantId, parse_word};

use crate::config::Source;
use crate::node;

/// An OAuth 2.0 and OpenID Connect identity server with sandboxed Wasm plugins.
#[derive(Parser)]
#[command(name = "mortise", version)]
pub struct Command {
    /// The configuration file. Without one, Mortise keeps SQLite in ./data and listens on loopback
    #[arg(long, short, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Run the server
    Serve,
    /// Work with the configuration
    #[command(subcommand)]
    Config(ConfigAction),
    /// List, inspect and write plugins
    #[command(subcommand)]
    Plugin(plugins::PluginAction),
    /// Sync issues with their trackers
    #[command(subcommand)]
    Sync(sync::SyncAction),
    /// Work with signing keys
    #[command(subcommand)]
    Keys(KeysAction),
    /// Import, export, create and recover users
    #[command(subcommand)]
    Users(users::UsersAction),
    /// Write the whole database to a file, even while the server runs. The master key is not in it
    Backup {
        /// A new file, or - for standard output
        file: PathBuf,
    },
    /// Fill an empty SQLite or PostgreSQL database from a backup
    Restore {
        /// The backup, or - for standard input
        file: PathBuf,
    },
    /// Work with the key that encrypts stored secrets
    #[command(subcommand)]
    MasterKey(master_key::MasterKeyAction),
    /// Print a script that completes Mortise's commands in a shell
    Completions { shell: clap_complete::aot::Shell },
    /// Print a short-lived token for the management routes
    AdminToken {
        #[command(flatten)]
        of: OfTenant,
        /// How long it works, up to 15m
        #[arg(long, default_value = "15m", value_parser = parse_word::<Span>)]
        ttl: Span,
    },
    #[command(name = node::COMPILE_COMMAND, hide = true)]
    CompilePlugin,
}

#[derive(Subcommand)]
enum ConfigAction {
    /// Check the configuration, and have each plugin check its part. No data is touched
    Check,
}

#[derive(Subcommand)]
enum KeysAction {
    /// Print the public key that signs now, as PEM
    Export {
        #[command(flatten)]
        of: OfTenant,
        /// RS256, ES256 or EdDSA
        #[arg(long, default_value = "RS256", value_parser = parse_word::<KeyAlgorithm>)]
        alg: KeyAlgorithm,
    },
}

#[derive(Args)]
struct OfTenant {
    /// The tenant's id
    #[arg(long, default_value = "default")]
    tenant: String,
}

impl Command {
    pub fn run(self) -> Result<()> {
        if matches!(self.action, Action::CompilePlugin) {
            return mortise_sandbox::compile_stdin_to_stdout().map_err(|cause| anyhow!(cause));
        }
        let variables =
            std::env::vars_os().filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        let source = Source { file: self.config, variables: variables.collect() };
        tokio::runtime::Runtime::new()?.block_on(self.action.run(source))
    }
}

impl Action {
    async fn run(self, source: Source) -> Result<()> {
        match self {
            Self::Serve => serve::serve(source, None).await,
            Self::Sync(action) => action.run(&source).await,
            Self::Plugin(action) => action.run(source).await,
            Self::Config(ConfigAction::Check) => {
                let config = source.load()?;
                let (plugins, _cache) = plugins::open_without_touching_data(&config.server).await?;
                node::check(&config, &plugins).await?.iter().for_each(|warning| eprintln!("warning: {warning}"));
                println!("The configuration is valid.");
                Ok(())
            }
            Self::AdminToken { of, ttl } => {
                anyhow::ensure!((Span::secs(1)..=Span::minutes(15)).contains(&ttl), "--ttl must be 1s to 15m");
                of.print(&source, async |tenant| tenant.admin_token(ttl).await.map(|token| token + "\n")).await
            }
            Self::Keys(KeysAction::Export { of, alg }) => {
                of.print(&source, async |tenant| tenant.setup.keys.signing(alg, tenant.now())?.public_pem()).await
            }
            Self::Users(action) => action.run(&source).await,
            Self::Backup { file } => backup::back_up(&source, &file).await,
            Self::Restore { file } => backup::restore(&source, &file).await,
            Self::MasterKey(action) => action.run(&source).await,
            Self::Completions { shell } => {
                // The generator panics if it cannot write, as to a closed pipe.
                let mut script: Vec<u8> = Vec::new();
                clap_complete::aot::generate(shell, &mut Command::command(), "mortise", &mut script);
                Ok(std::io::Write::write_all(&mut std::io::stdout(), &script)?)
            }
            Self::CompilePlugin => Ok(()),
        }
    }
}

impl OfTenant {
    async fn print(
        &self,
        source: &Source,
        work: impl AsyncFnOnce(&Tenant) -> mortise_identity::Result<String>,
    ) -> Result<()> {
        let tenant = self.open(source).await?;
        print!("{}", work(&tenant).await?);
        tenant.core.close().await;
        Ok(())
    }

    /// The file is applied only to a database that has never been served: a running server's may be newer.
    async fn open(&self, source: &Source) -> Result<Tenant> {
        let config = source.load()?;
        logging::start_quiet();
        let environment = node::Environment::system()?;
        let plugins = environment.open_plugins(&config.server).await?;
        let core = environment.open_core(&config, source, plugins).await?;
        if core.tenant(&TenantId::default_tenant()).await?.is_none() {
            node::check(&config, &core.plugins).await?;
            node::reconcile(&core, &config).await?;
        }
        let tenant = core.tenant(&self.tenant.as_str().into()).await?;
        tenant.with_context(|| format!("there is no tenant `{}`", self.tenant))
    }
}
