//! Creations whose outcome is unclear. They are looked for by their marker, and never sent again on a guess.

use mortise_model::Span;
use mortise_model::sync::{
    Actor, CommentLink, Entry, EntryKind, FieldMapping, Intent, IntentState, Link, LinkState, Serial, field,
};
use mortise_sandbox::contract::Error::{CredentialsDead, OutcomeUnknown, RetryAfter, Unavailable};
use mortise_sandbox::contract::ims::{self, Item, Receipt, Stamp, Write};
use mortise_store::HintKind;

use super::Cycle;
use super::issues::value_of;
use crate::fields::raw;
use crate::fields::text::{is_id, printable, resembles};
use crate::ledger::Ledger;
use crate::{Error, Result};

/// How long a write is looked for before it is held for an admin.
const PATIENCE: Span = Span::minutes(30);
const INTENTS_AT_ONCE: i64 = 1000;
pub(super) const LOOKS_LIKE_OURS: &str = "it may be the result of a write that is not settled yet";

pub(super) fn is_open(intent: &Intent) -> bool {
    intent.state == IntentState::Open
}

/// Links what an intent has created, and has it read back. Returns false if that id is taken or malformed.
pub(crate) async fn confirm(ledger: &mut Ledger, intent: &Intent, remote_id: &str, generation: i64) -> Result<bool> {
    let (project, mut synced) = (intent.project.as_str(), intent.synced.clone());
    if !is_id(remote_id) {
        return Ok(false);
    }
    for sent in synced.values_mut().filter_map(|base| base.sent.as_mut()) {
        sent.acknowledged = true;
    }
    if let Some(comment) = intent.comment {
        if ledger.tx.comment_link(project, intent.issue, remote_id).await?.is_some() {
            return Ok(false);
        }
        let link = CommentLink {
            project: project.to_owned(),
            remote_id: remote_id.to_owned(),
            issue: intent.issue,
            comment,
            state: LinkState::Live,
            remote_at: 0,
            generation,
            written_at: Some(ledger.now),
            synced: synced.remove(FieldMapping::COMMENTS).unwrap_or_default(),
        };
        ledger.tx.put_comment_link(&link).await?;
    } else {
        if ledger.tx.link(project, remote_id).await?.is_some_and(|link| link.issue.is_some()) {
            return Ok(false);
        }
        let link = Link { issue: Some(intent.issue), synced, ..Link::new(project, remote_id, generation) };
        ledger.tx.put_link(&link).await?;
        let entry = Entry::new(intent.issue, EntryKind::Linked, &Actor::remote(project, None), ledger.now);
        ledger.note(entry).await?;
    }
    forget(ledger, intent).await?;
    Ok(true)
}

/// Removes an intent, and takes up again all that was put off because of it.
pub(crate) async fn forget(ledger: &mut Ledger, intent: &Intent) -> Result<()> {
    let project = intent.project.as_str();
    ledger.tx.delete_intent(intent).await?;
    if let Some(link) = ledger.tx.link_of(project, intent.issue).await? {
        ledger.tx.add_hint(project, HintKind::Issue, &link.remote_id).await?;
        ledger.tx.add_hint(project, HintKind::Comments, &link.remote_id).await?;
    }
    if intent.comment.is_none() {
        for link in ledger.tx.links_set_aside(project, "", INTENTS_AT_ONCE).await? {
            if link.problem.as_deref() == Some(LOOKS_LIKE_OURS) {
                ledger.tx.add_hint(project, HintKind::Issue, &link.remote_id).await?;
            }
        }
    }
    ledger.queue_again(project, intent.issue).await
}

fn is_by(stamp: &Stamp, intent: &Intent) -> bool {
    stamp.by.as_ref().is_some_and(|author| author.id == intent.author)
}

/// Anyone who can edit an issue can copy a marker, so one counts only together with its author.
fn is_ours(receipt: &Receipt, intent: &Intent) -> bool {
    match (&receipt.author, &receipt.stored) {
        (Some(author), _) => author.id == intent.author,
        (None, Some(Item::Issue(issue))) => is_by(&issue.created, intent),
        (None, Some(Item::Comment(comment))) => is_by(&comment.created, intent),
        (None, _) => false,
    }
}

enum Finding {
    Happened(String),
    DidNotHappen,
    NotYetKnown(String),
    Unknowable(String),
}

impl Cycle<'_> {
    pub(super) async fn settle_intents(&mut self) -> Result<()> {
        let (project, desk) = (self.project, &self.worker.desk);
        let open = desk.read().intents(&project.id, IntentState::Open, "", INTENTS_AT_ONCE).await?;
        for intent in open {
            let finding = self.look_for(&intent).await?;
            let mut ledger = self.open().await?;
            let left = match finding {
                Finding::Happened(id) => {
                    let is_linked = confirm(&mut ledger, &intent, &id, self.progress.generation).await?;
                    (!is_linked).then(|| (IntentState::Held, format!("{id} has its marker, but cannot be linked")))
                }
                Finding::DidNotHappen => {
                    forget(&mut ledger, &intent).await?;
                    None
                }
                Finding::NotYetKnown(why) if ledger.now < intent.intended_at + PATIENCE => {
                    Some((IntentState::Open, why))
                }
                Finding::NotYetKnown(why) | Finding::Unknowable(why) => Some((IntentState::Held, why)),
            };
            if let Some((state, why)) = left {
                ledger.tx.put_intent(&Intent { state, reason: Some(printable(&why)), ..intent }).await?;
            }
            self.close(ledger).await?;
        }
        let mut reader = desk.read();
        self.unsettled = reader.intents(&project.id, IntentState::Open, "", INTENTS_AT_ONCE).await?;
        let held = reader.intents(&project.id, IntentState::Held, "", INTENTS_AT_ONCE).await?;
        self.unsettled.extend(held);
        Ok(())
    }

    /// Looks in the name of the account that wrote, since another might not find its writes.
    async fn look_for(&self, intent: &Intent) -> Result<Finding> {
        let mut credentials = self.service.clone();
        if let Some(identity) = &intent.identity {
            credentials = self.worker.vault.credentials(identity).await?;
            if credentials.is_none() {
                return Ok(Finding::Unknowable("its author's token no longer works".to_owned()));
            }
        }
        let write = Write {
            operation: serde_json::from_value(intent.operation.clone())?,
            marker: intent.marker.clone(),
            intended_at: intent.intended_at.as_millis(),
            extensions: Vec::new(),
        };
        let answer = self.worker.tracker.find_write(credentials.as_ref(), write).await;
        Ok(match answer {
            Ok(Some(receipt)) if is_ours(&receipt, intent) => Finding::Happened(receipt.id),
            Ok(Some(receipt)) => Finding::Unknowable(format!("{} has its marker, but another author", receipt.id)),
            Ok(None) => Finding::DidNotHappen,
            Err(error @ RetryAfter(_)) => return Err(Error::Tracker(error)),
            Err(error @ CredentialsDead(_)) if intent.identity.is_none() => return Err(Error::Tracker(error)),
            Err(Unavailable(why) | OutcomeUnknown(why)) => Finding::NotYetKnown(why),
            Err(error) => Finding::Unknowable(error.cause()),
        })
    }

    /// Settles the intent behind an incoming issue, or behind a comment on `issue`, if its marker and author match one.
    pub(super) async fn claim(
        &mut self,
        ledger: &mut Ledger,
        issue: Option<Serial>,
        marker: Option<&str>,
        created: &Stamp,
        remote_id: &str,
    ) -> Result<bool> {
        let Some(marker) = marker.filter(|marker| is_id(marker)) else { return Ok(false) };
        let Some(intent) = ledger.tx.intent(&self.project.id, marker).await? else { return Ok(false) };
        if !is_by(created, &intent) || intent.comment.map(|_| intent.issue) != issue {
            return Ok(false);
        }
        let is_linked = confirm(ledger, &intent, remote_id, self.progress.generation).await?;
        self.unsettled.retain(|other| !is_linked || other.marker != marker);
        Ok(is_linked)
    }

    /// A tracker may lose a marker. Importing our own issue for want of one would make a duplicate.
    pub(super) fn may_be_our_issue(&self, remote: &ims::Issue) -> bool {
        self.unsettled.iter().any(|intent| {
            let title = value_of(remote, field::TITLE).and_then(raw).unwrap_or_default();
            is_by(&remote.created, intent) && has_sent(intent, field::TITLE, title.as_text())
        })
    }

    pub(super) fn may_be_our_comment(&self, issue: Serial, remote: &ims::Comment) -> bool {
        self.unsettled
            .iter()
            .any(|intent| intent.comment.is_some() && intent.issue == issue && is_by(&remote.created, intent))
    }
}

fn has_sent(intent: &Intent, name: &str, text: &str) -> bool {
    let sent = intent.synced.get(name).and_then(|base| base.sent.as_ref());
    sent.is_some_and(|sent| resembles(sent.remote.as_text(), text))
}
