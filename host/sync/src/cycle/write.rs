//! One write: its intent is recorded, then it is sent, then its outcome is recorded.

use std::collections::BTreeMap;

use mortise_model::sync::{
    Actor, Comment, CommentLink, Entry, EntryKind, FieldValue, Intent, IntentState, Issue, Link, LinkState, Serial,
    Synced, field,
};
use mortise_sandbox::contract::Error::{
    BadConfiguration, CredentialsDead, NotFound, OutcomeUnknown, Refused, RetryAfter,
};
use mortise_sandbox::contract::ims::{Edit, Operation, Receipt, Write};
use mortise_store::HintKind;

use super::accounts::Account;
use super::plan::{IssuePlan, Step};
use super::{Cycle, Source, confirm};
use crate::fields::text::printable;
use crate::fields::{Route, merge_sets};
use crate::ledger::Ledger;
use crate::{Error, Result};

fn new_marker() -> Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|_| Error::NoRandomness)?;
    Ok(format!("{:032x}", u128::from_be_bytes(bytes)))
}

/// Whose change a step carries, and whether it is theirs alone. A comment that the service account wrote stays its to change.
fn author_of<'a>(plan: &'a IssuePlan, step: &'a Step) -> Option<(&'a Actor, bool)> {
    let issue = &plan.issue;
    Some(match step {
        Step::CreateIssue(_) => {
            (&issue.author, issue.changed_by.values().all(|by| by.undoes || by.id == issue.author.id))
        }
        Step::Edit(route, draft) if route.kind.is_set() => {
            let writer = issue.writer_of(&route.local);
            let base = plan.link.as_ref().and_then(|link| link.synced.get(&route.local));
            let members = &draft.local.names() ^ &base.map(|base| base.local.names()).unwrap_or_default();
            (writer, members.iter().all(|member| issue.writer_of_member(&route.local, member).id == writer.id))
        }
        Step::CreateChoice(route, _) | Step::Edit(route, _) => (issue.writer_of(&route.local), true),
        Step::AddComment(comment) => (&comment.author, comment.changed_by.id == comment.author.id),
        Step::EditComment(_, link) | Step::DeleteComment(_, link) if link.synced.byline.is_some() => return None,
        Step::EditComment(comment, _) | Step::DeleteComment(comment, _) => (&comment.changed_by, true),
    })
}

impl Cycle<'_> {
    /// A refusal is no error: the tracker has won. Anything else that went wrong is.
    pub(super) async fn send(&mut self, plan: &IssuePlan, step: &Step) -> Result<()> {
        loop {
            let account = self.account_of(author_of(plan, step)).await?;
            let mut ledger = self.open().await?;
            if !ledger.issue(plan.issue.id).await?.is_visible() {
                return Ok(());
            }
            let write = self.record_intent(&mut ledger, plan, step, &account).await?;
            self.close(ledger).await?;

            let marker = write.marker.clone();
            let answer = self.worker.tracker.apply(account.credentials.as_ref(), write).await;

            let mut ledger = self.open().await?;
            let intent = ledger.tx.intent(&self.project.id, &marker).await?;
            let failure = match answer {
                Ok(receipt) => {
                    let pause = receipt.extensions.iter().find(|extension| extension.name == "retry-after");
                    let pause = pause.and_then(|extension| extension.value.parse().ok()).map(RetryAfter);
                    let is_linked = self.record_success(&mut ledger, plan.issue.id, step, intent, receipt).await?;
                    (!is_linked)
                        .then(|| OutcomeUnknown("the reply names nothing that can be linked".to_owned()))
                        .or(pause)
                }
                // The read that follows finds out whether it has gone.
                Err(NotFound(_)) if matches!(step, Step::DeleteComment(..)) => None,
                Err(Refused(why) | NotFound(why)) => {
                    self.record_refusal(&mut ledger, plan.issue.id, step, intent, printable(&why)).await?;
                    None
                }
                Err(error @ OutcomeUnknown(_)) => Some(error),
                Err(error) => {
                    if let Some(intent) = &intent {
                        ledger.tx.delete_intent(intent).await?;
                    }
                    Some(error)
                }
            };
            self.close(ledger).await?;
            match (failure, account.identity) {
                // A person's token may work, and still not open this project.
                (Some(CredentialsDead(_) | BadConfiguration(_)), Some(identity)) => {
                    self.dead_tokens.insert(identity);
                }
                (Some(error), _) => {
                    // After a lost reply, only a new look shows whether the choice exists.
                    self.is_described &= !matches!(step, Step::CreateChoice(..));
                    return Err(error.into());
                }
                (None, _) if matches!(step, Step::CreateChoice(..)) => {
                    self.is_described = false;
                    return self.describe_once().await;
                }
                (None, _) => return Ok(()),
            }
        }
    }

    /// A creation gets a row of its own. An edit is noted in its link, and settled by reading the field again.
    async fn record_intent(
        &self,
        ledger: &mut Ledger,
        plan: &IssuePlan,
        step: &Step,
        account: &Account,
    ) -> Result<Write> {
        let (project, route) = (self.project.id.as_str(), &*self.mapper.comments);
        let remote_id = plan.link.as_ref().map(|link| link.remote_id.clone()).unwrap_or_default();
        let signed = Synced { byline: account.byline.clone(), ..Synced::default() };
        let (mut synced, mut created_comment) = (BTreeMap::<String, Synced>::new(), None);
        let operation = match step {
            Step::CreateChoice(route, name) => Operation::CreateChoice((route.remote.clone(), name.clone())),
            Step::CreateIssue(drafts) => {
                let mut values = Vec::new();
                for (route, draft) in drafts {
                    let (base, draft) = match route.local.as_str() {
                        field::DESCRIPTION => {
                            let mut base = signed.clone();
                            if self.mapper.would_cut(route, draft.local.as_text()) {
                                point_to_original(ledger, &plan.issue, &mut base).await?;
                            }
                            let draft = route.plain_draft(&draft.local, &base);
                            (base, draft)
                        }
                        _ => (Synced::default(), draft.clone()),
                    };
                    synced.insert(route.local.clone(), Synced { sent: Some(draft.sent()), ..base });
                    values.push((route.remote.clone(), draft.after));
                }
                // With no description, the byline stands in its place.
                let description = self.mapper.routes.iter().find(|route| route.local == field::DESCRIPTION);
                if let Some(route) = description
                    && signed.byline.is_some()
                    && !synced.contains_key(field::DESCRIPTION)
                {
                    let draft = route.plain_draft(&FieldValue::Empty, &signed);
                    synced.insert(route.local.clone(), Synced { sent: Some(draft.sent()), ..signed.clone() });
                    values.push((route.remote.clone(), draft.after));
                }
                Operation::CreateIssue(values)
            }
            Step::Edit(route, draft) => {
                let mut link = self.current_link(ledger, plan.issue.id).await?;
                link.synced.entry(route.local.clone()).or_default().sent = Some(draft.sent());
                ledger.tx.put_link(&link).await?;
                let edit =
                    Edit { field: route.remote.clone(), before: draft.before.clone(), after: draft.after.clone() };
                Operation::EditIssue((remote_id.clone(), vec![edit]))
            }
            Step::AddComment(comment) => {
                let sent = route.plain_draft(&FieldValue::text(comment.body.as_str()), &signed).sent();
                synced.insert(route.local.clone(), Synced { sent: Some(sent), ..signed.clone() });
                created_comment = Some(comment.id);
                Operation::AddComment((remote_id.clone(), route.rich_text(&comment.body, &signed)))
            }
            Step::EditComment(comment, link) => {
                let mut link = CommentLink::clone(link);
                link.synced.sent =
                    Some(route.plain_draft(&FieldValue::text(comment.body.as_str()), &link.synced).sent());
                ledger.tx.put_comment_link(&link).await?;
                let text = route.rich_text(&comment.body, &link.synced);
                Operation::EditComment((remote_id.clone(), link.remote_id, text))
            }
            Step::DeleteComment(_, link) => Operation::DeleteComment((remote_id.clone(), link.remote_id.clone())),
        };
        if plan.link.is_some() {
            ledger.tx.add_hint(project, HintKind::Issue, &remote_id).await?;
        }
        if step.is_on_comment() {
            ledger.tx.add_hint(project, HintKind::Comments, &remote_id).await?;
        }
        let marker = new_marker()?;
        if matches!(step, Step::CreateIssue(_) | Step::AddComment(_)) {
            for earlier in ledger.tx.intents_of(project, plan.issue.id).await? {
                if earlier.comment == created_comment && earlier.state == IntentState::Refused {
                    ledger.tx.delete_intent(&earlier).await?;
                }
            }
            let intent = Intent {
                marker: marker.clone(),
                project: project.to_owned(),
                issue: plan.issue.id,
                comment: created_comment,
                state: IntentState::Open,
                reason: None,
                operation: serde_json::to_value(&operation)?,
                synced,
                identity: account.identity.clone(),
                author: account.remote_id.clone(),
                intended_at: ledger.now,
            };
            ledger.tx.put_intent(&intent).await?;
        }
        Ok(Write { operation, marker, intended_at: ledger.now.as_millis(), extensions: Vec::new() })
    }

    async fn current_link(&self, ledger: &mut Ledger, issue: Serial) -> Result<Link> {
        ledger.tx.link_of(&self.project.id, issue).await?.ok_or(Error::NotFound("link"))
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
            && !confirm(ledger, intent, &receipt.id, self.progress.generation).await?
        {
            return Ok(false);
        }
        match step {
            Step::Edit(route, _) => {
                let mut link = self.current_link(ledger, issue).await?;
                if let Some(base) = link.synced.get_mut(&route.local) {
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
            self.absorb_page(ledger, receipt.stored.as_slice(), Source::Receipt).await?;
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
            ledger
                .tx
                .put_intent(&Intent { state: IntentState::Refused, reason: Some(reason.clone()), ..intent })
                .await?;
        }
        match step {
            Step::CreateIssue(_) | Step::AddComment(_) => {}
            Step::CreateChoice(route, name) => {
                let (issue, link) = (ledger.issue(id).await?, ledger.tx.link_of(&self.project.id, id).await?);
                let ours = issue.get(&route.local);
                let kept = match link.as_ref().and_then(|link| link.synced.get(&route.local)) {
                    _ if route.kind.is_set() => FieldValue::set(ours.names().into_iter().filter(|other| other != name)),
                    Some(base) => base.local.clone(),
                    None => FieldValue::Empty,
                };
                take_back(ledger, route, ours, &kept, &mut entry).await?;
            }
            Step::Edit(route, draft) => {
                let mut link = self.current_link(ledger, id).await?;
                let base = link.synced.entry(route.local.clone()).or_default();
                (base.sent, base.refused) = (None, Some(draft.local.clone()));
                take_back(ledger, route, &draft.local, &base.local, &mut entry).await?;
                ledger.tx.put_link(&link).await?;
            }
            Step::EditComment(sent, link) | Step::DeleteComment(sent, link) => {
                let mut link = CommentLink::clone(link);
                let mut comment = ledger.tx.comment(id, sent.id).await?.ok_or(Error::NotFound("comment"))?;
                let is_edit = matches!(step, Step::EditComment(..));
                entry.before = if is_edit { FieldValue::text(sent.body.as_str()) } else { FieldValue::Empty };
                (entry.comment, entry.after) = (Some(comment.id), link.synced.local.clone());
                link.synced.refused = Some(entry.before.clone());
                ledger.tx.put_comment_link(&link).await?;
                // What was deleted in another tracker is not brought back there.
                if comment == **sent && (is_edit || comment.changed_by.project.is_none()) {
                    let (body, changed_by) = (entry.after.as_text().to_owned(), entry.actor.clone());
                    comment = Comment { body, changed_by, deleted: false, updated_at: ledger.now, ..comment };
                    ledger.tx.put_comment(&comment).await?;
                }
            }
        }
        self.note_all(ledger, vec![Entry { reason: Some(reason), ..entry }]).await
    }
}

/// Adds to the byline where the whole of a relayed text can be read.
async fn point_to_original(ledger: &mut Ledger, issue: &Issue, base: &mut Synced) -> Result<()> {
    let Some(origin) = &issue.author.project else { return Ok(()) };
    if let Some(link) = ledger.tx.link_of(origin, issue.id).await?.filter(|link| !link.url.is_empty()) {
        let author = base.byline.take().map(|byline| format!(" where {byline}")).unwrap_or_default();
        base.byline = Some(format!("Shortened from {}{author}", link.url));
    }
    Ok(())
}

fn acknowledge(base: &mut Synced) {
    if let Some(sent) = &mut base.sent {
        sent.acknowledged = true;
    }
}

/// Undoes a refused change, but not one that has been made since.
async fn take_back(
    ledger: &mut Ledger,
    route: &Route,
    refused: &FieldValue,
    kept: &FieldValue,
    entry: &mut Entry,
) -> Result<()> {
    let mut issue = ledger.issue(entry.issue).await?;
    let ours = issue.get(&route.local);
    let value = match ours == refused {
        _ if route.kind.is_set() => merge_sets(ours, refused, kept),
        true => kept.clone(),
        false => ours.clone(),
    };
    (entry.field, entry.before, entry.after) = (Some(route.local.clone()), refused.clone(), value.clone());
    if value != *ours {
        issue.change(&route.local, value, &entry.actor);
        issue.updated_at = ledger.now;
        ledger.tx.put_issue(&issue).await?;
    }
    Ok(())
}
