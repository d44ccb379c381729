//! Going through the queue: count first, and send only what is under the threshold or has been approved.

use std::collections::HashSet;

use mortise_model::sync::{Plan, PlannedWrite, RunOutcome, Serial, field};
use mortise_sandbox::contract::Error::{OutcomeUnknown, Unavailable};
use mortise_store::Queued;

use super::Cycle;
use super::plan::Step;
use crate::{Error, Result};

const ISSUES_AT_ONCE: i64 = 200;
const WRITES_LISTED: usize = 1000;
/// One issue may be unsendable. This many in a row mean that the tracker is down.
const FAILURES_IN_A_ROW: u32 = 3;

impl Cycle<'_> {
    pub(super) async fn send_queue(&mut self) -> Result<()> {
        let (project, desk) = (self.project, &self.worker.desk);
        let is_idle = desk.read().queue(&project.id, Serial::default(), 1).await?.is_empty();
        if is_idle && !self.has_held_plan {
            return Ok(());
        }
        // What is queued from here on has not been counted, and waits for the next cycle.
        let counted = desk.read().last_serial().await?;
        let plan = self.count_plan().await?;
        let is_held = plan.total > u64::from(project.threshold);
        let mut ledger = self.open().await?;
        ledger.tx.save_held_plan(&project.id, is_held.then_some(&plan)).await?;
        if project.outgoing.is_empty() {
            ledger.tx.clear_queue(&project.id).await?;
        }
        self.close(ledger).await?;
        if is_held {
            self.run.outcome = RunOutcome::Held;
            return Ok(());
        }
        let failure = self.send_counted(counted).await?;
        self.settle_intents().await?;
        self.follow_hints().await?;
        // Reading back may have shown more to do, such as the status of an issue that has just been created.
        let failure = match failure {
            None if self.run.sent + self.run.unclear > 0 && self.run.unclear < u64::from(FAILURES_IN_A_ROW) => {
                let failure = self.send_counted(counted).await?;
                self.follow_hints().await?;
                failure
            }
            failure => failure,
        };
        failure.map_or(Ok(()), Err)
    }

    /// The writes that no approval covers. Issues with nothing to send leave the queue.
    pub(super) async fn count_plan(&mut self) -> Result<Plan> {
        let project = self.project;
        let (mut plan, mut after) = (Plan::default(), Serial::default());
        if project.outgoing.is_empty() {
            return Ok(plan);
        }
        loop {
            let mut ledger = self.open().await?;
            let queue = if self.run.dry_run {
                // A dry run has stored nothing, so its queue may be incomplete.
                let version = ledger.next_id();
                let issues = ledger.tx.issues(&project.trackable, "", after, ISSUES_AT_ONCE).await?;
                issues.into_iter().map(|issue| Queued { issue: issue.id, version, problem: None }).collect()
            } else {
                ledger.tx.queue(&project.id, after, ISSUES_AT_ONCE).await?
            };
            let Some(last) = queue.last() else { break };
            after = last.issue;
            for queued in queue {
                let wanted = self.plan_issue(&mut ledger.tx, queued.issue).await?;
                self.run.planned += wanted.steps.len() as u64;
                if wanted.steps.is_empty() {
                    ledger.tx.finish_queued(&project.id, queued.issue, wanted.problem.as_deref()).await?;
                } else if queued.version > self.approved {
                    plan.id = plan.id.max(queued.version);
                    plan.total += wanted.steps.len() as u64;
                    let title: String = wanted.issue.get(field::TITLE).as_text().chars().take(200).collect();
                    for step in wanted.steps.iter().take(WRITES_LISTED - plan.writes.len()) {
                        plan.writes.push(PlannedWrite {
                            issue: queued.issue,
                            title: title.clone(),
                            action: step.action(),
                        });
                    }
                }
            }
            self.close(ledger).await?;
        }
        Ok(plan)
    }

    /// Returns the last failure that did not stop the other issues.
    async fn send_counted(&mut self, counted: Serial) -> Result<Option<Error>> {
        let (mut after, mut in_a_row, mut failure) = (Serial::default(), 0, None);
        loop {
            let queue = self.worker.desk.read().queue(&self.project.id, after, ISSUES_AT_ONCE).await?;
            let Some(last) = queue.last() else { return Ok(failure) };
            after = last.issue;
            for queued in queue {
                if queued.version > counted {
                    continue;
                }
                let outcome = Box::pin(self.send_issue(queued.issue)).await;
                in_a_row = if outcome.is_ok() { 0 } else { in_a_row + 1 };
                match outcome {
                    Ok(()) => {}
                    Err(Error::Tracker(OutcomeUnknown(_))) => self.run.unclear += 1,
                    Err(error @ Error::Tracker(Unavailable(_))) => failure = Some(error),
                    Err(error) => return Err(error),
                }
                if in_a_row >= FAILURES_IN_A_ROW {
                    return Ok(failure);
                }
            }
        }
    }

    async fn send_issue(&mut self, id: Serial) -> Result<()> {
        self.describe_once().await?;
        let desk = &self.worker.desk;
        let (mut tried, mut is_fresh, mut are_comments_fresh) = (HashSet::<String>::new(), false, false);
        loop {
            let mut plan = self.plan_issue(&mut desk.read(), id).await?;
            let mut steps = std::mem::take(&mut plan.steps);
            steps.retain(|step| !tried.contains(&step.action()));
            let Some(first) = steps.first() else { break };
            // Whatever is about to be overwritten is read first, so that no edit in the tracker is lost.
            let overwrites_field = matches!(first, Step::Edit(..));
            let overwrites_comment =
                steps.iter().any(|step| matches!(step, Step::EditComment(..) | Step::DeleteComment(..)));
            match &plan.link {
                Some(link) if overwrites_field && !is_fresh => {
                    is_fresh = true;
                    self.fetch_issues(vec![link.remote_id.clone()], true).await?;
                    continue;
                }
                Some(link) if first.is_on_comment() && overwrites_comment && !are_comments_fresh => {
                    are_comments_fresh = true;
                    self.fetch_comments(link).await?;
                    continue;
                }
                None if first.is_on_comment() => break,
                _ => {}
            }
            // The reply to an edit may change what the other fields have to send.
            if !first.is_on_comment() {
                steps.truncate(1);
            }
            for step in &steps {
                tried.insert(step.action());
                self.send(&plan, step).await?;
            }
        }
        let mut ledger = self.open().await?;
        let left = self.plan_issue(&mut ledger.tx, id).await?;
        // Until its last writes have been read back, the issue keeps its place, and with it its approval.
        let is_read_back = left.link.iter().flat_map(|link| link.synced.values()).all(|base| base.sent.is_none());
        if left.steps.is_empty() && is_read_back {
            ledger.tx.finish_queued(&self.project.id, id, left.problem.as_deref()).await?;
        }
        self.close(ledger).await
    }
}
