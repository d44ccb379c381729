//! Recording the tracker's answer to a write.

use mortise_model::sync::{
    Actor, Comment, CommentLink, Entry, EntryKind, FieldValue, Intent, IntentState, LinkState, Serial, Synced,
};
use mortise_sandbox::contract;
use mortise_sandbox::contract::Error::{NotFound, OutcomeUnknown, Refused, RetryAfter};
use mortise_sandbox::contract::ims::Receipt;

use super::plan::Step;
use super::{Cycle, Source, confirm_intent};
use crate::fields::text::sanitize;
use crate::fields::{FieldBinding, merge_sets};
use crate::ledger::Ledger;
use crate::{Answer, Error, Result};

impl Cycle<'_> {
    /// Returns the tracker's error, if the caller has to act on one.
    pub(super) async fn record_outcome(
        &mut self,
        ledger: &mut Ledger,
        issue: Serial,
        step: &Step,
        intent: Option<Intent>,
        answer: Answer<Receipt>,
    ) -> Result<Option<contract::Error>> {
        match answer {
            Ok(receipt) => {
                let pause = requested_pause(&receipt);
                let is_linked = self.record_success(ledger, issue, step, intent, receipt).await?;
                if !is_linked {
                    return Ok(Some(OutcomeUnknown("the reply names nothing that can be linked".to_owned())));
                }
                Ok(pause)
            }
            // The read that follows finds out whether the comment has gone.
            Err(NotFound(_)) if matches!(step, Step::DeleteComment(..)) => Ok(None),
            Err(Refused(why) | NotFound(why)) => {
                self.record_refusal(ledger, issue, step, intent, sanitize(&why)).await?;
                Ok(None)
            }
            Err(error @ OutcomeUnknown(_)) => Ok(Some(error)),
            Err(error) => {
                if let Some(intent) = &intent {
                    ledger.tx.delete_intent(intent).await?;
                }
                Ok(Some(error))
            }
        }
    }

    /// Returns false if a creation could not be linked, and stays open.
    async fn record_success(
        &mut self,
        ledger: &mut Ledger,
        issue: Serial,
        step: &Step,
        intent: Option<Intent>,
        receipt: Receipt,
    ) -> Result<bool> {
        if let Some(intent) = &intent
            && !confirm_intent(ledger, intent, &receipt.id, self.progress.generation).await?
        {
            return Ok(false);
        }

        match step {
            Step::Edit(binding, _) => {
                let mut link = self.current_link(ledger, issue).await?;
                if let Some(base) = link.synced.get_mut(&binding.local) {
                    acknowledge(base);
                }
                ledger.tx.put_link(&link).await?;
            }
            Step::EditComment(_, link) => {
                if let Some(mut link) = ledger.tx.comment_link(&link.project, issue, &link.remote_id).await? {
                    acknowledge(&mut link.synced);
                    ledger.tx.put_comment_link(&link).await?;
                }
            }
            Step::DeleteComment(_, link) => {
                let link =
                    CommentLink { state: LinkState::Gone, written_at: Some(ledger.now), ..CommentLink::clone(link) };
                ledger.tx.put_comment_link(&link).await?;
            }
            Step::CreateChoice(..) | Step::CreateIssue(_) | Step::AddComment(_) => {}
        }

        self.run.sent += 1;
        if !matches!(step, Step::DeleteComment(..)) {
            self.ingest_page(ledger, receipt.stored.as_slice(), Source::Receipt).await?;
        }
        Ok(true)
    }

    /// The tracker wins: the local value goes back, and the timeline keeps the one that lost, with the reason.
    async fn record_refusal(
        &mut self,
        ledger: &mut Ledger,
        id: Serial,
        step: &Step,
        intent: Option<Intent>,
        reason: String,
    ) -> Result<()> {
        let mut entry = Entry::new(id, EntryKind::Refused, &Actor::refusing(&self.project.id), ledger.now);
        if let Some(intent) = intent {
            entry.comment = intent.comment;
            let refused = Intent { state: IntentState::Refused, reason: Some(reason.clone()), ..intent };
            ledger.tx.put_intent(&refused).await?;
        }

        match step {
            Step::CreateIssue(_) | Step::AddComment(_) => {}
            Step::CreateChoice(binding, name) => {
                let issue = ledger.issue(id).await?;
                let link = ledger.tx.link_of(&self.project.id, id).await?;
                let ours = issue.get(&binding.local);
                let base = link.as_ref().and_then(|link| link.synced.get(&binding.local));
                let kept = if binding.kind.is_set() {
                    FieldValue::set(ours.names().into_iter().filter(|other| other != name))
                } else {
                    base.map(|base| base.local.clone()).unwrap_or_default()
                };
                revert_refused(ledger, binding, ours, &kept, &mut entry).await?;
            }
            Step::Edit(binding, draft) => {
                let mut link = self.current_link(ledger, id).await?;
                let base = link.synced.entry(binding.local.clone()).or_default();
                base.sent = None;
                base.refused = Some(draft.local.clone());
                revert_refused(ledger, binding, &draft.local, &base.local, &mut entry).await?;
                ledger.tx.put_link(&link).await?;
            }
            Step::EditComment(sent, link) | Step::DeleteComment(sent, link) => {
                let mut link = CommentLink::clone(link);
                let mut comment = ledger.tx.comment(id, sent.id).await?.ok_or(Error::NotFound("comment"))?;
                let is_edit = matches!(step, Step::EditComment(..));
                entry.before = if is_edit { FieldValue::text(sent.body.as_str()) } else { FieldValue::Empty };
                entry.comment = Some(comment.id);
                entry.after = link.synced.local.clone();
                link.synced.refused = Some(entry.before.clone());
                ledger.tx.put_comment_link(&link).await?;

                // A comment that was deleted in another tracker is not restored, which would bring it back there.
                if comment == **sent && (is_edit || comment.changed_by.project.is_none()) {
                    let body = entry.after.as_text().to_owned();
                    let changed_by = entry.actor.clone();
                    comment = Comment { body, changed_by, deleted: false, updated_at: ledger.now, ..comment };
                    ledger.tx.put_comment(&comment).await?;
                }
            }
        }

        self.add_entries(ledger, vec![Entry { reason: Some(reason), ..entry }]).await
    }
}

/// A receipt may ask for a pause before the next call.
fn requested_pause(receipt: &Receipt) -> Option<contract::Error> {
    let extension = receipt.extensions.iter().find(|extension| extension.name == "retry-after")?;
    extension.value.parse().ok().map(RetryAfter)
}

fn acknowledge(base: &mut Synced) {
    if let Some(sent) = &mut base.sent {
        sent.acknowledged = true;
    }
}

/// Undoes a refused change, but not one that has been made since.
async fn revert_refused(
    ledger: &mut Ledger,
    binding: &FieldBinding,
    refused: &FieldValue,
    kept: &FieldValue,
    entry: &mut Entry,
) -> Result<()> {
    let mut issue = ledger.issue(entry.issue).await?;
    let ours = issue.get(&binding.local);
    let value = if binding.kind.is_set() {
        merge_sets(ours, refused, kept)
    } else if ours == refused {
        kept.clone()
    } else {
        ours.clone()
    };

    entry.field = Some(binding.local.clone());
    entry.before = refused.clone();
    entry.after = value.clone();
    if value != *ours {
        issue.change(&binding.local, value, &entry.actor);
        issue.updated_at = ledger.now;
        ledger.tx.put_issue(&issue).await?;
    }
    Ok(())
}
