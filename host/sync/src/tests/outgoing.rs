use mortise_model::sync::{EntryKind, FieldValue, IntentState, Outgoing, RunOutcome, Serial};
use mortise_sandbox::contract::Error;
use serde_json::json;

use super::site::{Mishap, TEXT_LIMIT, choices};
use super::world::{FLOW, PLAIN, TRACKABLE, World, event};
use crate::{Resolution, RunOptions};

#[tokio::test]
async fn only_what_is_switched_on_goes_out_and_only_its_last_value() {
    let mut world = World::new().await;
    world.projects[PLAIN].outgoing.clear();
    let (_, id) = world.imported(PLAIN, "Old").await;
    world.create(json!({ "title": "Local" })).await;
    for title in ["One", "Two", "Three"] {
        world.change(id, json!({ "title": title, "state": "closed" })).await;
    }
    assert_eq!(world.sync(PLAIN).await.sent, 0);

    world.projects[PLAIN].outgoing = [Outgoing::Titles].into();
    assert_eq!(world.sync(PLAIN).await.sent, 1);
    assert_eq!(world.at(PLAIN, |site| site.only().get("title") + " " + &site.only().get("status")), "Three open");
}

#[tokio::test]
async fn a_plan_over_the_threshold_waits_for_the_approval_of_what_was_seen() {
    let mut world = World::new().await;
    world.projects[PLAIN].threshold = 2;
    for title in ["One", "Two", "Three"] {
        world.create(json!({ "title": title })).await;
    }
    assert_eq!(world.sync(PLAIN).await.outcome, RunOutcome::Held);
    let seen = world.desk.held_plan("plain").await.unwrap();
    assert_eq!((seen.total, seen.writes[0].action.as_str()), (3, "create issue"));

    world.create(json!({ "title": "Four" })).await;
    world.sync(PLAIN).await;
    assert!(world.desk.approve_plan(&world.projects[PLAIN], seen.id, event()).await.is_err());
    assert_eq!(world.at(PLAIN, |site| site.writes), 0);

    let seen = world.desk.held_plan("plain").await.unwrap();
    world.desk.approve_plan(&world.projects[PLAIN], seen.id, event()).await.unwrap();
    world.at(PLAIN, |site| site.next_writes = [None, Some(Mishap::Fails(Error::RetryAfter(5)))].into());
    assert_eq!(world.run(PLAIN, RunOptions::default()).await.outcome, RunOutcome::Paused);
    assert_eq!(world.sync(PLAIN).await.sent, 3);
}

#[tokio::test]
async fn a_dry_run_stores_and_sends_nothing() {
    let world = World::new().await;
    world.create(json!({ "title": "Local" })).await;
    world.at(PLAIN, |site| site.create("sam", "Remote"));
    let run = world.run(PLAIN, RunOptions { dry_run: true, full: false }).await;
    assert_eq!((run.imported, run.plan.unwrap().total), (1, 1));
    assert_eq!((world.issues().await.len(), world.at(PLAIN, |site| site.writes)), (1, 0));
    assert_eq!(world.sync(PLAIN).await.imported, 1);
}

#[tokio::test]
async fn an_issue_that_cannot_be_created_says_why() {
    let mut world = World::new().await;
    world.projects[FLOW].default_type = None;
    let id = world.create(json!({ "state": "parked" })).await;
    for (why, mend) in [
        ("its title is empty", json!({ "title": "Now named" })),
        ("it has no type", json!({ "type": "Bug" })),
        ("its state \"parked\" is not mapped", json!({ "state": "closed" })),
    ] {
        assert_eq!(world.sync(FLOW).await.sent, 0);
        assert!(world.only().await.problems[0].reason.contains(why), "{why}");
        world.change(id, mend).await;
    }
    world.sync(FLOW).await;
    assert!(world.only().await.problems.is_empty());
    assert_eq!(world.at(FLOW, |site| site.only().get("type") + " " + &site.only().get("status")), "Bug Done");
}

#[tokio::test]
async fn a_refused_transition_is_taken_back_with_its_reason_and_not_tried_again() {
    let world = World::new().await;
    let (remote, id) = world.imported(FLOW, "Stuck").await;
    world.at(FLOW, |site| site.forbidden.insert((remote, "Done".to_owned())));
    world.change(id, json!({ "state": "closed", "title": "Renamed" })).await;
    assert_eq!(world.sync(FLOW).await.refused, 1);
    assert_eq!(world.sync(FLOW).await.planned, 0);

    assert_eq!(world.only().await.state, "open");
    assert_eq!(world.at(FLOW, |site| site.only().get("title")), "Renamed");
    let refusal = world.timeline(id).await.pop().unwrap();
    assert_eq!((refusal.change.kind, refusal.before), (EntryKind::Refused, FieldValue::text("closed")));
    assert_eq!(refusal.reason.as_deref(), Some("the workflow has no such transition"));
}

#[tokio::test]
async fn cut_text_and_changed_labels_do_not_come_back_as_edits() {
    let mut world = World::new().await;
    let note = json!({ "remote": "f2", "type": "text", "character_limit": 8, "newlines": false });
    world.projects[FLOW].fields = serde_json::from_value(json!({ "note": note })).unwrap();
    let (remote, id) = world.imported(FLOW, "Wordy").await;
    let long = "word ".repeat(TEXT_LIMIT);
    let change = json!({ "description": long, "labels": ["needs review"], "fields": { "note": "one\ntwo three" } });
    world.change(id, change).await;
    world.sync(FLOW).await;
    world.at(FLOW, |site| site.set(&remote, "labels", choices(&["needs_review", "ui"])));
    assert_eq!(world.sync_fully(FLOW).await.sent, 0);

    let (issue, thread) = (world.only().await, world.at(FLOW, |site| site.only()));
    assert_eq!((issue.description, &issue.fields["note"]), (long, &FieldValue::text("one\ntwo three")));
    assert_eq!(Vec::from_iter(issue.labels), ["needs review", "ui"]);
    assert_eq!(thread.get("f2"), "one two…");
    assert!(thread.get("description").ends_with('…'));
}

#[tokio::test]
async fn a_new_component_is_created_first() {
    let world = World::new().await;
    let (_, id) = world.imported(FLOW, "Modular").await;
    world.change(id, json!({ "components": ["Checkout"] })).await;
    assert_eq!(world.sync(FLOW).await.sent, 2);
    assert_eq!(world.at(FLOW, |site| site.only().get("components")), "Checkout");
}

#[tokio::test]
async fn a_rate_limit_after_a_creation_does_not_repeat_it() {
    let world = World::new().await;
    world.create(json!({ "title": "Once" })).await;
    world.at(FLOW, |site| site.next_reads = [None, Some(Mishap::Fails(Error::RetryAfter(5)))].into());
    assert_eq!(world.run(FLOW, RunOptions::default()).await.outcome, RunOutcome::Paused);
    world.sync(FLOW).await;
    assert_eq!((world.only().await.links.len(), world.at(FLOW, |site| site.writes)), (1, 1));
}

#[tokio::test]
async fn a_write_that_cannot_be_settled_is_held_and_its_result_is_not_imported() {
    let world = World::new().await;
    world.create(json!({ "title": "Unclear" })).await;
    world.at(PLAIN, |site| {
        (site.drops_markers, site.next_writes) = (true, [Some(Mishap::LosesReply)].into());
        site.next_finds = [Some(Mishap::Fails(Error::Refused("markers are not kept".to_owned())))].into();
    });
    world.sync(PLAIN).await;
    world.sync_fully(PLAIN).await;
    assert!(world.only().await.links.is_empty());

    let held = world.desk.unsettled("plain", IntentState::Held, "", 10).await.unwrap();
    let resolution = Resolution::Link { remote_id: world.at(PLAIN, |site| site.only().issue.id) };
    world.desk.resolve(&world.projects[PLAIN], &held[0].marker, resolution, event()).await.unwrap();
    world.sync(PLAIN).await;
    let issue = world.only().await;
    assert_eq!((issue.links.len(), issue.problems.len(), world.at(PLAIN, |site| site.writes)), (1, 0, 1));
}

#[tokio::test]
async fn a_marker_under_another_author_does_not_count() {
    let world = World::new().await;
    let (remote, id) = world.imported(PLAIN, "Forged").await;
    world.comment(id, "Ours").await;
    world.at(PLAIN, |site| {
        site.next_writes = [Some(Mishap::Fails(Error::OutcomeUnknown("the request was lost".to_owned())))].into();
        site.next_finds = [Some(Mishap::Fails(Error::Unavailable("down".to_owned())))].into();
    });
    world.sync(PLAIN).await;
    let marker = world.desk.unsettled("plain", IntentState::Open, "", 10).await.unwrap().remove(0).marker;
    world.at(PLAIN, |site| site.comment(&remote, "sam", "Not ours").marker = Some(marker.clone()));
    world.sync(PLAIN).await;
    assert_eq!(world.bodies(id).await, ["Ours", "Not ours"]);

    world.desk.resolve(&world.projects[PLAIN], &marker, Resolution::Retry, event()).await.unwrap();
    world.sync(PLAIN).await;
    assert_eq!(world.at(PLAIN, |site| site.only().bodies()), ["Not ours", "Ada wrote:\n\nOurs"]);
}

#[tokio::test]
async fn a_change_goes_out_under_its_authors_token_or_else_names_them() {
    let world = World::new().await;
    let (_, id) = world.imported(PLAIN, "Talk").await;
    world.comment(id, "Before").await;
    world.sync(PLAIN).await;
    world.connect_ada(PLAIN).await;
    world.comment(id, "After").await;
    world.sync(PLAIN).await;
    world.at(PLAIN, |site| {
        site.next_writes = [Some(Mishap::Fails(Error::CredentialsDead("revoked".to_owned())))].into()
    });
    world.comment(id, "Revoked").await;
    world.sync(PLAIN).await;

    let thread = world.at(PLAIN, |site| site.only());
    assert_eq!(thread.bodies(), ["Ada wrote:\n\nBefore", "After", "Ada wrote:\n\nRevoked"]);
    let authors: Vec<String> = thread.comments.into_iter().map(|comment| comment.created.by.unwrap().id).collect();
    assert_eq!(authors, ["bot", "ada-there", "bot"]);
    assert_eq!(world.bodies(id).await, ["Before", "After", "Revoked"]);
}

#[tokio::test]
async fn an_issue_without_a_description_still_names_its_author() {
    for side in [FLOW, PLAIN] {
        let world = World::new().await;
        let id = world.create(json!({ "title": "Terse" })).await;
        world.sync(side).await;
        assert_eq!(world.at(side, |site| site.only().get("description")), "Ada wrote:");
        for (here, there) in [("More", "Ada wrote:\n\nMore"), ("", "Ada wrote:")] {
            world.change(id, json!({ "description": here })).await;
            world.sync(side).await;
            assert_eq!(world.at(side, |site| site.only().get("description")), there);
        }
        let run = world.sync_fully(side).await;
        assert_eq!((run.changed, run.sent), (0, 0));
        assert_eq!(world.only().await.description, "");
    }
}

#[tokio::test]
async fn a_refused_creation_with_only_a_byline_is_not_sent_again() {
    let world = World::new().await;
    world.create(json!({ "title": "Terse" })).await;
    world.at(PLAIN, |site| site.next_writes = [Some(Mishap::Fails(Error::Refused("no".to_owned())))].into());
    assert_eq!(world.sync(PLAIN).await.refused, 1);
    world.sync_fully(PLAIN).await;
    assert_eq!(world.at(PLAIN, |site| site.writes), 0);
}

#[tokio::test]
async fn erasing_a_user_leaves_their_text_without_a_name() {
    let world = World::new().await;
    world.connect_ada(PLAIN).await;
    let (remote, id) = world.imported(PLAIN, "Talk").await;
    world.comment(id, "Here").await;
    world.at(PLAIN, |site| assert!(!site.comment(&remote, "ada-there", "There").restricted));
    world.sync(PLAIN).await;
    let export = world.desk.export_user(&"ada".into()).await.unwrap();
    assert_eq!((&export["changes"][0]["written"], &export["changes"][1]["written"]), (&json!("There"), &json!("Here")));

    let mut tx = world.desk.store.write(&world.desk.tenant).await.unwrap();
    assert!(tx.delete_user(&"ada".into()).await.unwrap());
    tx.commit().await.unwrap();
    let comments = world.desk.comments((TRACKABLE, id), Serial::default(), 10).await.unwrap();
    let names: Vec<Option<String>> = comments.into_iter().map(|comment| comment.author.name).collect();
    assert_eq!(names, [None, None]);
}

#[tokio::test]
async fn a_persons_token_carries_only_their_own_words() {
    let world = World::new().await;
    world.connect_ada(PLAIN).await;
    let id = world.create(json!({ "title": "Hers" })).await;
    let retitle = serde_json::from_value(json!({ "title": "Not hers" })).unwrap();
    world.desk.change_issue((TRACKABLE, id), "eve", retitle, &Default::default()).await.unwrap();
    let lookalike = format!("{}:ada-there", world.projects[PLAIN].ims);
    world.desk.add_comment((TRACKABLE, id), &lookalike, "Nor this".to_owned()).await.unwrap();
    world.sync(PLAIN).await;

    let thread = world.at(PLAIN, |site| site.only());
    let stamps = [thread.issue.created].into_iter().chain(thread.comments.into_iter().map(|comment| comment.created));
    assert_eq!(stamps.map(|stamp| stamp.by.unwrap().id).collect::<Vec<_>>(), ["bot", "bot"]);
}
