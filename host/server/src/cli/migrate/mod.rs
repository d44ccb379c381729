//! `mortise migrate`. Each source reads its server into an [`Installation`], and all the rest is shared.

mod gropius;
mod target;

use anyhow::{Result, bail, ensure};
use clap::{Args, Subcommand};
use mortise_admin::Admin;
use mortise_admin::import::installation::{Installation, MoveReport};
use mortise_identity::{ErrorKind, nodes};
use mortise_model::UserId;

use super::tenant::{TenantArg, command_line_admin};
use crate::config::Source;

#[derive(Subcommand)]
pub(super) enum MigrateAction {
    /// Bring in the users, instances and clients of Gropius's login service. Its database is only read
    Gropius(gropius::Gropius),
}

#[derive(Args)]
struct Options {
    /// Print the report, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Move the rest even if something cannot move
    #[arg(long)]
    skip_invalid: bool,
    #[command(flatten)]
    tenant: TenantArg,
}

impl MigrateAction {
    pub(super) async fn run(self, source: &Source) -> Result<()> {
        // The folder must outlive the tenant, whose database a dry run may keep there.
        let scratch = tempfile::tempdir()?;
        let admin = command_line_admin(Box::pin(target::open(self.options(), source, scratch.path())).await?);
        let outcome = self.migrate(&admin).await;
        nodes::shut_down(&admin.tenant().core).await;
        outcome
    }

    fn options(&self) -> &Options {
        match self {
            Self::Gropius(gropius) => &gropius.options,
        }
    }

    async fn read(&self, admin: &Admin) -> Result<Installation> {
        match self {
            Self::Gropius(gropius) => gropius.read(admin.tenant()).await,
        }
    }

    async fn migrate(&self, admin: &Admin) -> Result<()> {
        let options = self.options();
        let installation = self.read(admin).await?;
        let linked = installation.users.iter().filter(|user| !user.links.is_empty());
        let linked: Vec<UserId> = linked.map(|user| user.id.clone()).collect();
        let plan = Box::pin(admin.plan_move(installation)).await?;

        print_report(&plan.report);
        ensure!(
            plan.report.invalid.count == 0 || options.skip_invalid,
            "nothing was moved; mend what cannot move, or give --skip-invalid"
        );
        // These last lines go to standard error, so that the reports of a dry run and a real one can be compared.
        if options.dry_run {
            eprintln!("Dry run, so nothing was moved.");
            return Ok(());
        }

        match Box::pin(admin.move_in(&plan)).await {
            Ok(()) if plan.is_empty() => eprintln!("There was nothing new to move."),
            Ok(()) => eprintln!("Moved."),
            Err(error) if error.kind == ErrorKind::Conflict => {
                bail!("nothing was moved, since the tenant changed meanwhile. {error} Run the same command again");
            }
            // A commit whose answer was lost may have happened.
            Err(error) => bail!("{error} The move is made whole or not at all; run the same command again"),
        }
        match self {
            Self::Gropius(_) => Box::pin(gropius::remember_ims_users(admin.tenant(), &linked)).await,
        }
    }
}

fn print_report(report: &MoveReport) {
    for (kind, tally) in [("Instances", report.instances), ("Users", report.users), ("Clients", report.clients)] {
        println!("{kind}: {} new, {} already there", tally.new, tally.present);
    }
    println!(
        "Of the new users: {} passwords, {} links, {} provider tokens",
        report.passwords, report.links, report.provider_tokens
    );

    print_section("They get the role `admin`, which manages Mortise. Check each.", &report.admins);
    for (advice, places) in &report.notes.0 {
        print_section(advice, places);
    }

    let invalid = &report.invalid;
    let mut lines: Vec<String> = invalid.listed.iter().map(|(place, fault)| format!("{place}: {fault}")).collect();
    if invalid.count > lines.len() {
        lines.push(format!("and {} more", invalid.count - lines.len()));
    }
    print_section("Cannot move:", &lines);
}

fn print_section(heading: &str, lines: &[String]) {
    if lines.is_empty() {
        return;
    }
    println!("\n{heading}");
    for line in lines {
        println!("  {line}");
    }
}
