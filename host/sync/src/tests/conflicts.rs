//! How conflicts arise from pairing and from copies, how they are found, and how they are settled.

use mortise_model::sync::Serial;
use mortise_model::{Clock, Span};
use mortise_sandbox::contract::ims::Value;

use super::fixture::{FLOW, Fixture, PLAIN, TRACKABLE};
use super::site::markdown;
use crate::{Editor, EntryView, Error, Pairing, PutBack};

const MODERATOR: Editor = Editor { id: "ada", is_moderator: true };

/// A mirror whose trackers' clocks agree with ours.
async fn mirror() -> Fixture {
    let fixture = Fixture::relaying().await;
    for side in [FLOW, PLAIN] {
        fixture.at(side, |site| site.time = fixture.clock.now().as_millis() + 1000 * side as i64);
    }
    fixture
}

async fn settle(fixture: &Fixture) {
    for side in [PLAIN, FLOW, PLAIN] {
        fixture.sync_fully(side).await;
    }
}

async fn add_again(fixture: &Fixture, side: usize) {
    let service = &fixture.issue_service;
    let mut tx = service.store.write(&service.tenant).await.unwrap();
    tx.delete_project_state(&fixture.projects[side].id).await.unwrap();
    tx.schedule_project(&fixture.projects[side]).await.unwrap();
    tx.commit().await.unwrap();
    fixture.sync(side).await;
}

fn description(fixture: &Fixture, side: usize) -> String {
    fixture.at(side, |site| site.only().get("description"))
}

fn describe(fixture: &Fixture, side: usize, text: &str) {
    fixture.at(side, |site| {
        let id = site.only().issue.id;
        site.set(&id, "description", Value::RichText(markdown(text)));
    });
}

async fn only_conflict(fixture: &Fixture) -> EntryView {
    let id = fixture.only().await.id;
    let mut conflicts = fixture.issue_service.open_conflicts(TRACKABLE, id).await.unwrap();
    assert_eq!(conflicts.len(), 1, "{conflicts:?}");
    conflicts.remove(0)
}

/// An issue whose copy in the plain tracker is cut, and has been added to. Returns the original's text.
async fn with_addition_at_the_cut() -> (Fixture, String) {
    let mut fixture = mirror().await;
    let limit = serde_json::json!({ "description": { "character_limit": 200 } });
    fixture.projects[PLAIN].fields = serde_json::from_value(limit).unwrap();
    let long = format!("{}end", "word ".repeat(60));
    fixture.at(FLOW, |site| {
        let id = site.create("sam", "Long");
        // The site would cut a text that is set in the ordinary way.
        site.thread(&id).issue.fields[1] = ("description".to_owned(), Value::RichText(markdown(&long)));
    });
    fixture.sync(FLOW).await;
    settle(&fixture).await;
    describe(&fixture, PLAIN, &format!("{}\n\nMe too", description(&fixture, PLAIN)));
    settle(&fixture).await;
    (fixture, long)
}

#[tokio::test]
async fn without_a_primary_the_first_of_a_pair_keeps_its_text() {
    let mut fixture = Fixture::new().await;
    let (flow, _) = fixture.imported(FLOW, "First").await;
    let (plain, _) = fixture.imported(PLAIN, "Second").await;
    let pairing = Pairing { csv: Some(format!("WEB-{flow},site-{plain}")), ..Pairing::default() };
    let pair = fixture.issue_service.pair(TRACKABLE, None, "ada", pairing).await.unwrap().pairs.remove(0);
    assert_eq!(pair.gives_way, Some(format!("site-{plain}")));
    assert_eq!(pair.replaced, ["title"]);

    for project in &mut fixture.projects {
        project.relay = true;
    }
    settle(&fixture).await;
    assert_eq!([FLOW, PLAIN].map(|side| fixture.at(side, |site| site.only().get("title"))), ["First", "First"]);
    assert_eq!(only_conflict(&fixture).await.before.as_text(), "Second");
}

#[tokio::test]
async fn what_was_added_at_the_cut_is_appended_once() {
    let (fixture, long) = with_addition_at_the_cut().await;
    let conflict = only_conflict(&fixture).await;
    assert_eq!(conflict.addition.as_deref(), Some("Me too"));
    let issue = conflict.change.issue;
    let entry = conflict.change.id;
    for _ in 0..2 {
        fixture.issue_service.put_back_as(TRACKABLE, issue, entry, MODERATOR, PutBack::Append).await.unwrap();
    }
    settle(&fixture).await;
    assert_eq!(fixture.only().await.description, format!("{long}\n\nMe too"));
}

#[tokio::test]
async fn a_cut_copy_replaces_its_original_only_on_request() {
    let (fixture, long) = with_addition_at_the_cut().await;
    let conflict = only_conflict(&fixture).await;
    let issue = conflict.change.issue;
    let entry = conflict.change.id;
    let service = &fixture.issue_service;
    let refusal = service.put_back(TRACKABLE, issue, entry, MODERATOR).await;
    assert!(
        matches!(refusal, Err(Error::Conflict(cause)) if cause.contains("has 303. Replacing it loses everything from"))
    );
    assert_eq!(fixture.only().await.description, long);

    let replaced = service.put_back_as(TRACKABLE, issue, entry, MODERATOR, PutBack::Overwrite).await.unwrap();
    assert_eq!(replaced.description, conflict.before.as_text());
}

#[tokio::test]
async fn a_conflict_is_listed_until_it_is_closed_and_is_not_raised_again() {
    let fixture = mirror().await;
    fixture.at(FLOW, |site| site.create("sam", "Report"));
    describe(&fixture, FLOW, "Original");
    fixture.sync(FLOW).await;
    settle(&fixture).await;
    describe(&fixture, PLAIN, "sam wrote:\n\nRewritten");
    let service = &fixture.issue_service;
    for _ in 0..2 {
        add_again(&fixture, PLAIN).await;
    }
    let conflict = only_conflict(&fixture).await;
    assert_eq!(service.issues_in_conflict(TRACKABLE, "", Serial::default(), 10).await.unwrap().len(), 1);
    assert_eq!(service.status(&fixture.projects[FLOW]).await.unwrap().issues_in_conflict, 1);

    service.close_conflict(TRACKABLE, conflict.change.issue, conflict.change.id).await.unwrap();
    add_again(&fixture, PLAIN).await;
    assert!(service.issues_in_conflict(TRACKABLE, "", Serial::default(), 10).await.unwrap().is_empty());
    assert_eq!(service.status(&fixture.projects[FLOW]).await.unwrap().issues_in_conflict, 0);
}

#[tokio::test]
async fn the_reason_names_the_project_that_wins_whichever_is_read_first() {
    for order in [[FLOW, PLAIN], [PLAIN, FLOW]] {
        let fixture = mirror().await;
        fixture.imported(FLOW, "Old").await;
        settle(&fixture).await;
        for (side, title) in [(FLOW, "Primary"), (PLAIN, "Other")] {
            fixture.at(side, |site| {
                let id = site.only().issue.id;
                site.set_title(&id, title);
            });
        }
        for side in order {
            fixture.sync(side).await;
        }
        assert!(only_conflict(&fixture).await.reason.unwrap().ends_with("the project flow wins"));
    }
}

#[tokio::test]
async fn the_copy_of_a_comment_that_was_put_back_is_found_again() {
    for is_edited in [false, true] {
        let fixture = mirror().await;
        let (remote, id) = fixture.imported(FLOW, "Talk").await;
        let comment = fixture.at(FLOW, |site| site.comment(&remote, "sam", "Hello").id.clone());
        fixture.sync(FLOW).await;
        fixture.sync(PLAIN).await;
        fixture.at(FLOW, |site| site.delete_comment(&remote, &comment));
        fixture.sync_fully(FLOW).await;
        fixture.sync(PLAIN).await;

        fixture.clock.advance(Span::minutes(10));
        fixture.at(PLAIN, |site| site.time = fixture.clock.now().as_millis());
        let timeline = fixture.timeline(id).await;
        let deletion = timeline.iter().rfind(|entry| entry.before.as_text() == "Hello").unwrap();
        fixture.issue_service.put_back(TRACKABLE, id, deletion.change.id, MODERATOR).await.unwrap();
        settle(&fixture).await;
        let writes = fixture.at(PLAIN, |site| {
            let thread = site.only();
            if is_edited {
                site.edit_comment(&thread.issue.id, &thread.comments[0].id, "sam wrote:\n\nGoodbye");
            }
            site.writes
        });

        add_again(&fixture, PLAIN).await;
        settle(&fixture).await;
        assert_eq!(fixture.bodies(id).await, ["Hello"]);
        assert_eq!(fixture.at(PLAIN, |site| site.writes), writes);
    }
}
