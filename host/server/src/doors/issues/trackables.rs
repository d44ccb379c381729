//! Where apps read and write issues.

use std::sync::Arc;

use mortise_identity::management::{IssueCaller, Listing, TrackableView};
use mortise_identity::{ErrorKind, Result};
use mortise_model::sync::{Access, Serial};
use mortise_sync::{ChangeView, CommentView, Desk, EntryView, IssueChange, IssueView};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::http::guards::{Guard, missing_token};
use crate::http::reply::{created, json, no_content};
use crate::http::{Call, Reply, Route, delete, get, patch, post};
use crate::sync::{Paging, desk, failure, mapped_fields};

/// An API token, or an access token of scope `issues`.
struct Identified(IssueCaller);

impl Guard for Identified {
    const SCHEME: Option<&str> = Some("issues");

    async fn admit(call: &Call) -> Result<Self> {
        let token = call.authorization("Bearer").ok_or_else(missing_token)?;
        call.tenant.issue_caller(token, call.visitor.clone()).await.map(Self)
    }
}

/// The same, whose holder may read the trackable in the path or, unless the method is safe, write to it.
struct Member {
    caller: IssueCaller,
    trackable: TrackableView,
    desk: Desk,
}

impl Guard for Member {
    const SCHEME: Option<&str> = Identified::SCHEME;

    async fn admit(call: &Call) -> Result<Self> {
        let Identified(caller) = Identified::admit(call).await?;
        let needed = if call.head.method.is_safe() { Access::Read } else { Access::Write };
        let trackable = call.tenant.open_trackable(&caller, call.at("id"), needed).await?;
        Ok(Self { caller, trackable, desk: desk(&call.tenant) })
    }
}

impl Member {
    fn issue(&self, call: &Call) -> Result<(&str, Serial)> {
        Ok((self.trackable.id.as_str(), serial(call, "issue")?))
    }

    fn comment(&self, call: &Call) -> Result<(&str, Serial, Serial)> {
        Ok((self.trackable.id.as_str(), serial(call, "issue")?, serial(call, "comment")?))
    }

    fn editor(&self) -> (&str, bool) {
        (self.caller.id(), self.caller.is_admin())
    }
}

fn serial(call: &Call, name: &str) -> Result<Serial> {
    call.at(name).parse().map_err(|_| ErrorKind::NotFound.because(format!("There is no such {name}.")))
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct IssueQuery {
    /// Only the issues in this state.
    state: String,
    /// The `next_cursor` of the page before.
    cursor: String,
    /// From 1 to 500; by default 50.
    limit: Option<u32>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CommentText {
    /// Markdown.
    body: String,
}

pub fn routes() -> Vec<Route> {
    let (issues, issue) = ("/v1/trackables/{id}/issues", "/v1/trackables/{id}/issues/{issue}");
    let (comments, comment) = (format!("{issue}/comments"), format!("{issue}/comments/{{comment}}"));
    vec![
        get("/v1/trackables", "List the trackables that the caller may read", list_trackables)
            .query::<Listing>()
            .gives_page::<TrackableView>(),
        get("/v1/trackables/{id}", "Read a trackable", read_trackable).gives::<TrackableView>(),
        get("/v1/trackables/{id}/changes", "Follow the changes to a trackable's issues", list_changes)
            .query::<Paging>()
            .gives_page::<ChangeView>(),
        get(issues, "List issues", list_issues).query::<IssueQuery>().gives_page::<IssueView>(),
        post(issues, "Create an issue", create_issue).takes::<IssueChange>().gives::<IssueView>().status(201),
        get(issue, "Read an issue", read_issue).gives::<IssueView>(),
        patch(issue, "Change an issue", change_issue).takes::<IssueChange>().gives::<IssueView>(),
        delete(issue, "Delete an issue here, and in no tracker", delete_issue),
        get(&format!("{issue}/timeline"), "List who changed what", list_timeline)
            .query::<Paging>()
            .gives_page::<EntryView>(),
        get(&comments, "List comments", list_comments).query::<Paging>().gives_page::<CommentView>(),
        post(&comments, "Add a comment", add_comment).takes::<CommentText>().gives::<CommentView>().status(201),
        patch(&comment, "Change a comment", change_comment).takes::<CommentText>().gives::<CommentView>(),
        delete(&comment, "Delete a comment", delete_comment),
    ]
}

async fn list_trackables(call: Arc<Call>, Identified(caller): Identified) -> Reply {
    json(call.tenant.readable_trackables(&caller, &call.query()?).await?)
}

async fn read_trackable(_: Arc<Call>, member: Member) -> Reply {
    json(member.trackable)
}

async fn list_changes(call: Arc<Call>, member: Member) -> Reply {
    let paging: Paging = call.query()?;
    let found = member.desk.changes(&member.trackable.id, paging.after()?, paging.to_fetch()?).await;
    json(paging.page(found, |change| change.id.to_string())?)
}

async fn list_issues(call: Arc<Call>, member: Member) -> Reply {
    let IssueQuery { state, cursor, limit } = call.query()?;
    let paging = Paging { cursor, limit };
    let found = member.desk.issues(&member.trackable.id, &state, paging.after()?, paging.to_fetch()?).await;
    json(paging.page(found, |issue| issue.id.to_string())?)
}

async fn create_issue(call: Arc<Call>, member: Member) -> Reply {
    let (trackable, kinds) = (member.trackable.id.as_str(), mapped_fields(&call.tenant, &member.trackable.id));
    created(member.desk.create_issue(trackable, member.caller.id(), call.json()?, &kinds).await.map_err(failure)?)
}

async fn read_issue(call: Arc<Call>, member: Member) -> Reply {
    json(member.desk.issue(member.issue(&call)?).await.map_err(failure)?)
}

async fn change_issue(call: Arc<Call>, member: Member) -> Reply {
    let (issue, kinds) = (member.issue(&call)?, mapped_fields(&call.tenant, &member.trackable.id));
    json(member.desk.change_issue(issue, member.caller.id(), call.json()?, &kinds).await.map_err(failure)?)
}

async fn delete_issue(call: Arc<Call>, member: Member) -> Reply {
    no_content(member.desk.delete_issue(member.issue(&call)?, member.caller.id()).await.map_err(failure)?)
}

async fn list_timeline(call: Arc<Call>, member: Member) -> Reply {
    let paging: Paging = call.query()?;
    let found = member.desk.timeline(member.issue(&call)?, paging.after()?, paging.to_fetch()?).await;
    json(paging.page(found, |entry| entry.change.id.to_string())?)
}

async fn list_comments(call: Arc<Call>, member: Member) -> Reply {
    let paging: Paging = call.query()?;
    let found = member.desk.comments(member.issue(&call)?, paging.after()?, paging.to_fetch()?).await;
    json(paging.page(found, |comment| comment.id.to_string())?)
}

async fn add_comment(call: Arc<Call>, member: Member) -> Reply {
    let CommentText { body } = call.json()?;
    created(member.desk.add_comment(member.issue(&call)?, member.caller.id(), body).await.map_err(failure)?)
}

async fn change_comment(call: Arc<Call>, member: Member) -> Reply {
    let CommentText { body } = call.json()?;
    json(member.desk.change_comment(member.comment(&call)?, member.editor(), body).await.map_err(failure)?)
}

async fn delete_comment(call: Arc<Call>, member: Member) -> Reply {
    no_content(member.desk.delete_comment(member.comment(&call)?, member.editor()).await.map_err(failure)?)
}
