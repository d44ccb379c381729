use mortise_sdk::ims::{Choice, Edit, ImsUser, Issue, Item, Operation, Receipt, RichText, Value};
use mortise_sdk::testing::MARKER;

use super::*;

const ID: &str = "acme/site#1";

fn create_issue(description: &str, status: &str) -> Operation {
    Operation::CreateIssue(vec![
        ("title".to_owned(), Value::text("Crash")),
        ("description".to_owned(), Value::markdown(description)),
        ("status".to_owned(), Value::choice(status, status)),
    ])
}

fn edit_issue(field: &str, before: Value, after: Value) -> Operation {
    Operation::EditIssue((ID.to_owned(), vec![Edit::new(field, before, after)]))
}

fn github_with_issue(changes: Json) -> GitHub {
    let github = github();
    github.on("GET", &repo_url("/issues/1"), Response::ok(issue(1, changes)));
    github
}

fn github_that_creates_issues() -> GitHub {
    let github = github();
    github.on_request("POST", &repo_url("/issues"), |request| Ok(Response::ok(issue(1, request.json_body()))));
    github
}

fn stored(receipt: &Receipt) -> &Issue {
    let Some(Item::Issue(issue)) = &receipt.stored else { panic!("no issue in {receipt:?}") };
    issue
}

#[test]
fn a_created_issue_has_its_receipt_even_if_closing_it_hits_a_rate_limit() {
    let github = github_that_creates_issues();
    github.on("PATCH", &repo_url("/issues/1"), Response::new(429, ""));
    let receipt = github.apply(create_issue("Text", "closed")).unwrap();
    assert_eq!((receipt.id.as_str(), receipt.author.as_ref().unwrap().id.as_str()), (ID, "42"));
    assert_eq!(stored(&receipt).field("status"), &Value::choice("open", "open"));
    assert_eq!(receipt.extensions, Receipt::new(ID).with_pause(Some(60)).extensions);
    assert_eq!(
        writes(&github)[0].json_body(),
        json!({ "title": "Crash", "body": "Text\n\n<!-- mortise:marker-1 -->" })
    );
}

#[test]
fn someone_who_cannot_be_assigned_does_not_keep_an_issue_from_being_created() {
    let github = github();
    github.on_request("POST", &repo_url("/issues"), |request| {
        let is_unassigned = request.json_body()["assignees"].is_null();
        Ok(if is_unassigned { Response::ok(issue(1, json!({}))) } else { Response::new(422, "") })
    });
    let assigned = issue(1, json!({ "assignees": [{ "id": 42, "login": "ada" }] }));
    github.on("POST", &repo_url("/issues/1/assignees"), Response::ok(assigned));
    let person = |id: &str, login: &str| ImsUser { username: Some(login.to_owned()), ..ImsUser::new(id) };
    let people = Value::Users(vec![person("42", "ada"), person("7", "bob")]);
    let fields = vec![("title".to_owned(), Value::text("Crash")), ("assignees".to_owned(), people)];
    let receipt = github.apply(Operation::CreateIssue(fields)).unwrap();
    assert_eq!(writes(&github)[2].json_body(), json!({ "assignees": ["ada", "bob"] }));
    assert_eq!(stored(&receipt).field("assignees").as_users().len(), 1);
}

#[test]
fn long_text_is_cut_to_leave_room_for_the_marker() {
    let github = github_that_creates_issues();
    let receipt = github.apply(create_issue(&"x".repeat(70_000), "open")).unwrap();
    assert_eq!(writes(&github)[0].json_body()["body"].as_str().unwrap().chars().count(), 65_536);
    assert!(receipt.is_text_cut() && stored(&receipt).field("description").as_text().ends_with("x…"));
    assert_eq!(stored(&receipt).marker.as_deref(), Some(MARKER));
}

#[test]
fn an_unclear_reply_to_a_write_is_unknown_and_is_not_retried() {
    let busy = Response::new(503, "").with_header("retry-after", "1");
    for response in [Response::new(502, ""), busy, Response::new(201, "{\"numb")] {
        let github = github();
        github.on("POST", &repo_url("/issues"), response);
        assert!(matches!(github.apply(create_issue("", "open")), Err(Error::OutcomeUnknown(_))));
        assert_eq!(github.requests().len(), 1);
    }
}

#[test]
fn a_lost_creation_is_found_by_its_marker_and_is_absent_only_after_the_lag() {
    let github = github();
    let write = github.intend(create_issue("Text", "open"));
    github.on(
        "GET",
        &repo_url("/issues"),
        Response::ok(json!([issue(1, json!({ "body": "<!-- mortise:other -->" }))])),
    );
    assert!(matches!(github.find_write(&write), Err(Error::OutcomeUnknown(_))));
    github.advance(15);
    assert_eq!(github.find_write(&write), Ok(None));
    let marked = |number| issue(number, json!({ "body": "Text\n\n<!-- mortise:marker-1 -->" }));
    github.on("GET", &repo_url("/issues"), Response::ok(json!([marked(3), marked(2)])));
    assert_eq!(github.find_write(&write).unwrap().unwrap().id, "acme/site#2");
}

#[test]
fn a_lost_comment_is_found_by_its_marker() {
    let github = github();
    let comments = json!([comment(5, json!({})), comment(6, json!({ "body": "Me too\n\n<!-- mortise:marker-1 -->" }))]);
    github.on("GET", &repo_url("/issues/1/comments"), Response::ok(comments));
    let write = github.intend(Operation::AddComment((ID.to_owned(), RichText::new("Me too"))));
    assert_eq!(github.find_write(&write).unwrap().unwrap().id, "6");
}

#[test]
fn labels_are_patched_so_that_another_persons_label_stays() {
    let github = github_with_issue(json!({ "labels": [{ "name": "A/b c" }, { "name": "theirs" }] }));
    github.on("POST", &repo_url("/issues/1/labels"), Response::ok(json!([])));
    github.on("DELETE", &repo_url("/issues/1/labels/A%2Fb%20c"), Response::new(404, ""));
    let before = vec![Choice::named("a/b c")];
    let after = vec![Choice::new("", "new one")];
    github.apply(edit_issue("labels", Value::Choices(before), Value::Choices(after))).unwrap();
    let sent: Vec<Json> = writes(&github).iter().map(Request::json_body).collect();
    assert_eq!(sent, [json!({ "labels": ["new one"] }), Json::Null]);
}

#[test]
fn an_assignee_that_is_silently_dropped_is_a_refusal() {
    let github = github_with_issue(json!({}));
    github.on("POST", &repo_url("/issues/1/assignees"), Response::ok(issue(1, json!({}))));
    let bob = ImsUser { username: Some("bob".to_owned()), ..ImsUser::new("7") };
    let refusal = github.apply(edit_issue("assignees", Value::Empty, Value::Users(vec![bob])));
    assert!(matches!(refusal, Err(Error::Refused(reason)) if reason.contains("bob")));
}

#[test]
fn an_edit_keeps_the_marker_and_is_not_made_twice() {
    let github = github_with_issue(json!({ "body": "Old\n\n<!-- mortise:m0 -->" }));
    github.on_request("PATCH", &repo_url("/issues/1"), |request| Ok(Response::ok(issue(1, request.json_body()))));
    let to = |text: &str| edit_issue("description", Value::Empty, Value::markdown(text));
    assert_eq!(github.find_write(&github.intend(to("New"))), Ok(None));
    assert!(github.find_write(&github.intend(to("Old"))).unwrap().is_some());
    github.apply(to("Old")).unwrap();
    github.apply(to("New")).unwrap();
    let sent: Vec<Json> = writes(&github).iter().map(Request::json_body).collect();
    assert_eq!(sent, [json!({ "body": "New\n\n<!-- mortise:m0 -->" })]);
}

#[test]
fn a_refusal_gives_githubs_reason_and_a_deleted_comment_stays_deleted() {
    let github = github_with_issue(json!({ "state": "closed" }));
    let validation_error = r#"{"message": "Validation Failed", "errors": [{"field": "state", "code": "invalid"}]}"#;
    github.on("PATCH", &repo_url("/issues/1"), Response::new(422, validation_error));
    github.on("DELETE", &repo_url("/issues/comments/5"), Response::new(404, ""));
    let reopening = github.apply(edit_issue("status", Value::Empty, Value::choice("open", "open")));
    assert_eq!(reopening, Err(Error::refused("GitHub answered 422: Validation Failed, state, invalid")));
    assert_eq!(github.apply(Operation::DeleteComment((ID.to_owned(), "5".to_owned()))), Ok(Receipt::new("5")));
}
