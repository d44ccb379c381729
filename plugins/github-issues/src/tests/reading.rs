use mortise_sdk::ims::{Item, Page, Query};

use super::*;

fn github_with_lists(issues: Json, comments: Json) -> GitHub {
    let github = github();
    github.on("GET", &repo_url("/issues"), Response::ok(issues));
    github.on("GET", &repo_url("/issues/comments"), Response::ok(comments));
    github
}

fn ids(page: &Page) -> Vec<String> {
    page.issues().iter().map(|issue| issue.id.clone()).collect()
}

fn read_by_id(github: &GitHub, issues: &[&str]) -> Result<Page, Error> {
    github.read(Selection::Issues(issues.iter().map(|issue| (*issue).to_owned()).collect()))
}

#[test]
fn issues_and_comments_come_without_pull_requests_and_markers() {
    let marked = issue(1, json!({ "body": "Text\n\n<!-- mortise:m1 -->", "comments": 1 }));
    let review = comment(6, json!({ "html_url": "https://git.example/acme/site/pull/2#issuecomment-6" }));
    let issues = json!([marked, issue(2, json!({ "pull_request": {} })), issue(3, json!({}))]);
    let page =
        github_with_lists(issues, json!([comment(5, json!({})), review])).read(Selection::ChangedSince(None)).unwrap();
    let issues = page.issues();
    let comments = page.comments();
    assert_eq!(ids(&page), ["acme/site#1", "acme/site#3"]);
    assert_eq!((issues[0].field("description").as_text(), issues[0].marker.as_deref()), ("Text", Some("m1")));
    assert_eq!((issues[0].has_all_comments(), issues[1].has_all_comments()), (false, true));
    assert_eq!((comments.len(), comments[0].issue.as_str()), (1, "acme/site#1"));
}

#[test]
fn a_later_read_costs_two_requests_and_overlaps_only_what_is_recent() {
    let recent = comment(5, json!({ "updated_at": "2029-12-31T23:59:59Z" }));
    let github = github_with_lists(json!([issue(1, json!({}))]), json!([recent]));
    let checkpoint = github.read(Selection::ChangedSince(None)).unwrap().checkpoint;
    github.read(Selection::ChangedSince(checkpoint)).unwrap();
    let since: Vec<String> =
        github.requests().iter().map(|sent| sent.query_param("since").unwrap_or_default()).collect();
    assert_eq!(since, ["", "", LONG_AGO, "2029-12-31T23:58:44Z"]);
}

#[test]
fn the_cursor_in_the_link_is_followed_unchanged_but_not_to_another_origin() {
    let read = |next: &str| {
        let github = github_with_lists(json!([]), json!([]));
        let first = Response::ok(json!([issue(1, json!({}))])).with_header("link", &format!("<{next}>; rel=\"next\""));
        github.on("GET", &repo_url("/issues"), first);
        github.on("GET", next, Response::ok(json!([issue(2, json!({}))])));
        github.read(Selection::ChangedSince(None)).map(|page| ids(&page))
    };
    assert_eq!(
        read(&format!("{API}/repositories/9/issues?after=Y3Vy&page=2")).unwrap(),
        ["acme/site#1", "acme/site#2"]
    );
    assert!(matches!(read("https://other.example/issues?page=2"), Err(Error::Unavailable(_))));
}

#[test]
fn page_numbers_give_way_to_a_later_since() {
    let github = github_with_lists(json!([issue(3, json!({}))]), json!([]));
    let first = json!([issue(1, json!({})), issue(2, json!({ "updated_at": "2029-06-01T00:00:01Z" }))]);
    let first = Response::ok(first).with_header("link", &format!("<{REPO}/issues?page=2>; rel=\"next\""));
    github.on("GET", &repo_url("/issues?state=all&sort=updated&direction=asc&per_page=100"), first);
    assert_eq!(github.read(Selection::ChangedSince(None)).unwrap().issues().len(), 3);
    let second = github.requests().remove(1);
    assert_eq!(
        (second.query_param("since").as_deref(), second.query_param("page")),
        (Some("2029-06-01T00:00:00Z"), None)
    );
}

#[test]
fn a_malformed_or_oversized_issue_is_set_aside_alone() {
    let huge = issue(2, json!({ "body": "x".repeat(600_000) }));
    let issues = json!([issue(1, json!({ "title": 7 })), huge, issue(3, json!({}))]);
    let page = github_with_lists(issues, json!([])).read(Selection::ChangedSince(None)).unwrap();
    assert!(matches!(&page.items[0], Item::Unreadable((id, why)) if id == "acme/site#1" && why.contains("malformed")));
    assert!(matches!(&page.items[1], Item::Unreadable((id, why)) if id == "acme/site#2" && why.contains("larger")));
    assert_eq!(ids(&page), ["acme/site#3"]);
}

#[test]
fn a_page_too_large_for_the_sandbox_is_asked_for_in_smaller_ones() {
    let github = github_with_lists(json!([]), json!([]));
    github.on_request("GET", &repo_url("/issues"), |request| match request.query_param("per_page").as_deref() {
        Some("100") => Err(Error::unavailable("https://git.example answered with more than 8388608 bytes")),
        _ => Ok(Response::ok(json!([issue(1, json!({}))]))),
    });
    assert_eq!(ids(&github.read(Selection::ChangedSince(None)).unwrap()), ["acme/site#1"]);
}

fn too_large() -> Error {
    Error::unavailable("https://git.example answered with more than 8388608 bytes")
}

/// Six issues, changed a month apart, of which the second is too large to receive.
fn list_with_an_oversized_issue(request: &Request) -> Result<Response, Error> {
    let param = |name: &str| request.query_param(name).unwrap_or_default();
    let changed = |number: u64| format!("2029-0{number}-01T00:00:00Z");
    let since = param("since");
    let size = param("per_page").parse::<usize>().unwrap();
    let first = param("after").parse::<u64>().unwrap_or(0) + 1;
    let numbers: Vec<u64> = (first..=6).filter(|&number| changed(number) >= since).take(size).collect();
    let issues = numbers.iter().map(|&number| issue(number, json!({ "updated_at": changed(number) })));
    let response = match request.method.as_str() {
        "HEAD" => Response::new(200, ""),
        _ if numbers.contains(&2) => return Err(too_large()),
        _ => Response::ok(Json::Array(issues.collect())),
    };
    let last = numbers[numbers.len() - 1];
    let link = format!("<{REPO}/issues?since={since}&per_page={size}&after={last}>; rel=\"next\"");
    Ok(if last < 6 { response.with_header("link", &link) } else { response })
}

#[test]
fn an_issue_too_large_to_receive_is_stepped_over_and_pages_grow_again() {
    let github = github_with_lists(json!([]), json!([]));
    github.on_request("GET", &repo_url("/issues"), list_with_an_oversized_issue);
    github.on_request("HEAD", &repo_url("/issues"), list_with_an_oversized_issue);
    let page = github.read(Selection::ChangedSince(None)).unwrap();
    assert!(
        matches!(&page.items[1], Item::Unreadable((id, why)) if id == "an unknown issue" && why.contains("larger"))
    );
    let mut found = ids(&page);
    found.dedup();
    assert_eq!(found, [1, 3, 4, 5, 6].map(|number| format!("acme/site#{number}")));
    let sizes: Vec<String> = github.requests().iter().map(|sent| sent.query_param("per_page").unwrap()).collect();
    assert_eq!(sizes, ["100", "20", "4", "1", "1", "1", "1", "1", "100", "100"]);
}

#[test]
fn a_named_issue_or_its_comment_that_is_too_large_to_receive_is_not_taken_for_deleted() {
    let github = github();
    github.on_request("GET", &repo_url("/issues/1"), |_| Err(too_large()));
    github.on("GET", &repo_url("/issues/2"), Response::ok(issue(2, json!({}))));
    let page = read_by_id(&github, &["1", "2"]).unwrap();
    assert!(matches!(page.items.as_slice(), [Item::Unreadable((id, _)), Item::Issue(_)] if id == "acme/site#1"));

    github.on_request("GET", &repo_url("/issues/2/comments"), |_| Err(too_large()));
    github.on("HEAD", &repo_url("/issues/2/comments"), Response::new(200, ""));
    assert!(matches!(github.read(Selection::CommentsOf("2".to_owned())), Err(Error::Refused(_))));
}

#[test]
fn an_issue_is_gone_only_if_its_repository_can_be_seen() {
    let github = github();
    github.on("GET", &repo_url("/issues/1"), Response::new(410, ""));
    github.on("GET", &repo_url("/issues/2"), Response::ok(issue(2, json!({}))));
    assert_eq!(ids(&read_by_id(&github, &["acme/site#1", "#2"]).unwrap()), ["acme/site#2"]);
    github.on("GET", REPO, Response::new(404, ""));
    assert!(matches!(read_by_id(&github, &["1"]), Err(Error::BadConfiguration(_))));
    assert!(matches!(github.read(Selection::CommentsOf("other/site#1".to_owned())), Err(Error::Refused(_))));
}

#[test]
fn a_transferred_issue_keeps_its_id() {
    let github = github();
    github.on(
        "GET",
        &repo_url("/issues/1"),
        Response::ok(issue(9, json!({ "repository_url": format!("{API}/repos/acme/app") }))),
    );
    let page = read_by_id(&github, &["acme/site#1"]).unwrap();
    let moved = page.issues()[0];
    assert_eq!([&moved.id, &moved.key, &moved.project], ["acme/site#1", "acme/app#9", "acme/app"]);
}

#[test]
fn history_skips_unknown_events_and_a_filter_is_refused() {
    let github = github();
    let event = |kind: &str| json!({ "id": 1, "event": kind, "label": { "name": "bug" }, "created_at": LONG_AGO });
    github.on("GET", &repo_url("/issues/1/events"), Response::ok(json!([event("pinned"), event("labeled")])));
    let page = github.read(Selection::HistoryOf("1".to_owned())).unwrap();
    assert!(matches!(page.items.as_slice(), [Item::FieldChange(change)] if change.after.as_choices()[0].name == "bug"));
    let filtered = Query { filter: Some("label:bug".to_owned()), ..Query::new(Selection::ChangedSince(None)) };
    assert!(matches!(github.read_page(filtered), Err(Error::Refused(_))));
}
