//! Writing issues, and finding such writes again.

use mortise_sdk::ims::{Edit, ImsUser, Item, Receipt, Value, Write, field, shorten};
use mortise_sdk::{Error, Result};
use serde_json::{Map, Value as Json, json};

use crate::client::{Client, optional, written};
use crate::comments::Body;
use crate::project::{label_name, label_segment};
use crate::remote::{self, RemoteIssue, User, split_body};
use crate::time;

pub const TITLE_LIMIT: usize = 256;

/// What must be sent to make an issue as it is wanted. Sets are patched, so that another's change to them stays.
#[derive(Default)]
struct Plan {
    fields: Map<String, Json>,
    add_labels: Vec<String>,
    remove_labels: Vec<String>,
    assign: Vec<ImsUser>,
    /// Logins.
    unassign: Vec<String>,
    /// Each wanted label as GitHub holds it, and by its name.
    label_names: Vec<(String, String)>,
    is_cut: bool,
}

pub fn create(client: &Client, fields: &[(String, Value)], marker: &str) -> Result<Receipt> {
    let mut plan = Plan::for_new(fields, marker)?;
    let is_closed = plan.fields.remove("state").is_some_and(|state| state == "closed");
    let mut body = Json::Object(plan.fields.clone());
    if !plan.add_labels.is_empty() {
        body["labels"] = json!(plan.add_labels);
    }
    let mut issue = post_issue(client, &body, &logins(client, &plan.assign)?)?;
    if is_closed {
        // The issue exists, so nothing may fail from here on. The receipt shows if it is still open.
        let closed = client.write("PATCH", &issue.url(client, ""), &json!({ "state": "closed" }));
        issue = closed.and_then(|response| written::<RemoteIssue>(&response)).unwrap_or(issue);
    }
    Ok(plan.annotate(Receipt::created(issue.to_listed_item(client))))
}

/// One person who cannot be assigned makes GitHub refuse a whole creation, but `/assignees` only leaves them out.
fn post_issue(client: &Client, body: &Json, assignees: &[String]) -> Result<RemoteIssue> {
    let post = |url: &str, body: &Json| written::<RemoteIssue>(&client.write("POST", url, body)?);
    let url = client.url("/issues");
    if assignees.is_empty() {
        return post(&url, body);
    }
    let mut whole = body.clone();
    whole["assignees"] = json!(assignees);
    match post(&url, &whole) {
        Err(Error::Refused(_)) => {
            let issue = post(&url, body)?;
            let assigned = post(&issue.url(client, "/assignees"), &json!({ "assignees": assignees }));
            Ok(assigned.unwrap_or(issue))
        }
        outcome => outcome,
    }
}

pub fn find_created(client: &Client, fields: &[(String, Value)], write: &Write) -> Result<Option<Receipt>> {
    let plan = Plan::for_new(fields, &write.marker)?;
    write.settle(client.lag_seconds, || {
        // In the order of creation, nothing that is edited meanwhile can shift another out of sight.
        let path = format!(
            "/issues?state=all&sort=created&direction=asc&per_page=100{}",
            time::since_param(write.not_before())
        );
        let recent = client.get_all(&client.url(&path))?;
        let issues = recent.iter().filter_map(|entry| remote::parse::<RemoteIssue>(entry.get()).ok());
        let marked = issues.filter(|issue| {
            issue.pull_request.is_none() && split_body(issue.body.as_deref()).1.as_ref() == Some(&write.marker)
        });
        // A later one is a copy.
        Ok(marked
            .min_by_key(|issue| issue.number)
            .map(|issue| plan.annotate(Receipt::created(issue.to_listed_item(client)))))
    })
}

pub fn edit(client: &Client, id: &str, edits: &[Edit]) -> Result<Receipt> {
    let mut issue = RemoteIssue::fetch(client, id)?;
    let plan = Plan::for_edits(&issue, edits)?;
    if !plan.assign.is_empty() {
        let body = json!({ "assignees": logins(client, &plan.assign)? });
        issue = written(&client.write("POST", &issue.url(client, "/assignees"), &body)?)?;
        if let Some(dropped) = plan.assign.iter().find(|user| assignee(&issue, user).is_none()) {
            let name = dropped.username.as_ref().unwrap_or(&dropped.id);
            return Err(Error::refused(format!("GitHub did not assign {name}: they or the token lack access")));
        }
    }
    if !plan.unassign.is_empty() {
        client.write("DELETE", &issue.url(client, "/assignees"), &json!({ "assignees": plan.unassign }))?;
    }
    if !plan.add_labels.is_empty() {
        client.write("POST", &issue.url(client, "/labels"), &json!({ "labels": plan.add_labels }))?;
    }
    for label in &plan.remove_labels {
        optional(client.write(
            "DELETE",
            &issue.url(client, &format!("/labels/{}", label_segment(label)?)),
            &Json::Null,
        ))?;
    }
    if !plan.fields.is_empty() {
        issue = written(&client.write("PATCH", &issue.url(client, ""), &Json::Object(plan.fields.clone()))?)?;
    } else if !plan.is_empty() {
        // The change is made, whether or not it can be read back.
        let Ok(fresh) = RemoteIssue::fetch(client, id) else { return Ok(plan.annotate(Receipt::new(id))) };
        issue = fresh;
    }
    Ok(plan.annotate(Receipt::changed(Item::Issue(issue.to_issue(client, id)))))
}

pub fn find_edited(client: &Client, id: &str, edits: &[Edit]) -> Result<Option<Receipt>> {
    let issue = RemoteIssue::fetch(client, id)?;
    let plan = Plan::for_edits(&issue, edits)?;
    Ok(plan.is_empty().then(|| plan.annotate(Receipt::changed(Item::Issue(issue.to_issue(client, id))))))
}

impl Plan {
    /// A field that GitHub lacks, such as the type, does not keep an issue from being created.
    fn for_new(fields: &[(String, Value)], marker: &str) -> Result<Self> {
        let mut plan = Self::default();
        let description = fields.iter().find(|(name, _)| name == field::DESCRIPTION);
        let body = Body::new(description.map_or("", |(_, value)| value.as_text()), Some(marker));
        plan.is_cut = body.is_cut;
        plan.set("body", body.text);
        for (name, value) in fields {
            match name.as_str() {
                field::TITLE => plan.title(value, ""),
                field::STATUS if !value.as_choices().is_empty() => plan.state(value, "open")?,
                field::LABELS => plan.labels(&Value::Empty, value, &[]),
                field::ASSIGNEES => plan.assign = value.as_users().to_vec(),
                _ => {}
            }
        }
        Ok(plan)
    }

    /// What the issue holds already is left out.
    fn for_edits(issue: &RemoteIssue, edits: &[Edit]) -> Result<Self> {
        let mut plan = Self::default();
        for Edit { field: name, before, after } in edits {
            match name.as_str() {
                field::TITLE => plan.title(after, &issue.title),
                field::DESCRIPTION => plan.description(after, issue.body.as_deref()),
                field::STATUS => plan.state(after, &issue.state)?,
                field::LABELS => plan.labels(before, after, &issue.labels),
                field::ASSIGNEES => plan.assignees(before.as_users(), after.as_users(), issue),
                other => return Err(Error::refused(format!("GitHub's issues have no field `{other}`"))),
            }
        }
        Ok(plan)
    }

    fn set(&mut self, key: &str, text: String) {
        self.fields.insert(key.to_owned(), Json::String(text));
    }

    fn title(&mut self, value: &Value, current: &str) {
        let title = shorten(value.as_text().trim(), TITLE_LIMIT);
        self.is_cut |= title != value.as_text();
        if title != current {
            self.set("title", title);
        }
    }

    fn description(&mut self, value: &Value, current: Option<&str>) {
        let body = Body::replacing(current, value.as_text());
        self.is_cut |= body.is_cut;
        if !body.says_the_same_as(current) {
            self.set("body", body.text);
        }
    }

    fn state(&mut self, value: &Value, current: &str) -> Result<()> {
        let state =
            value.as_choices().first().map(|choice| choice.id.as_str()).filter(|id| matches!(*id, "open" | "closed"));
        let state = state.ok_or_else(|| Error::refused("GitHub's statuses are `open` and `closed`"))?;
        if state != current {
            self.set("state", state.to_owned());
        }
        Ok(())
    }

    /// GitHub's labels are the same in any letter case.
    fn labels(&mut self, before: &Value, after: &Value, current: &[remote::Label]) {
        let lower = |value: &Value| -> Vec<String> {
            value.as_choices().iter().map(|label| label_name(label).to_lowercase()).collect()
        };
        let held = |name: &str| current.iter().map(|label| label.name.clone()).find(|held| held.to_lowercase() == name);
        let (had, wanted) = (lower(before), lower(after));
        for (label, lower_name) in after.as_choices().iter().zip(&wanted) {
            let held_name = held(lower_name);
            if held_name.is_none() && !had.contains(lower_name) {
                self.add_labels.push(label_name(label));
            }
            self.label_names.push((held_name.unwrap_or_else(|| label_name(label)), label.name.clone()));
        }
        self.remove_labels.extend(had.iter().filter(|name| !wanted.contains(name)).filter_map(|name| held(name)));
    }

    fn assignees(&mut self, before: &[ImsUser], after: &[ImsUser], issue: &RemoteIssue) {
        let lacks = |users: &[ImsUser], user: &ImsUser| users.iter().all(|other| other.id != user.id);
        self.assign.extend(after.iter().filter(|user| lacks(before, user) && assignee(issue, user).is_none()).cloned());
        let leaving = before.iter().filter(|user| lacks(after, user)).filter_map(|user| assignee(issue, user));
        self.unassign.extend(leaving.map(|user| user.login.clone()));
    }

    fn is_empty(&self) -> bool {
        let lists = [&self.add_labels, &self.remove_labels, &self.unassign];
        self.fields.is_empty() && self.assign.is_empty() && lists.iter().all(|list| list.is_empty())
    }

    fn annotate(&self, receipt: Receipt) -> Receipt {
        receipt.with_text_cut(self.is_cut).with_label_names(&self.label_names)
    }
}

fn assignee<'a>(issue: &'a RemoteIssue, user: &ImsUser) -> Option<&'a User> {
    issue.assignees.iter().flatten().find(|assigned| assigned.id.to_string() == user.id)
}

/// GitHub assigns by login.
fn logins(client: &Client, users: &[ImsUser]) -> Result<Vec<String>> {
    let login = |user: &ImsUser| -> Result<String> {
        if let Some(login) = &user.username {
            return Ok(login.clone());
        }
        let unknown = || Error::refused(format!("GitHub has no user {}", user.id));
        let id: u64 = user.id.parse().map_err(|_| unknown())?;
        let found = optional(client.get::<User>(&format!("{}/user/{id}", client.site.api)))?;
        found.map(|found| found.login).ok_or_else(unknown)
    };
    users.iter().map(login).collect()
}
