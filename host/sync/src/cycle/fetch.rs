//! Reading from the tracker: the search for what has changed, and the fresh reads that hints ask for.

use std::collections::{HashMap, HashSet};

use mortise_model::sync::{EntryKind, Link, LinkState, Scan, Serial};
use mortise_sandbox::contract::Error::{CredentialsDead, NotFound, Refused, RetryAfter, Unavailable};
use mortise_sandbox::contract::ims::{self, Item, Page, Query, Selection};
use mortise_store::HintKind;

use super::issues::{has_all_comments, has_comments_apart};
use super::{Cycle, Source, moment};
use crate::fields::text::is_id;
use crate::ledger::Ledger;
use crate::{Answer, Result};

const HINTS_AT_ONCE: i64 = 50;
const PEOPLE_REMEMBERED: usize = 10_000;
/// How much later than an issue's last change its history may date that change.
const HISTORY_SLACK_MILLIS: i64 = 2000;
const ENTRIES_TO_ATTRIBUTE: i64 = 10_000;

/// A read that goes from page to page.
struct Pager {
    query: Query,
    tokens: HashSet<String>,
    is_done: bool,
}

impl Cycle<'_> {
    fn pager(&self, selection: Selection, filtered: bool) -> Pager {
        let filter = self.project.filter.clone().filter(|_| filtered);
        let query =
            Query { selection, filter, fields: self.mapper.mapped_fields(), page: None, extensions: Vec::new() };
        Pager { query, tokens: HashSet::new(), is_done: false }
    }

    async fn next_page(&self, pager: &mut Pager) -> Answer<Page> {
        let page = self.worker.tracker.read(self.service.as_ref(), pager.query.clone()).await?;
        if page.next.as_ref().is_some_and(|token| !pager.tokens.insert(token.clone())) {
            return Err(Unavailable("the tracker's pages go round in a circle".to_owned()));
        }
        pager.query.page.clone_from(&page.next);
        pager.is_done = page.next.is_none();
        Ok(page)
    }

    /// Reads what has changed, each page in one transaction with its cursor. Only a full sync searches with the
    /// filter: any other must see the linked issues that no longer match it.
    pub(super) async fn scan(&mut self) -> Result<()> {
        let (project, full) = (self.project, self.run.full);
        let fresh_start = self.progress.checkpoint.clone().filter(|_| !full);
        let mut resumed = self.progress.scan.clone();
        let mut since = resumed.as_ref().map_or_else(|| fresh_start.clone(), |scan| scan.since.clone());
        let mut pager = self.pager(Selection::ChangedSince(since.clone()), full);
        pager.query.page = resumed.as_ref().map(|scan| scan.page.clone());
        while !pager.is_done {
            let answer = self.next_page(&mut pager).await;
            let page = match (answer, resumed.take()) {
                (Ok(page), _) => page,
                (Err(error @ (RetryAfter(_) | CredentialsDead(_))), _) | (Err(error), None) => return Err(error.into()),
                // The stored page token may have expired.
                (Err(_), Some(_)) => {
                    since.clone_from(&fresh_start);
                    pager = self.pager(Selection::ChangedSince(since.clone()), full);
                    continue;
                }
            };
            let mut ledger = self.open().await?;
            self.absorb_page(&mut ledger, &page.items, Source::Search).await?;
            self.progress.checkpoint = page.checkpoint.or(self.progress.checkpoint.take());
            self.progress.scan = page.next.map(|page| Scan { since: since.clone(), page });
            if pager.is_done {
                ledger.tx.hint_moved_issues(&project.id).await?;
            }
            if pager.is_done && full {
                ledger.tx.hint_unseen(&project.id, self.progress.generation).await?;
                self.progress.full_at = Some(ledger.now);
            }
            ledger.tx.save_progress(&project.id, &self.progress).await?;
            self.close(ledger).await?;
        }
        Ok(())
    }

    pub(super) async fn absorb_page(&mut self, ledger: &mut Ledger, items: &[Item], source: Source) -> Result<()> {
        let project = self.project;
        if self.mapper.people.len() > PEOPLE_REMEMBERED {
            self.mapper.people.clear();
        }
        let mut issues: HashMap<&str, Option<Serial>> = HashMap::new();
        let (mut complete, mut present, commented) = (Vec::new(), HashSet::new(), commented_issues(items));
        for item in items {
            match item {
                Item::Issue(remote) => {
                    let with_comments = commented.contains(remote.id.as_str()) || has_comments_apart(remote);
                    let (issue, is_new) = self.absorb_issue(ledger, remote, source, with_comments).await?;
                    issues.insert(remote.id.as_str(), issue);
                    if let (Some(issue), true) = (issue, !is_new && has_all_comments(remote)) {
                        complete.push((issue, remote.id.as_str()));
                    }
                }
                Item::Unreadable((id, reason)) => {
                    present.insert(id.clone());
                    self.set_aside(ledger, id, reason).await?;
                }
                Item::Comment(_) | Item::FieldChange(_) => {}
            }
        }
        for item in items {
            let Item::Comment(remote) = item else { continue };
            present.insert(remote.id.clone());
            if !issues.contains_key(remote.issue.as_str()) && is_id(&remote.issue) {
                let link = ledger.tx.link(&project.id, &remote.issue).await?;
                if link.is_none() && self.run.full {
                    // Its issue may come on a later page.
                    ledger.tx.add_hint(&project.id, HintKind::Comments, &remote.issue).await?;
                }
                issues.insert(remote.issue.as_str(), link.and_then(|link| link.issue));
            }
            if let Some(issue) = issues.get(remote.issue.as_str()).copied().flatten() {
                self.absorb_comment(ledger, issue, remote, source).await?;
            }
        }
        // A receipt holds one item, without the comments that would follow it.
        if source != Source::Receipt {
            for (issue, remote_id) in complete {
                self.reap_comments(ledger, (issue, remote_id), &present, source).await?;
            }
        }
        Ok(())
    }

    pub(super) async fn follow_hints(&mut self) -> Result<()> {
        let (project, desk) = (self.project, &self.worker.desk);
        for kind in [HintKind::Issue, HintKind::Comments, HintKind::History] {
            loop {
                let hints = desk.read().hints(&project.id, kind, HINTS_AT_ONCE).await?;
                if hints.is_empty() {
                    break;
                }
                let (mut linked, mut others) = (Vec::new(), Vec::new());
                for hint in &hints {
                    let link = desk.read().link_by_id_or_key(&project.id, &hint.remote).await?;
                    match link.filter(|link| link.issue.is_some()) {
                        Some(link) => linked.push(link),
                        None => others.push(hint.remote.clone()),
                    }
                }
                if kind == HintKind::Issue {
                    self.fetch_issues(linked.into_iter().map(|link| link.remote_id).collect(), true).await?;
                    self.fetch_issues(others, false).await?;
                } else {
                    linked.retain(|link| link.state != LinkState::Gone);
                    for link in &linked {
                        match kind {
                            HintKind::Comments => self.fetch_comments(link).await?,
                            _ => self.fetch_history(link).await?,
                        }
                    }
                }
                let mut ledger = self.open().await?;
                for hint in &hints {
                    ledger.tx.finish_hint(&project.id, kind, hint).await?;
                }
                self.close(ledger).await?;
            }
        }
        Ok(())
    }

    /// Reads issues afresh. Linked ones that do not come have been deleted; others must pass the filter.
    pub(super) async fn fetch_issues(&mut self, ids: Vec<String>, are_linked: bool) -> Result<()> {
        let mut batches = if ids.is_empty() { Vec::new() } else { vec![ids] };
        while let Some(mut absent) = batches.pop() {
            let mut pager = self.pager(Selection::Issues(absent.clone()), !are_linked);
            while !pager.is_done {
                let answer = self.next_page(&mut pager).await;
                let page = match answer {
                    Ok(page) => page,
                    // One bad id must not hold up the others.
                    Err(Refused(_) | NotFound(_)) if absent.len() > 1 => {
                        batches.extend(absent.iter().map(|id| vec![id.clone()]));
                        break;
                    }
                    Err(Refused(why) | NotFound(why)) => {
                        if let (Some(id), true) = (absent.first(), are_linked) {
                            let mut ledger = self.open().await?;
                            self.set_aside(&mut ledger, id, &why).await?;
                            self.close(ledger).await?;
                        }
                        break;
                    }
                    Err(error) => return Err(error.into()),
                };
                absent.retain(|id| !page.items.iter().any(|item| is_about(item, id)));
                let mut ledger = self.open().await?;
                self.absorb_page(&mut ledger, &page.items, Source::Fresh).await?;
                if pager.is_done && are_linked {
                    for id in &absent {
                        self.unlink(&mut ledger, id).await?;
                    }
                }
                self.close(ledger).await?;
            }
        }
        Ok(())
    }

    pub(super) async fn fetch_comments(&mut self, link: &Link) -> Result<()> {
        let Some(issue) = link.issue else { return Ok(()) };
        let (mut pager, mut present) =
            (self.pager(Selection::CommentsOf(link.remote_id.clone()), false), HashSet::new());
        while !pager.is_done {
            let answer = self.next_page(&mut pager).await;
            let page = match answer {
                Ok(page) => page,
                Err(NotFound(_)) => return self.fetch_issues(vec![link.remote_id.clone()], true).await,
                Err(Refused(why)) => {
                    let (mut ledger, why) = (self.open().await?, format!("its comments cannot be read: {why}"));
                    self.set_aside(&mut ledger, &link.remote_id, &why).await?;
                    return self.close(ledger).await;
                }
                Err(error) => return Err(error.into()),
            };
            let mut ledger = self.open().await?;
            for item in &page.items {
                match item {
                    Item::Comment(remote) => {
                        present.insert(remote.id.clone());
                        self.absorb_comment(&mut ledger, issue, remote, Source::Fresh).await?;
                    }
                    Item::Unreadable((id, reason)) => {
                        present.insert(id.clone());
                        self.set_comment_aside(&mut ledger, &link.remote_id, id, reason).await?;
                    }
                    Item::Issue(_) | Item::FieldChange(_) => {}
                }
            }
            if pager.is_done {
                self.reap_comments(&mut ledger, (issue, link.remote_id.as_str()), &present, Source::Fresh).await?;
            }
            self.close(ledger).await?;
        }
        Ok(())
    }

    /// Finds out who made the changes that came in without an author.
    async fn fetch_history(&mut self, link: &Link) -> Result<()> {
        let Some(id) = link.issue else { return Ok(()) };
        let mut pager = self.pager(Selection::HistoryOf(link.remote_id.clone()), false);
        let mut latest: HashMap<String, ims::Stamp> = HashMap::new();
        while !pager.is_done {
            let answer = self.next_page(&mut pager).await;
            let page = match answer {
                Ok(page) => page,
                Err(Refused(_) | NotFound(_)) => return Ok(()),
                Err(error) => return Err(error.into()),
            };
            for item in page.items {
                let Item::FieldChange(change) = item else { continue };
                let is_seen = change.made.at <= link.remote_at.saturating_add(HISTORY_SLACK_MILLIS);
                if is_seen && latest.get(&change.field).is_none_or(|stamp| stamp.at <= change.made.at) {
                    latest.insert(change.field, change.made);
                }
            }
        }
        let (mut ledger, nobody) = (self.open().await?, self.tracker_actor());
        let mut issue = ledger.issue(id).await?;
        let mut entries = ledger.tx.timeline(id, Serial::default(), ENTRIES_TO_ATTRIBUTE).await?;
        entries.retain(|entry| entry.actor == nobody && matches!(entry.kind, EntryKind::Changed | EntryKind::Conflict));
        for route in self.mapper.routes.clone() {
            let Some(stamp) = latest.get(&route.remote) else { continue };
            let Some(place) = entries.iter().rposition(|entry| entry.field.as_ref() == Some(&route.local)) else {
                continue;
            };
            let mut entry = entries.remove(place);
            if entry.at >= moment(stamp.at.saturating_sub(HISTORY_SLACK_MILLIS)) {
                entry.actor = self.actor_of(&mut ledger, stamp).await?;
                ledger.tx.put_entry(&issue.trackable, &entry).await?;
                if *issue.writer_of(&route.local) == nobody {
                    issue.changed_by.insert(route.local.clone(), entry.actor);
                }
            }
        }
        ledger.tx.put_issue(&issue).await?;
        self.close(ledger).await
    }
}

fn commented_issues(items: &[Item]) -> HashSet<&str> {
    items
        .iter()
        .filter_map(|item| if let Item::Comment(comment) = item { Some(comment.issue.as_str()) } else { None })
        .collect()
}

fn is_about(item: &Item, id: &str) -> bool {
    match item {
        Item::Issue(issue) => issue.id == id,
        Item::Unreadable((unreadable, _)) => unreadable == id,
        Item::Comment(_) | Item::FieldChange(_) => false,
    }
}
