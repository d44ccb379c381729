//! The commands. The doc comments on clap's types and their fields are the help text.

mod backup;
mod directory_sync;
mod files;
mod logging;
mod master_key;
mod migrate;
mod named_roles;
mod plugins;
mod serve;
mod stored_versions;
mod sync;
mod tenant;
mod texts;
mod users;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Result, anyhow, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::aot::Shell;
use mortise_identity::{nodes, tokens};
use mortise_model::{KeyAlgorithm, Span, parse_word};
use tenant::TenantArg;

use crate::config::Source;
use crate::node;

const MIN_ADMIN_TOKEN_TTL: Span = Span::secs(1);
const MAX_ADMIN_TOKEN_TTL: Span = Span::minutes(15);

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
    /// List, install, inspect and write plugins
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
    /// Move a whole installation in from another server
    #[command(subcommand)]
    Migrate(migrate::MigrateAction),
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
    /// Print every text of the pages and mails, as a language file to fill in or change
    Texts {
        /// A language tag, such as es or pt-BR
        language: String,
        /// The tenant whose own language files count too
        #[arg(long, default_value = "default")]
        tenant: String,
    },
    /// Print a script that completes Mortise's commands in a shell
    Completions { shell: Shell },
    /// Print a short-lived token for the management routes
    AdminToken {
        #[command(flatten)]
        tenant: TenantArg,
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
        tenant: TenantArg,
        /// RS256, ES256 or EdDSA
        #[arg(long, default_value = "RS256", value_parser = parse_word::<KeyAlgorithm>)]
        alg: KeyAlgorithm,
        /// Print the whole PEM in base64 on one line, as Gropius's jwtPublicKey takes it
        #[arg(long)]
        base64: bool,
    },
}

impl Command {
    pub fn run(self) -> Result<()> {
        // The compiler's process needs neither a configuration nor a runtime.
        if matches!(self.action, Action::CompilePlugin) {
            return mortise_sandbox::compile_stdin_to_stdout().map_err(|cause| anyhow!(cause));
        }

        let source = Source { file: self.config, variables: environment_variables() };
        tokio::runtime::Runtime::new()?.block_on(self.action.run(source))
    }
}

impl Action {
    async fn run(self, source: Source) -> Result<()> {
        match self {
            Self::Serve => serve::serve(source).await,
            Self::Config(ConfigAction::Check) => check_config(&source).await,
            Self::Plugin(action) => action.run(source).await,
            Self::Sync(action) => action.run(&source).await,
            Self::Keys(KeysAction::Export { tenant, alg, base64 }) => {
                let pem = public_key(&source, &tenant, alg).await?;
                if base64 {
                    println!("{}", STANDARD.encode(pem));
                } else {
                    print!("{pem}");
                }
                Ok(())
            }
            Self::Users(action) => action.run(&source).await,
            Self::Migrate(action) => Box::pin(action.run(&source)).await,
            Self::Backup { file } => backup::back_up(&source, &file).await,
            Self::Restore { file } => backup::restore(&source, &file).await,
            Self::MasterKey(action) => action.run(&source).await,
            Self::Texts { language, tenant } => texts::print(&source, &language, &tenant),
            Self::Completions { shell } => print_completions(shell),
            Self::AdminToken { tenant, ttl } => print_admin_token(&source, &tenant, ttl).await,
            // `Command::run` has handled it.
            Self::CompilePlugin => Ok(()),
        }
    }
}

/// Leaves out the variables whose name or value is not Unicode.
fn environment_variables() -> BTreeMap<String, String> {
    let mut variables = BTreeMap::new();
    for (name, value) in std::env::vars_os() {
        if let Ok(name) = name.into_string()
            && let Ok(value) = value.into_string()
        {
            variables.insert(name, value);
        }
    }
    variables
}

async fn check_config(source: &Source) -> Result<()> {
    let config = source.load()?;
    let (plugins, _temp_dir) = plugins::open_without_touching_data(&config.server).await?;

    for warning in Box::pin(stored_versions::load(&config, &plugins)).await? {
        eprintln!("warning: {warning}");
    }
    for warning in node::check(&config, &plugins).await? {
        eprintln!("warning: {warning}");
    }
    named_roles::check(&config, &plugins).await?;
    println!("The configuration is valid.");
    Ok(())
}

async fn public_key(source: &Source, tenant: &TenantArg, algorithm: KeyAlgorithm) -> Result<String> {
    let tenant = tenant.open(source).await?;
    let key = tenant.setup.keys.signing(algorithm, tenant.now())?;
    let pem = key.public_pem()?;
    nodes::shut_down(&tenant.core).await;
    Ok(pem)
}

async fn print_admin_token(source: &Source, tenant: &TenantArg, ttl: Span) -> Result<()> {
    ensure!((MIN_ADMIN_TOKEN_TTL..=MAX_ADMIN_TOKEN_TTL).contains(&ttl), "--ttl must be 1s to 15m");

    let tenant = tenant.open(source).await?;
    let token = tokens::admin_token(&tenant, ttl).await?;
    println!("{token}");
    nodes::shut_down(&tenant.core).await;
    Ok(())
}

fn print_completions(shell: Shell) -> Result<()> {
    // Generate into memory, because the generator panics on a write error such as a closed pipe.
    let mut script: Vec<u8> = Vec::new();
    clap_complete::aot::generate(shell, &mut Command::command(), "mortise", &mut script);
    io::stdout().write_all(&script)?;
    Ok(())
}

#[cfg(test)]
mod advice_tests;
