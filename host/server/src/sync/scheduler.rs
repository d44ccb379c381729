//! Starts the cycles that are due. Every node looks; the lease decides which one runs each.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use mortise_identity::{Core, Result};
use mortise_model::sync::{Run, RunOutcome};
use mortise_model::{Span, TenantId};
use mortise_sync::{Attempt, RunOptions};
use tokio::task::JoinHandle;

const TICK: Duration = Duration::from_millis(500);
const AFTER_FAILURE: Duration = Duration::from_secs(10);
const WHILE_DISABLED: Span = Span::minutes(1);
const LONGEST_CYCLE: Duration = Duration::from_secs(600);
const CYCLES_AT_ONCE: usize = 8;

/// It ends when the core is closed.
pub fn start_scheduler(core: Arc<Core>) {
    tokio::spawn(async move {
        let mut running: HashMap<(TenantId, String), JoinHandle<()>> = HashMap::new();
        while !core.store().is_closed() {
            running.retain(|_, task| !task.is_finished());
            match core.store().projects_due(core.now(), 2 * CYCLES_AT_ONCE as i64).await {
                Ok(due) => {
                    for key in due {
                        if running.len() < CYCLES_AT_ONCE && !running.contains_key(&key) {
                            running.insert(key.clone(), tokio::spawn(run_and_log(core.clone(), key)));
                        }
                    }
                }
                Err(cause) => back_off(&core, cause.to_string()).await,
            }
            tokio::time::sleep(TICK).await;
        }
    });
}

async fn back_off(core: &Core, cause: String) {
    if !core.store().is_closed() {
        tracing::warn!(%cause, "issue sync failed; it will run again");
        tokio::time::sleep(AFTER_FAILURE).await;
    }
}

async fn run_and_log(core: Arc<Core>, (tenant, project): (TenantId, String)) {
    // It goes on from its cursor, after the projects that have been waiting.
    let Ok(outcome) = tokio::time::timeout(LONGEST_CYCLE, run(&core, &tenant, &project)).await else { return };
    match outcome {
        Ok(Some(run)) => log(&tenant, &project, &run),
        Ok(None) => {}
        Err(cause) => back_off(&core, format!("{tenant}/{project}: {cause}")).await,
    }
}

fn log(tenant: &TenantId, project: &str, run: &Run) {
    let Run { outcome, imported, changed, sent, .. } = *run;
    if outcome != RunOutcome::Done {
        tracing::warn!(%tenant, project, ?outcome, cause = ?run.error, "sync cycle stopped");
    } else if imported + changed + sent > 0 {
        tracing::info!(%tenant, project, imported, changed, sent, "sync cycle done");
    }
}

async fn run(core: &Arc<Core>, tenant: &TenantId, id: &str) -> Result<Option<Box<Run>>> {
    let tenant = core.existing_tenant(tenant).await?;
    let project = tenant.setup.ims_projects.get(id).filter(|project| tenant.setup.syncs(&project.value)).cloned();
    let Some(project) = project else {
        // Not for good: this node may not have heard yet that it has been created or enabled.
        let mut tx = core.store().write(tenant.id()).await?;
        tx.postpone_project(id, core.now() + WHILE_DISABLED).await?;
        tx.commit().await?;
        return Ok(None);
    };
    let attempt = super::attempt(&tenant, &project.value, RunOptions::default(), Arc::new(|_: &Run| {})).await?;
    Ok(if let Attempt::Ran(run) = attempt { Some(run) } else { None })
}
