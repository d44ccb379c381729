//! What one issue has to send to one project. It is worked out from how things stand, never from a log of events.

use std::collections::HashMap;
use std::sync::Arc;

use mortise_model::sync::{
    Actor, Comment, CommentLink, FieldMapping, FieldValue, ImsUser, Intent, IntentState, Issue, Link, LinkState,
    Outgoing, Serial, Synced, field,
};
use mortise_store::Reader;

use super::Cycle;
use super::accounts::{person_in, to_contract};
use crate::fields::{Draft, Kind, People, Route, Wanted};
use crate::{Error, Result};

/// One write.
pub(super) enum Step {
    CreateChoice(Arc<Route>, String),
    CreateIssue(Vec<(Arc<Route>, Draft)>),
    Edit(Arc<Route>, Box<Draft>),
    AddComment(Box<Comment>),
    EditComment(Box<Comment>, Box<CommentLink>),
    DeleteComment(Box<Comment>, Box<CommentLink>),
}

impl Step {
    /// Tells it from the issue's other steps.
    pub(super) fn action(&self) -> String {
        match self {
            Self::CreateChoice(route, name) => format!("create {name:?} in {}", route.local),
            Self::CreateIssue(_) => "create issue".to_owned(),
            Self::Edit(route, _) => format!("change {}", route.local),
            Self::AddComment(comment) => format!("add comment {}", comment.id),
            Self::EditComment(comment, _) => format!("change comment {}", comment.id),
            Self::DeleteComment(comment, _) => format!("delete comment {}", comment.id),
        }
    }

    pub(super) fn is_on_comment(&self) -> bool {
        matches!(self, Self::AddComment(_) | Self::EditComment(..) | Self::DeleteComment(..))
    }
}

pub(super) struct IssuePlan {
    pub(super) issue: Issue,
    pub(super) link: Option<Link>,
    /// In order, with the comments last.
    pub(super) steps: Vec<Step>,
    /// Why it sends nothing, or not everything.
    pub(super) problem: Option<String>,
}

impl Cycle<'_> {
    pub(super) async fn plan_issue(&self, reader: &mut Reader, id: Serial) -> Result<IssuePlan> {
        let project = self.project;
        let issue = reader.issue(id).await?.ok_or(Error::NotFound("issue"))?;
        let link = reader.link_of(&project.id, id).await?;
        let is_in_play = match &link {
            // An issue that has just been linked is read before anything more is sent to it.
            Some(link) => link.state == LinkState::Live && link.problem.is_none() && link.remote_at > 0,
            None => {
                let is_from_here = issue.author.project.as_ref() == Some(&project.id);
                let is_wanted = project.outgoing.contains(&Outgoing::Issues) && project.export.admits(&issue);
                is_wanted && !is_from_here && self.mapper.exports(&issue.author)
            }
        };
        let mut plan = IssuePlan { issue, link, steps: Vec::new(), problem: None };
        if !is_in_play || !plan.issue.is_visible() {
            return Ok(plan);
        }
        let (people, intents) = (self.people_of(reader, &plan).await?, reader.intents_of(&project.id, id).await?);
        match self.plan_fields(&plan.issue, plan.link.as_ref(), &people, &intents) {
            Ok(steps) => plan.steps = steps,
            Err(problem) => return Ok(IssuePlan { problem: Some(problem), ..plan }),
        }
        if project.outgoing.contains(&Outgoing::Comments) {
            let (comments, links) = (reader.all_comments(id).await?, reader.comment_links(&project.id, id).await?);
            self.plan_comments(&mut plan, comments, links, &intents);
        }
        Ok(plan)
    }

    async fn people_of(&self, reader: &mut Reader, plan: &IssuePlan) -> Result<People> {
        let (ims, ours) = (self.project.ims.as_str(), plan.issue.get(field::ASSIGNEES));
        let base = plan.link.as_ref().and_then(|link| link.synced.get(field::ASSIGNEES)).cloned().unwrap_or_default();
        let mut people = People::new();
        if *ours == base.local {
            return Ok(people);
        }
        for member in &ours.names() ^ &base.local.names() {
            if let Some((person, _)) = person_in(reader, ims, &member).await? {
                people.insert(person.remote_id.clone(), to_contract(person.clone()));
                people.insert(member, to_contract(person));
            }
        }
        for id in base.remote.names() {
            let person = reader.ims_user(&ImsUser::id_of(ims, &id)).await?.unwrap_or_else(|| ImsUser::new(ims, &id));
            people.insert(id, to_contract(person));
        }
        Ok(people)
    }

    /// An error is the reason why the issue sends nothing.
    fn plan_fields(
        &self,
        issue: &Issue,
        link: Option<&Link>,
        people: &People,
        intents: &[Intent],
    ) -> Result<Vec<Step>, String> {
        let (mut steps, mut drafts, unsynced) = (Vec::new(), Vec::new(), Synced::default());
        if issue.get(field::TITLE).as_text().trim().is_empty() {
            return Err("its title is empty".to_owned());
        }
        for route in &self.mapper.routes {
            let wanted = match link {
                None => self.mapper.wanted_at_creation(route, issue, people),
                Some(link) if self.project.outgoing.contains(&route.switch) => {
                    self.mapper.wanted(route, issue, link.synced.get(&route.local).unwrap_or(&unsynced), people)
                }
                Some(_) => Wanted::Nothing,
            };
            match wanted {
                Wanted::Nothing => {}
                Wanted::Blocked(problem) => return Err(problem),
                Wanted::Choices(names) => {
                    steps.extend(names.into_iter().map(|name| Step::CreateChoice(route.clone(), name)))
                }
                Wanted::Send(draft) if link.is_some() => steps.push(Step::Edit(route.clone(), draft)),
                Wanted::Send(draft) => drafts.push((route.clone(), *draft)),
            }
        }
        if link.is_none() {
            // Formatted text may have gone out with a byline, so only its local form can be compared.
            let is_same = |intent: &Intent| {
                let is_as_sent = |(route, draft): &(Arc<Route>, Draft)| {
                    let sent = intent.synced.get(&route.local).and_then(|base| base.sent.as_ref());
                    let is_formatted = route.kind == Kind::RichText;
                    sent.is_some_and(|sent| sent.local == draft.local && (is_formatted || sent.remote == draft.remote))
                };
                let drafted = intent.synced.values().filter(|base| !is_only_a_byline(base)).count();
                drafted == drafts.len() && drafts.iter().all(is_as_sent)
            };
            if let Some(problem) = obstacle(intents, None, is_same) {
                return Err(format!("its creation {problem}"));
            }
            steps.push(Step::CreateIssue(drafts));
        }
        Ok(steps)
    }

    fn plan_comments(&self, plan: &mut IssuePlan, comments: Vec<Comment>, links: Vec<CommentLink>, intents: &[Intent]) {
        let mut links: HashMap<Serial, CommentLink> = links.into_iter().map(|link| (link.comment, link)).collect();
        for comment in comments {
            let ours = FieldValue::text(comment.body.as_str());
            if let Some(link) = links.remove(&comment.id) {
                plan.steps.extend(self.plan_linked_comment(comment, link, &ours));
                continue;
            }
            if !comment.is_visible() || comment.body.trim().is_empty() || !self.mapper.exports(&comment.author) {
                continue;
            }
            let is_same = |intent: &Intent| {
                let sent = intent.synced.get(FieldMapping::COMMENTS).and_then(|base| base.sent.as_ref());
                sent.is_some_and(|sent| sent.local == ours)
            };
            match obstacle(intents, Some(comment.id), is_same) {
                Some(problem) => plan.problem = Some(format!("the comment {} {problem}", comment.id)),
                None => plan.steps.push(Step::AddComment(Box::new(comment))),
            }
        }
    }

    fn plan_linked_comment(&self, comment: Comment, link: CommentLink, ours: &FieldValue) -> Option<Step> {
        let (base, writer): (&Synced, &Actor) = (&link.synced, &comment.changed_by);
        if link.state != LinkState::Live || !self.mapper.exports(writer) {
            return None;
        }
        // A comment that is restricted where it was written takes its copies with it.
        let is_withdrawn = comment.hidden && writer.project == comment.author.project;
        if comment.deleted || is_withdrawn {
            let was_refused = writer.project.is_some() && base.refused == Some(FieldValue::Empty);
            return (!was_refused).then(|| Step::DeleteComment(Box::new(comment), Box::new(link)));
        }
        let was_refused = writer.undoes && base.refused.as_ref() == Some(ours);
        let is_wanted =
            !comment.hidden && base.sent.is_none() && *ours != base.local && !ours.is_empty() && !was_refused;
        let is_news = is_wanted && self.mapper.comments.plain_draft(ours, base).remote != base.remote;
        is_news.then(|| Step::EditComment(Box::new(comment), Box::new(link)))
    }
}

fn is_only_a_byline(base: &Synced) -> bool {
    base.byline.is_some() && base.sent.as_ref().is_some_and(|sent| sent.local.is_empty())
}

/// What stands in the way of creating the issue or a comment: an earlier try that is unsettled, or the same refused.
fn obstacle(intents: &[Intent], comment: Option<Serial>, is_same: impl Fn(&Intent) -> bool) -> Option<String> {
    intents.iter().filter(|intent| intent.comment == comment).find_map(|intent| {
        let reason = intent.reason.as_deref().unwrap_or_default();
        match intent.state {
            IntentState::Open => Some("has an unclear outcome, and is being looked for".to_owned()),
            IntentState::Held => Some(format!("is held for an admin: {reason}")),
            IntentState::Refused => is_same(intent).then(|| format!("was refused: {reason}")),
        }
    })
}
