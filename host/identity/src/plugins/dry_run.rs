//! Asking plugins what they would answer, without letting them change users or groups, or send mail or texts.
//!
//! The checks against escalation ask hooks about an account that does not exist yet, and a plugin's own change runs
//! those checks. So this also keeps a hook that changes a user from calling itself without end.

tokio::task_local! {
    /// It follows the task, so that it also covers a plugin that `work` reaches by a way that is added later.
    static DRY_RUN: ();
}

/// Every plugin that `work` calls has its changes skipped.
pub async fn dry_run<T>(work: impl Future<Output = T>) -> T {
    DRY_RUN.scope((), work).await
}

pub(super) fn is_dry_run() -> bool {
    DRY_RUN.try_with(|_| ()).is_ok()
}
