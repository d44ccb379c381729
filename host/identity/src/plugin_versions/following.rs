//! When a node decides on its versions: at its start, every second, and whenever it is asked to.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};
use std::time::Duration;

use mortise_sandbox::Registry;

use super::history::History;
use super::round::{self, Effort};
use crate::{Core, Result};

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// A trial reads every tenant's records, so only one in so many polls repeats it.
const POLLS_PER_TRIAL: u64 = 5;
/// Long enough for a large plugin whose machine code is in the cache.
const START_GRACE: Duration = Duration::from_secs(2);

/// For a command: loads the stored versions, and decides once.
pub async fn load_once(core: &Arc<Core>) -> Result<()> {
    Box::pin(round::run(core, Effort::Complete)).await
}

/// For a serving node: loads the stored versions, and follows them from then on. Large ones go on compiling when it
/// returns. `configured` has the plugins that the configuration file uses.
pub async fn follow(core: &Arc<Core>, mut configured: BTreeSet<String>) -> Result<()> {
    configured.extend(History::read_all(core).await?.into_keys());
    core.plugins.wait_for_files(START_GRACE, &configured).await;
    Box::pin(round::run(core, Effort::Start)).await?;

    let task = tokio::spawn(load_once_owned(core.clone()));
    // It goes on by itself if it takes longer.
    let _ = tokio::time::timeout(START_GRACE, task).await;

    core.plugins.versions.follow();
    tokio::spawn(repeat(Arc::downgrade(core), core.plugins.clone()));
    Ok(())
}

async fn load_once_owned(core: Arc<Core>) -> Result<()> {
    load_once(&core).await
}

async fn repeat(core: Weak<Core>, plugins: Arc<Registry>) {
    let mut polls: u64 = 0;
    let mut is_failing = false;
    loop {
        let request = plugins.versions.next_request(POLL_INTERVAL).await;
        let Some(core) = core.upgrade() else { return };
        if core.store().is_closed() {
            return;
        }

        polls = (polls + 1) % POLLS_PER_TRIAL;
        let effort = if request.is_some() || polls == 0 { Effort::Trials } else { Effort::News };
        let outcome = Box::pin(round::run(&core, effort)).await;
        if let Err(cause) = &outcome
            && !is_failing
            && !core.store().is_closed()
        {
            tracing::warn!(%cause, "the versions of plugins cannot be read; those that serve stay");
        }
        is_failing = outcome.is_err();
        plugins.versions.finish_round(request);
    }
}
