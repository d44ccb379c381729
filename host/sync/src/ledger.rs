//! The one way in which issues change.

use std::collections::BTreeSet;
use std::sync::Arc;

use mortise_model::sync::{Entry, EntryKind, Issue, Serial};
use mortise_model::{Clock, TenantId, Timestamp};
use mortise_store::{Reader, Store, Tx};

use crate::{Error, Result};

/// One tenant's issues. It checks no permissions.
#[derive(Clone)]
pub struct Desk {
    pub store: Store,
    pub clock: Arc<dyn Clock>,
    pub tenant: TenantId,
}

impl Desk {
    pub fn read(&self) -> Reader {
        self.store.read(&self.tenant)
    }

    pub(crate) async fn ledger(&self, trackable: &str) -> Result<Ledger> {
        let mut tx = self.store.write(&self.tenant).await?;
        let last = tx.lock_issues().await?;
        let projects = tx.projects_of(trackable).await?;
        let (now, trackable) = (self.clock.now(), trackable.to_owned());
        Ok(Ledger { tx, now, trackable, projects, first: last, last, to_queue: BTreeSet::new() })
    }
}

/// A transaction on one trackable, beside which no other changes issues. Never hold it across a call to a tracker.
pub(crate) struct Ledger {
    pub(crate) tx: Tx,
    pub(crate) now: Timestamp,
    pub(crate) trackable: String,
    pub(crate) projects: Vec<String>,
    first: Serial,
    last: Serial,
    to_queue: BTreeSet<(Serial, String)>,
}

impl Ledger {
    pub(crate) fn next_id(&mut self) -> Serial {
        self.last.0 += 1;
        self.last
    }

    /// Visible or not.
    pub(crate) async fn issue(&mut self, id: Serial) -> Result<Issue> {
        let issue = self.tx.issue(id).await?;
        issue.filter(|issue| issue.trackable == self.trackable).ok_or(Error::NotFound("issue"))
    }

    /// Adds to the timeline of a stored issue, and queues it for each project but the one that the change is from.
    pub(crate) async fn note(&mut self, entry: Entry) -> Result<()> {
        let entry = Entry { id: self.next_id(), ..entry };
        if !matches!(entry.kind, EntryKind::Linked | EntryKind::Unlinked) {
            for project in &self.projects {
                if entry.actor.project.as_ref() != Some(project) {
                    self.to_queue.insert((entry.issue, project.clone()));
                }
            }
        }
        Ok(self.tx.put_entry(&self.trackable, &entry).await?)
    }

    /// Has a project look again at what an issue has to send.
    pub(crate) async fn queue_again(&mut self, project: &str, issue: Serial) -> Result<()> {
        let version = self.next_id();
        Ok(self.tx.queue_again(project, issue, version).await?)
    }

    pub(crate) async fn commit(self) -> Result<()> {
        let Self { mut tx, first, last, to_queue, .. } = self;
        for (issue, project) in to_queue {
            tx.queue_change(&project, issue, last).await?;
        }
        if last != first {
            tx.set_last_serial(last).await?;
        }
        Ok(tx.commit().await?)
    }
}
