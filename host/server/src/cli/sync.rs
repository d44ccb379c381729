//! `mortise sync`. It may run beside a server: the lease keeps them to one worker for each project.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, Subcommand};
use mortise_identity::Tenant;
use mortise_model::sync::{ImsProject, Run, RunOutcome};
use mortise_model::{Span, TenantId};
use mortise_sync::{Attempt, Report, RunOptions};

use super::logging;
use crate::config::Source;
use crate::{node, sync};

const LEASE_POLL: Duration = Duration::from_millis(250);
const PROGRESS_EVERY: Duration = Duration::from_secs(1);
/// A longer pause ends the command. The next cycle goes on from where it stopped.
const LONGEST_PAUSE: Span = Span::minutes(2);
const FRUITLESS_PAUSES: u32 = 10;

#[derive(Subcommand)]
pub enum SyncAction {
    /// Run one cycle of each enabled IMS project
    Run(RunArgs),
}

#[derive(Args)]
pub struct RunArgs {
    /// Read and plan, but store and send nothing
    #[arg(long)]
    dry_run: bool,
    /// Read every issue, and look for those that have gone
    #[arg(long)]
    full: bool,
    /// Only this IMS project
    #[arg(long, value_name = "ID")]
    project: Option<String>,
    /// The tenant's id
    #[arg(long, default_value = "default")]
    tenant: String,
}

impl SyncAction {
    /// A file that is given is applied first, so that the command also works where no server runs. Not so for a dry
    /// run, since a running server would act on it.
    pub async fn run(self, source: &Source) -> Result<()> {
        let Self::Run(args) = self;
        let config = source.load()?;
        logging::start_quiet();
        let environment = node::Environment::system()?;
        let plugins = environment.open_plugins(&config.server).await?;
        let core = environment.open_core(&config, source, plugins).await?;
        if (source.file.is_some() && !args.dry_run) || core.tenant(&TenantId::default_tenant()).await?.is_none() {
            node::check(&config, &core.plugins).await?;
            node::apply(&core, source, &config).await?;
        }
        let tenant = core.tenant(&args.tenant.as_str().into()).await?;
        let outcome = args.run_all(&tenant.with_context(|| format!("there is no tenant `{}`", args.tenant))?).await;
        core.close().await;
        outcome
    }
}

impl RunArgs {
    async fn run_all(&self, tenant: &Tenant) -> Result<()> {
        let mut projects = tenant.setup.all_ims_projects();
        projects.retain(|one| tenant.setup.syncs(one) && self.project.as_ref().is_none_or(|id| *id == one.id));
        match &self.project {
            Some(id) if projects.is_empty() => bail!("there is no enabled IMS project `{id}`"),
            None if projects.is_empty() => println!("There is no enabled IMS project."),
            _ => {}
        }
        projects.sort_by_key(|project| !project.primary);
        // What a later project brings in is relayed to an earlier one in a second cycle.
        let is_followed = |(index, project): &(usize, &ImsProject)| {
            let is_partner = |later: &ImsProject| later.relay && later.trackable == project.trackable;
            !self.dry_run && project.relay && projects[index + 1..].iter().any(is_partner)
        };
        let again: Vec<_> =
            projects.iter().enumerate().filter(is_followed).map(|(_, project)| (project, false)).collect();
        let mut failed: Vec<&str> = Vec::new();
        for (project, full) in projects.iter().map(|project| (project, self.full)).chain(again) {
            if failed.contains(&project.id.as_str()) {
                continue;
            }
            if let Err(error) = run_project(tenant, project, RunOptions { dry_run: self.dry_run, full }).await {
                eprintln!("{}: {error:#}", project.id);
                failed.push(&project.id);
            }
        }
        ensure!(failed.is_empty(), "the cycle did not finish for {}", failed.join(", "));
        Ok(())
    }
}

/// Waits for the lease, and through short pauses.
async fn run_project(tenant: &Tenant, project: &ImsProject, mut options: RunOptions) -> Result<()> {
    let (id, mut is_waiting, mut fruitless) = (&project.id, false, 0);
    loop {
        match sync::attempt(tenant, project, options, progress_of(id)).await? {
            Attempt::Busy => {
                if !std::mem::replace(&mut is_waiting, true) {
                    eprintln!("{id}: waiting for another worker");
                }
                tokio::time::sleep(LEASE_POLL).await;
            }
            Attempt::Paused(until) => {
                let wait = tenant.now().until(until);
                ensure!(
                    wait <= LONGEST_PAUSE && fruitless < FRUITLESS_PAUSES,
                    "the tracker asks for a pause until {until}"
                );
                eprintln!("{id}: pausing for {} s, as the tracker asks", wait.as_secs());
                tokio::time::sleep(wait.into()).await;
            }
            Attempt::Ran(run) => {
                print_summary(id, &run);
                match run.outcome {
                    RunOutcome::Done | RunOutcome::Held => return Ok(()),
                    RunOutcome::Failed | RunOutcome::CredentialsDead => bail!("{}", run.error.unwrap_or_default()),
                    RunOutcome::Paused => {
                        fruitless = if run.read + run.sent == 0 || run.dry_run { fruitless + 1 } else { 0 };
                        // A full sync that has begun goes on by itself.
                        options.full &= run.dry_run || run.read == 0;
                    }
                }
            }
        }
    }
}

fn progress_of(project: &str) -> Report {
    let (project, last) = (project.to_owned(), Mutex::new(Instant::now()));
    Arc::new(move |run: &Run| {
        let mut last = last.lock().unwrap_or_else(PoisonError::into_inner);
        if last.elapsed() >= PROGRESS_EVERY {
            *last = Instant::now();
            eprintln!("{project}: {} read, {} of {} sent", run.read, run.sent, run.planned);
        }
    })
}

fn print_summary(project: &str, run: &Run) {
    let Run { read, imported, changed, conflicts, set_aside, planned, sent, refused, unclear, .. } = *run;
    let kind = if run.dry_run { " (dry run: nothing was stored or sent)" } else { "" };
    println!("{project}{kind}");
    println!(
        "  in:  {read} read, {imported} imported, {changed} changed, {conflicts} in conflict, {set_aside} set aside"
    );
    println!("  out: {planned} planned, {sent} sent, {refused} refused, {unclear} unclear");
    for write in run.plan.iter().flat_map(|plan| &plan.writes) {
        println!("       {}: issue {} {:?}", write.action, write.issue, write.title);
    }
    if run.outcome == RunOutcome::Held {
        println!("  The plan is over the threshold and is held. See it at /v1/admin/ims-projects/{project}/plan.");
    }
}
