//! `mortise plugin install`, `rollback` and `uninstall`, and the versions in `plugin list`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use clap::Args;
use mortise_admin::{Admin, PluginReview};
use mortise_identity::nodes;
use mortise_identity::plugin_versions::{self, Misfit, VersionState, VersionView};
use mortise_sandbox::Registry;

use super::fetch::fetch;
use crate::cli::tenant::{command_line_admin, open_default_tenant};
use crate::config::{Config, Source};
use crate::node::{self, Environment};

#[derive(Args)]
pub struct InstallArgs {
    /// A .wasm file, or its URL
    #[arg(value_name = "FILE|URL")]
    place: String,
    /// Install only the file with this digest, without asking
    #[arg(long, value_name = "DIGEST")]
    sha256: Option<String>,
    /// Its signature, if that is not beside it as NAME.wasm.minisig
    #[arg(long, value_name = "FILE")]
    signature: Option<PathBuf>,
    /// Show what it may reach and do, and change nothing
    #[arg(long)]
    dry_run: bool,
}

pub async fn install(args: &InstallArgs, source: &Source) -> Result<()> {
    let config = source.load()?;
    require_allowed(&config)?;

    let admin = command_line_admin(open_default_tenant(&config, source).await?);
    let outcome = Box::pin(review_and_install(args, &admin)).await;
    nodes::shut_down(&admin.tenant().core).await;
    outcome
}

async fn review_and_install(args: &InstallArgs, admin: &Admin) -> Result<()> {
    let package = fetch(&args.place, args.signature.as_deref(), admin.tenant().core.plugins.sandbox()).await?;
    let review = admin.review_plugin(&package, args.sha256.as_deref()).await?;
    print_review(&review);

    if args.dry_run {
        println!("Nothing was changed. To install this very file, pass --sha256 {}", review.sha256);
        return Ok(());
    }
    if args.sha256.is_none() && !is_confirmed("Install it?")? {
        bail!("nothing was installed; to install this very file without being asked, pass --sha256 {}", review.sha256);
    }

    let PluginReview { name, version, misfits, .. } = admin.install_plugin(&package, &review.sha256).await?;
    if misfits.is_empty() {
        println!("Installed {name} {version}.");
        return Ok(());
    }
    println!("Installed {name} {version}, but it does not serve these until their configuration fits it:");
    print_misfits(&misfits);
    Ok(())
}

fn is_confirmed(question: &str) -> Result<bool> {
    print!("{question} [y/N] ");
    io::stdout().flush()?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}

pub async fn roll_back(name: &str, source: &Source) -> Result<()> {
    let mut config = source.load()?;
    // It brings in no new code, and whoever runs it could change the folder too. So it also serves those who only use
    // the folder, in the hurry of a bad upgrade.
    config.server.plugins.allow_install = true;

    let admin = command_line_admin(open_default_tenant(&config, source).await?);
    let outcome = admin.roll_back_plugin(name).await;
    nodes::shut_down(&admin.tenant().core).await;

    let VersionView { version, sha256, misfits, .. } = outcome?;
    if misfits.is_empty() {
        println!("Rolled {name} back to {version} ({sha256:.12}).");
        return Ok(());
    }
    println!("{name} goes back to {version} ({sha256:.12}) once the configuration of these fits it:");
    print_misfits(&misfits);
    Ok(())
}

pub async fn uninstall(name: &str, force: bool, source: &Source) -> Result<()> {
    let config = source.load()?;
    require_allowed(&config)?;

    let admin = command_line_admin(open_default_tenant(&config, source).await?);
    let outcome = Box::pin(ask_and_uninstall(name, force, &admin)).await;
    nodes::shut_down(&admin.tenant().core).await;

    outcome?;
    println!("Uninstalled {name}.");
    Ok(())
}

async fn ask_and_uninstall(name: &str, force: bool, admin: &Admin) -> Result<()> {
    let dependents = admin.plugin_dependents(name).await?;
    if !dependents.is_empty() {
        println!("These stop working without {name}:");
        print_misfits(&dependents);
        let is_meant = force || is_confirmed("Uninstall it?")?;
        ensure!(is_meant, "nothing was uninstalled; disable them first, or pass --force");
    }
    Ok(admin.uninstall_plugin(name, force || !dependents.is_empty()).await?)
}

/// The operations check this too, but by then a database may have been created, and a file downloaded.
fn require_allowed(config: &Config) -> Result<()> {
    let advice =
        "installing plugins is switched off; it needs `plugins = { allow_install = true }` in the configuration";
    ensure!(config.server.plugins.allow_install, advice);
    Ok(())
}

/// Empty if there is no database yet, which this does not create.
pub async fn stored_versions(config: &Config, source: &Source, plugins: Arc<Registry>) -> Result<Vec<VersionView>> {
    if config.server.database_url.is_none() && !node::database_file(&config.server).exists() {
        return Ok(Vec::new());
    }
    let core = Environment::system()?.open_core(config, source, plugins).await?;
    let versions = match plugin_versions::load_once(&core).await {
        Ok(()) => plugin_versions::list(&core).await,
        Err(error) => Err(error),
    };
    nodes::shut_down(&core).await;
    Ok(versions?)
}

pub fn print_versions(versions: &[VersionView]) {
    if versions.is_empty() {
        return;
    }
    println!();
    print_version_row("STATE", "NAME", "VERSION", "SHA-256", "SOURCE");
    for view in versions {
        let state = match view.state {
            VersionState::Serving => "serving",
            VersionState::Waiting => "waiting",
            VersionState::Previous => "previous",
        };
        print_version_row(state, &view.name, &view.version, &view.sha256, &view.source);
        print_misfits(&view.misfits);
        if let Some(cause) = &view.cause {
            println!("  {}", printable(cause));
        }
    }
}

fn print_version_row(state: &str, name: &str, version: &str, sha256: &str, source: &str) {
    println!("{state:<9} {name:<16} {version:<9} {sha256:<13.12} {source}");
}

fn print_review(review: &PluginReview) {
    print_field("Plugin", &format!("{} {} ({})", review.name, review.version, review.kinds.join(", ")));
    if !review.description.is_empty() {
        print_field("Description", &review.description);
    }
    print_field("SHA-256", &review.sha256);
    print_field("Signed by", review.signed_by.as_deref().unwrap_or("not checked: `plugins.trusted_keys` is not set"));

    let rows = review.rows();
    for row in &rows {
        let values = if row.values.is_empty() { "none".to_owned() } else { row.values.join(", ") };
        print_field(row.label, &values);
    }

    if let Some(old) = &review.replaces {
        print_field("Replaces", &format!("{} {} ({:.12})", review.name, old.version, old.sha256));
        if rows.iter().all(|row| row.added.is_empty()) {
            print_field("Adds", "nothing");
        }
        for row in rows.iter().filter(|row| !row.added.is_empty()) {
            print_field("Adds", &format!("{}: {}", row.label.to_lowercase(), row.added.join(", ")));
        }
    }
    if !review.misfits.is_empty() {
        println!("It does not accept the configuration of:");
        print_misfits(&review.misfits);
    }
    if !review.stranded.is_empty() {
        println!("It does not wait for these providers of organizations, which stop working:");
        print_misfits(&review.stranded);
    }
}

fn print_field(label: &str, value: &str) {
    println!("{label:<14} {}", printable(value));
}

fn print_misfits(misfits: &[Misfit]) {
    for misfit in misfits {
        println!("  {} in the tenant {}: {}", misfit.scope, misfit.tenant, printable(&misfit.cause));
    }
}

/// A plugin chooses these words, and a control character among them could paint over the review.
fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}
