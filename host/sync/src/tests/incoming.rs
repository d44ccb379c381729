use mortise_model::Span;
use mortise_model::sync::{EntryKind, FieldValue, RunOutcome};
use mortise_sandbox::contract::Error;
use mortise_sandbox::contract::ims::{Choice, Value};
use serde_json::json;

use super::fixture::{FLOW, Fixture, PLAIN, TRACKABLE};
use super::site::{Fault, choices, markdown};
use crate::{Attempt, RunOptions};

#[tokio::test]
async fn an_issue_comes_in_with_its_comments_and_nothing_echoes() {
    let mut fixture = Fixture::new().await;
    fixture.projects[FLOW].project_fields = [("owner".to_owned(), "lead".to_owned())].into();
    let remote = fixture.at(FLOW, |site| {
        let id = site.create("sam", "Broken link");
        site.set(&id, "status", choices(&["In Review"]));
        site.comment(&id, "kim", "Seen too");
        id
    });
    assert_eq!(fixture.sync(FLOW).await.imported, 1);
    fixture.sync(FLOW).await;

    let issue = fixture.only().await;
    assert_eq!(
        (issue.title.as_str(), issue.state.as_str(), issue.kind.as_deref()),
        ("Broken link", "open", Some("Task"))
    );
    assert_eq!(issue.author.name.as_deref(), Some("sam"));
    assert_eq!(issue.links[0].key, format!("WEB-{remote}"));
    assert_eq!(fixture.bodies(issue.id).await, ["Seen too"]);
    assert_eq!(fixture.at(FLOW, |site| site.writes), 0);
    assert_eq!(
        fixture.issue_service.status(&fixture.projects[FLOW]).await.unwrap().values["owner"],
        FieldValue::text("Ada")
    );
}

#[tokio::test]
async fn the_tracker_wins_a_conflict_and_the_timeline_keeps_what_lost() {
    let fixture = Fixture::new().await;
    let (remote, id) = fixture.imported(PLAIN, "Old").await;
    fixture.change(id, json!({ "title": "Ours", "description": "Only ours" })).await;
    fixture.at(PLAIN, |site| site.set_title(&remote, "Theirs"));
    assert_eq!(fixture.sync(PLAIN).await.conflicts, 1);

    assert_eq!(fixture.only().await.title, "Theirs");
    assert_eq!(fixture.at(PLAIN, |site| site.only().get("description")), "Only ours");
    let timeline = fixture.timeline(id).await;
    let conflict = timeline.iter().find(|entry| entry.change.kind == EntryKind::Conflict).unwrap();
    assert_eq!((&conflict.before, &conflict.after), (&FieldValue::text("Ours"), &FieldValue::text("Theirs")));
}

#[tokio::test]
async fn a_lagging_search_neither_undoes_our_edit_nor_hides_theirs() {
    let fixture = Fixture::new().await;
    let (remote, id) = fixture.imported(FLOW, "Old").await;
    fixture.at(FLOW, |site| {
        site.lag();
        site.set(&remote, "labels", choices(&["theirs"]));
    });
    fixture.change(id, json!({ "title": "New", "labels": ["ours"] })).await;
    fixture.comment(id, "Hello").await;
    for _ in 0..3 {
        fixture.sync(FLOW).await;
    }
    assert_eq!(fixture.only().await.title, "New");
    assert_eq!(fixture.bodies(id).await, ["Hello"]);
    assert_eq!(fixture.at(FLOW, |site| site.only().get("labels")), "ours,theirs");
}

#[tokio::test]
async fn a_remote_deletion_unlinks_but_dead_credentials_delete_nothing() {
    let fixture = Fixture::new().await;
    let (remote, id) = fixture.imported(PLAIN, "Doomed").await;
    fixture.at(PLAIN, |site| {
        site.threads.clear();
        site.next_reads = [None, Some(Fault::Fails(Error::CredentialsDead("expired".to_owned())))].into();
    });
    assert!(fixture.webhook(PLAIN, "one", &remote).await);
    assert!(!fixture.webhook(PLAIN, "one", &remote).await);
    assert_eq!(fixture.run(PLAIN, RunOptions::default()).await.outcome, RunOutcome::CredentialsDead);
    assert_eq!(fixture.only().await.links.len(), 1);

    fixture.sync(PLAIN).await;
    assert!(fixture.only().await.links.is_empty());
    fixture.change(id, json!({ "title": "Still here" })).await;
    fixture.sync(PLAIN).await;
    assert_eq!(fixture.at(PLAIN, |site| site.writes), 0);
}

#[tokio::test]
async fn a_local_deletion_stays_local_until_a_full_sync() {
    let fixture = Fixture::new().await;
    let (_, id) = fixture.imported(PLAIN, "Boomerang").await;
    fixture.issue_service.delete_issue(TRACKABLE, id, "ada").await.unwrap();
    fixture.sync(PLAIN).await;
    assert!(fixture.issues().await.is_empty());
    fixture.sync_fully(PLAIN).await;
    assert_eq!(fixture.only().await.id, id);
    assert_eq!(fixture.at(PLAIN, |site| site.writes), 0);
}

#[tokio::test]
async fn a_moved_issue_keeps_its_link() {
    let fixture = Fixture::new().await;
    let (remote, _) = fixture.imported(FLOW, "Nomad").await;
    fixture.at(FLOW, |site| {
        site.lag();
        let issue = site.touch(&remote);
        issue.project = "OPS".to_owned();
        issue.key = "OPS-1".to_owned();
    });
    fixture.webhook(FLOW, "move", &remote).await;
    fixture.sync(FLOW).await;
    fixture.at(FLOW, |site| site.set_title(&remote, "Settled"));
    fixture.sync(FLOW).await;
    let issue = fixture.only().await;
    assert_eq!((issue.title.as_str(), issue.links[0].key.as_str()), ("Settled", "OPS-1"));
}

#[tokio::test]
async fn a_filter_decides_only_what_is_first_imported() {
    let mut fixture = Fixture::new().await;
    fixture.projects[FLOW].filter = Some("sync".to_owned());
    let [first, second] = ["First", "Second"].map(|title| fixture.at(FLOW, |site| site.create("sam", title)));
    fixture.at(FLOW, |site| site.set(&first, "labels", choices(&["sync"])));
    fixture.sync(FLOW).await;
    assert_eq!(fixture.only().await.title, "First");

    fixture.at(FLOW, |site| {
        site.set(&first, "labels", choices(&[]));
        site.set_title(&first, "First, renamed");
        site.set(&second, "labels", choices(&["sync"]));
        site.create("sam", "Third");
    });
    fixture.sync(FLOW).await;
    let titles: Vec<String> = fixture.issues().await.into_iter().map(|issue| issue.title).collect();
    assert_eq!(titles, ["First, renamed", "Second"]);
    fixture.at(FLOW, |site| site.calls = 0);
    fixture.sync(FLOW).await;
    assert_eq!(fixture.at(FLOW, |site| site.calls), 1);

    fixture.projects[FLOW].filter = None;
    assert!(fixture.sync(FLOW).await.full);
    assert_eq!(fixture.issues().await.len(), 3);
}

#[tokio::test]
async fn a_bad_filter_or_mapping_is_refused_with_its_field() {
    let mut fixture = Fixture::new().await;
    fixture.projects[FLOW].fields =
        serde_json::from_value(json!({ "points": { "remote": "f2", "type": "number" } })).unwrap();
    assert!(
        fixture.worker(FLOW).check().await.unwrap_err().to_string().starts_with("`fields.points.type` does not fit")
    );
    fixture.projects[FLOW].filter = Some("order by".to_owned());
    let run = fixture.run(FLOW, RunOptions::default()).await;
    assert_eq!(run.error.as_deref(), Some("`filter` is refused: it must be one label"));
}

#[tokio::test]
async fn an_option_keeps_its_local_name() {
    let mut fixture = Fixture::new().await;
    fixture.projects[FLOW].fields =
        serde_json::from_value(json!({ "size": { "remote": "f1", "type": "option" } })).unwrap();
    let (remote, _) = fixture.imported(FLOW, "Sized").await;
    for name in ["Large", "XL"] {
        let option = Choice { id: "7".to_owned(), name: name.to_owned(), extensions: Vec::new() };
        fixture.at(FLOW, |site| site.set(&remote, "f1", Value::Choices(vec![option])));
        fixture.sync(FLOW).await;
        assert_eq!(fixture.only().await.fields["size"], FieldValue::text("Large"));
    }
}

#[tokio::test]
async fn what_is_restricted_is_not_imported_or_is_hidden() {
    let fixture = Fixture::new().await;
    let (remote, id) = fixture.imported(FLOW, "Public").await;
    let comment = fixture.at(FLOW, |site| {
        site.comment(&remote, "sam", "Secret").restricted = true;
        site.comment(&remote, "sam", "Draft").id.clone()
    });
    fixture.sync(FLOW).await;
    fixture.at(FLOW, |site| assert!(site.edit_comment(&remote, &comment, "Too frank").is_some()));
    fixture.sync(FLOW).await;
    assert_eq!(fixture.bodies(id).await, ["Too frank"]);

    fixture.at(FLOW, |site| site.edit_comment(&remote, &comment, "Too frank").unwrap().restricted = true);
    fixture.sync(FLOW).await;
    assert!(fixture.bodies(id).await.is_empty());
    assert!(!json!(fixture.timeline(id).await).to_string().contains("frank"));

    fixture.at(FLOW, |site| site.touch(&remote).restricted = true);
    fixture.sync(FLOW).await;
    assert!(fixture.issues().await.is_empty());
}

#[tokio::test]
async fn an_oversized_issue_is_set_aside_while_the_rest_sync() {
    let fixture = Fixture::new().await;
    let huge = fixture.at(PLAIN, |site| {
        site.create("sam", "Fine \0 even so");
        let id = site.create("sam", "Huge");
        site.set(&id, "description", Value::RichText(markdown(&"x".repeat(600_000))));
        id
    });
    assert_eq!(fixture.sync(PLAIN).await.imported, 1);
    let aside = fixture.issue_service.set_aside("plain", "", 10).await.unwrap();
    assert_eq!((&aside[0].remote_id, aside[0].reason.as_str()), (&huge, "`description` has more than 524288 bytes"));

    fixture.at(PLAIN, |site| site.set(&huge, "description", Value::Empty));
    assert_eq!(fixture.sync(PLAIN).await.imported, 1);
    assert!(fixture.issue_service.set_aside("plain", "", 10).await.unwrap().is_empty());
}

#[tokio::test]
async fn an_issue_whose_comments_cannot_be_read_is_set_aside_and_keeps_them() {
    let fixture = Fixture::new().await;
    let (remote, id) = fixture.imported(PLAIN, "Talk").await;
    fixture.at(PLAIN, |site| assert!(!site.comment(&remote, "sam", "Hello").restricted));
    fixture.sync(PLAIN).await;
    fixture.at(PLAIN, |site| {
        site.set_title(&remote, "Long talk");
        site.next_reads = [None, Some(Fault::Fails(Error::Refused("one is too large".to_owned())))].into();
    });
    assert_eq!(fixture.sync(PLAIN).await.set_aside, 1);
    let aside = fixture.issue_service.set_aside("plain", "", 10).await.unwrap();
    assert_eq!(aside[0].reason, "its comments cannot be read: one is too large");
    assert_eq!(fixture.bodies(id).await, ["Hello"]);
}

#[tokio::test]
async fn a_pause_is_honoured_and_the_import_goes_on_from_its_page() {
    let fixture = Fixture::new().await;
    fixture.at(PLAIN, |site| {
        for number in 0..10 {
            site.create("sam", &format!("Issue {number}"));
        }
        site.next_reads = [None, Some(Fault::Fails(Error::RetryAfter(90)))].into();
    });
    let run = fixture.run(PLAIN, RunOptions::default()).await;
    assert_eq!((run.outcome, run.imported), (RunOutcome::Paused, 4));
    fixture.clock.advance(Span::secs(89));
    assert!(matches!(fixture.attempt(PLAIN, RunOptions::default(), 0).await, Some(Attempt::Paused(_))));
    let run = fixture.sync(PLAIN).await;
    assert_eq!((run.read, run.imported), (6, 6));
}

#[tokio::test]
async fn a_lease_admits_one_worker_and_fences_the_one_before() {
    let fixture = Fixture::new().await;
    assert!(fixture.attempt(PLAIN, RunOptions::default(), 1).await.is_none());
    assert!(matches!(fixture.attempt(PLAIN, RunOptions::default(), 0).await, Some(Attempt::Busy)));
    let number = fixture.sync(PLAIN).await.number;

    let mut ledger = fixture.issue_service.ledger(TRACKABLE).await.unwrap();
    let now = ledger.now;
    assert!(!ledger.tx.renew_lease("plain", number - 1, now).await.unwrap());
    assert!(ledger.tx.renew_lease("plain", number, now).await.unwrap());
}
