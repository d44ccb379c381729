//! Reading and changing issues from here.

mod change;
mod views;

use std::collections::BTreeMap;

pub use change::IssueChange;
use mortise_model::Invalid;
use mortise_model::sync::{Actor, Comment, Entry, EntryKind, FieldKind, FieldValue, Issue, Serial, field};
pub use views::{ActorView, ChangeView, CommentView, EntryView, IssueView, LinkView, ProblemView};

use crate::ledger::Ledger;
use crate::{Desk, Error, Result};

const FIRST_STATE: &str = "open";

impl Ledger {
    async fn visible_issue(&mut self, id: Serial) -> Result<Issue> {
        Some(self.issue(id).await?).filter(Issue::is_visible).ok_or(Error::NotFound("issue"))
    }

    /// A comment that `editor` may change: their own, or any if they moderate.
    async fn own_comment(&mut self, (issue, id): (Serial, Serial), editor: &str, moderates: bool) -> Result<Comment> {
        self.visible_issue(issue).await?;
        let comment =
            self.tx.comment(issue, id).await?.filter(Comment::is_visible).ok_or(Error::NotFound("comment"))?;
        if moderates || (comment.author.project.is_none() && comment.author.id.as_deref() == Some(editor)) {
            Ok(comment)
        } else {
            Err(Error::Forbidden("Only its author or an admin can change a comment."))
        }
    }

    async fn check_assignees(&mut self, before: &FieldValue, after: &FieldValue) -> Result<()> {
        for id in &after.names() - &before.names() {
            let is_known = self.tx.ims_user(&id).await?.is_some() || self.tx.user(&id.as_str().into()).await?.is_some();
            let problem = format!("names {id:?}, who is neither a user nor an IMS user");
            Invalid::unless(is_known, field::ASSIGNEES, &problem)?;
        }
        Ok(())
    }

    /// Deletes an issue. Unless a tracker may bring it back, all but its id is erased.
    pub(crate) async fn delete_issue(&mut self, mut issue: Issue, actor: &Actor) -> Result<()> {
        let mut is_tied = !self.tx.links_of(issue.id).await?.is_empty();
        for project in &self.projects {
            is_tied |= !self.tx.intents_of(project, issue.id).await?.is_empty();
        }
        if !is_tied {
            issue = Issue::new(issue.id, &self.trackable, Actor::default(), issue.created_at);
            self.tx.delete_history(issue.id).await?;
        }
        (issue.deleted, issue.updated_at) = (true, self.now);
        self.tx.put_issue(&issue).await?;
        let entry = Entry::new(issue.id, EntryKind::Deleted, actor, self.now);
        self.note(entry).await
    }
}

fn check_body(body: &str) -> Result<(), Invalid> {
    Invalid::unless(!body.trim().is_empty(), "body", "must not be empty")
}

impl Desk {
    /// `kinds` are the trackable's mapped fields.
    pub async fn create_issue(
        &self,
        trackable: &str,
        author: &str,
        change: IssueChange,
        kinds: &BTreeMap<String, FieldKind>,
    ) -> Result<IssueView> {
        let (values, author) = (change.into_values(kinds)?, Actor::local(author));
        let mut ledger = self.ledger(trackable).await?;
        let mut issue = Issue::new(ledger.next_id(), trackable, author.clone(), ledger.now);
        issue.put(field::STATE, FieldValue::text(FIRST_STATE));
        for (name, value) in values {
            issue.put(&name, value);
        }
        ledger.check_assignees(&FieldValue::Empty, issue.get(field::ASSIGNEES)).await?;
        ledger.tx.put_issue(&issue).await?;
        ledger.note(Entry::new(issue.id, EntryKind::Created, &author, issue.created_at)).await?;
        ledger.commit().await?;
        views::issue_view(&mut self.read(), issue).await
    }

    pub async fn change_issue(
        &self,
        (trackable, id): (&str, Serial),
        editor: &str,
        change: IssueChange,
        kinds: &BTreeMap<String, FieldKind>,
    ) -> Result<IssueView> {
        let (values, editor) = (change.into_values(kinds)?, Actor::local(editor));
        let mut ledger = self.ledger(trackable).await?;
        let (mut issue, now) = (ledger.visible_issue(id).await?, ledger.now);
        for (name, after) in values {
            if *issue.get(&name) == after {
                continue;
            }
            if name == field::ASSIGNEES {
                ledger.check_assignees(issue.get(&name), &after).await?;
            }
            let before = issue.change(&name, after.clone(), &editor);
            issue.updated_at = now;
            ledger
                .note(Entry { field: Some(name), before, after, ..Entry::new(id, EntryKind::Changed, &editor, now) })
                .await?;
        }
        ledger.tx.put_issue(&issue).await?;
        ledger.commit().await?;
        views::issue_view(&mut self.read(), issue).await
    }

    /// Nothing is deleted in any tracker.
    pub async fn delete_issue(&self, (trackable, id): (&str, Serial), editor: &str) -> Result<()> {
        let mut ledger = self.ledger(trackable).await?;
        let issue = ledger.visible_issue(id).await?;
        ledger.delete_issue(issue, &Actor::local(editor)).await?;
        ledger.commit().await
    }

    pub async fn add_comment(
        &self,
        (trackable, issue): (&str, Serial),
        author: &str,
        body: String,
    ) -> Result<CommentView> {
        check_body(&body)?;
        let mut ledger = self.ledger(trackable).await?;
        ledger.visible_issue(issue).await?;
        let comment = Comment::new(ledger.next_id(), issue, body, Actor::local(author), ledger.now);
        ledger.tx.put_comment(&comment).await?;
        ledger.note(Entry::of_comment(&comment, EntryKind::Created, &comment.author, comment.created_at)).await?;
        ledger.commit().await?;
        views::comment_view(&mut self.read(), comment).await
    }

    pub async fn change_comment(
        &self,
        (trackable, issue, id): (&str, Serial, Serial),
        (editor, moderates): (&str, bool),
        body: String,
    ) -> Result<CommentView> {
        check_body(&body)?;
        let mut ledger = self.ledger(trackable).await?;
        let mut comment = ledger.own_comment((issue, id), editor, moderates).await?;
        if comment.body != body {
            let (before, after) = (FieldValue::text(comment.body.as_str()), FieldValue::text(body.as_str()));
            comment = Comment { body, changed_by: Actor::local(editor), updated_at: ledger.now, ..comment };
            ledger.tx.put_comment(&comment).await?;
            let entry = Entry::of_comment(&comment, EntryKind::Changed, &comment.changed_by, comment.updated_at);
            ledger.note(Entry { before, after, ..entry }).await?;
        }
        ledger.commit().await?;
        views::comment_view(&mut self.read(), comment).await
    }

    pub async fn delete_comment(
        &self,
        (trackable, issue, id): (&str, Serial, Serial),
        (editor, moderates): (&str, bool),
    ) -> Result<()> {
        let mut ledger = self.ledger(trackable).await?;
        let comment = ledger.own_comment((issue, id), editor, moderates).await?;
        let comment = Comment { deleted: true, changed_by: Actor::local(editor), updated_at: ledger.now, ..comment };
        ledger.tx.put_comment(&comment).await?;
        ledger.note(Entry::of_comment(&comment, EntryKind::Deleted, &comment.changed_by, comment.updated_at)).await?;
        ledger.commit().await
    }
}
