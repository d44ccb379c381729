//! Listeners get their events in order and at least once, and an admin can move their backlog.

use std::sync::Arc;

use mortise_identity::Core;
use mortise_model::{Event, Origin, Subject, TenantId};

use crate::support::receiver::{Answer, Receiver};
use crate::support::*;

const BACKLOG: &str = "/listeners/crm/backlog";

/// A server whose listener `crm` is told of new roles.
async fn listening(answer: Answer) -> (Server, Receiver) {
    let receiver = Receiver::start(answer).await;
    (Server::start(&receiver.listener("crm", "role.created")), receiver)
}

async fn create_roles(server: &Server, ids: &[&str]) {
    for id in ids {
        server.admin("POST", "/roles").json(json!({ "id": id })).await.ok();
    }
}

async fn backlog(server: &Server) -> Value {
    server.admin("GET", BACKLOG).await.ok()
}

async fn act(server: &Server, action: &str, body: Value) -> Reply {
    server.admin("POST", &format!("{BACKLOG}/{action}")).json(body).await
}

async fn deliver_after(server: &Server, span: Span) {
    server.advance(span);
    server.run_job(Job::Listeners).await;
}

async fn wait_for_requests(receiver: &Receiver, count: usize) {
    until("the receiver's requests", async || (receiver.requests().len() >= count).then_some(())).await;
}

#[tokio::test]
async fn a_listener_gets_its_types_from_its_creation_on_in_order_and_across_a_restart() {
    let receiver = Receiver::start(Answer::Accept).await;
    let mut server = Server::start("");
    create_roles(&server, &["earlier"]).await;
    server.configure(&receiver.listener("crm", "role.created"));
    create_roles(&server, &["a", "b"]).await;
    server.admin("PATCH", "/users/sam").json(json!({ "display_name": "Sam" })).await.ok();
    assert_eq!(backlog(&server).await["waiting"], 2);

    server.restart();
    server.run_job(Job::Listeners).await;
    server.run_job(Job::Listeners).await;
    assert_eq!(receiver.roles(), ["a", "b"]);
    assert_eq!(backlog(&server).await["waiting"], 0);
}

#[tokio::test]
async fn a_failing_event_holds_the_queue_and_comes_again_with_its_id_after_growing_pauses() {
    let (server, receiver) = listening(Answer::Fail).await;
    create_roles(&server, &["a", "b"]).await;
    for (seconds, attempts) in [(0, 1), (0, 1), (1, 2), (1, 2), (1, 3)] {
        deliver_after(&server, Span::secs(seconds)).await;
        assert_eq!(receiver.requests().len(), attempts);
    }
    let held = backlog(&server).await;
    assert_eq!(held["failure"]["attempts"], 3);
    assert_eq!(held["failure"]["event"], held["next"][0]["id"]);
    assert!(text(&held["failure"]["cause"]).contains("500"), "{held}");

    receiver.answer(Answer::Accept);
    deliver_after(&server, Span::secs(4)).await;
    assert_eq!(receiver.roles(), ["a", "a", "a", "a", "b"]);
    let requests = receiver.requests();
    assert_eq!(requests[0], requests[3]);
    assert_ne!(requests[3]["id"], requests[4]["id"]);
    assert!(backlog(&server).await["failure"].is_null());
}

#[tokio::test]
async fn a_pause_that_the_receiver_asks_for_is_kept() {
    let (server, receiver) = listening(Answer::Pause).await;
    create_roles(&server, &["a"]).await;
    for (seconds, attempts) in [(0, 1), (119, 1), (1, 2)] {
        deliver_after(&server, Span::secs(seconds)).await;
        assert_eq!(receiver.requests().len(), attempts);
    }
}

#[tokio::test]
async fn only_the_event_that_holds_the_queue_can_be_skipped_and_a_replay_brings_it_back() {
    let (server, receiver) = listening(Answer::Fail).await;
    create_roles(&server, &["a", "b"]).await;
    server.run_job(Job::Listeners).await;
    let waiting = backlog(&server).await["next"].clone();
    let first = &waiting[0]["id"];

    act(&server, "skip", json!({ "event": waiting[1]["id"] })).await.fails_saying(409, "does not hold");
    assert_eq!(act(&server, "skip", json!({ "event": first })).await.ok()["waiting"], 1);
    act(&server, "skip", json!({ "event": first })).await.fails_saying(409, "does not hold");
    receiver.answer(Answer::Accept);
    server.run_job(Job::Listeners).await;
    assert_eq!(receiver.roles(), ["a", "b"]);

    act(&server, "replay", json!({})).await.fails_saying(400, "must be given");
    act(&server, "replay", json!({ "from": 1_000_000 })).await.fails_saying(400, "is after the last");
    assert_eq!(act(&server, "replay", json!({ "from": first })).await.ok()["waiting"], 2);
    server.run_job(Job::Listeners).await;
    assert_eq!(receiver.roles(), ["a", "b", "a", "b"]);
}

#[tokio::test]
async fn a_listener_that_hangs_delays_no_other_and_no_second_node_takes_its_turn() {
    let slow = Receiver::start(Answer::Hang).await;
    let quick = Receiver::start(Answer::Accept).await;
    let server = Server::start(&(slow.listener("crm", "role.created") + &quick.listener("chat", "role.created")));
    let other = server.second_node();
    create_roles(&server, &["a", "b"]).await;

    tokio::join!(server.run_job(Job::Listeners), async {
        wait_for_requests(&slow, 1).await;
        wait_for_requests(&quick, 2).await;
        other.run_job(Job::Listeners).await;
        assert_eq!(slow.roles(), ["a"]);
        slow.answer(Answer::Accept);
    });
    assert_eq!(slow.roles(), ["a", "b"]);
    assert_eq!(quick.roles(), ["a", "b"]);
}

#[tokio::test]
async fn a_user_who_is_erased_during_a_delivery_is_gone_from_the_events_behind_it() {
    let receiver = Receiver::start(Answer::Hang).await;
    let server = Server::start("");
    server.configure(&receiver.listener("crm", "user.updated"));
    server.admin("PATCH", "/users/ada").json(json!({ "display_name": "Ada" })).await.ok();
    server.admin("PATCH", "/users/sam").json(json!({ "display_name": "Samantha" })).await.ok();

    tokio::join!(server.run_job(Job::Listeners), async {
        wait_for_requests(&receiver, 1).await;
        assert_eq!(server.admin("DELETE", "/users/sam").await.status, 204);
        receiver.answer(Answer::Accept);
    });
    let told = receiver.requests()[1].to_string();
    assert!(!told.contains("Samantha") && !told.contains("sam@example.org"), "{told}");
}

#[tokio::test]
async fn erasing_a_user_erases_the_error_about_their_event() {
    let receiver = Receiver::start(Answer::Fail).await;
    let server = Server::start("");
    server.configure(&receiver.listener("crm", "user.updated"));
    server.admin("PATCH", "/users/sam").json(json!({ "display_name": "Samantha" })).await.ok();
    server.run_job(Job::Listeners).await;

    assert_eq!(server.admin("DELETE", "/users/sam").await.status, 204);
    assert_eq!(backlog(&server).await["failure"]["cause"], "The error was erased with its user.");
}

#[tokio::test]
async fn a_listener_is_told_of_another_listeners_changes_but_not_of_its_own() {
    let receiver = Receiver::start(Answer::Accept).await;
    let server = Server::start(&receiver.listener("crm", "user.unlocked"));
    server.run(async |core: Arc<Core>| {
        let tenant = core.existing_tenant(&TenantId::default_tenant()).await.unwrap();
        for scope in ["listener:crm", "listener:chat"] {
            let origin = Origin { actor: Some(Subject::plugin(scope)), ..Origin::server() };
            tenant.record(Event::UserUnlocked.by(origin)).await.unwrap();
        }
    });
    server.run_job(Job::Listeners).await;

    let requests = receiver.requests();
    assert_eq!(requests.len(), 1);
    assert_eq!(requests[0]["data"]["actor"], Subject::plugin("listener:chat").as_str());
}

#[tokio::test]
async fn a_disabled_listener_keeps_its_backlog() {
    let (server, receiver) = listening(Answer::Accept).await;
    let listener = receiver.listener("crm", "role.created");
    server.configure(&format!("{listener}enabled = false"));
    create_roles(&server, &["a"]).await;
    server.run_job(Job::Listeners).await;
    assert!(receiver.requests().is_empty());

    server.configure(&listener);
    server.run_job(Job::Listeners).await;
    assert_eq!(receiver.roles(), ["a"]);
}

#[tokio::test]
async fn a_listener_that_falls_behind_the_retention_loses_the_oldest_and_that_is_recorded() {
    let receiver = Receiver::start(Answer::Fail).await;
    let server = Server::start(&format!("events.retention = '1d'\n{}", receiver.listener("crm", "role.created")));
    create_roles(&server, &["a", "b"]).await;
    server.run_job(Job::Listeners).await;

    server.advance(Span::days(2));
    create_roles(&server, &["c"]).await;
    server.run_job(Job::Purge).await;
    receiver.answer(Answer::Accept);
    server.run_job(Job::Listeners).await;

    assert_eq!(receiver.roles(), ["a", "c"]);
    assert_eq!(backlog(&server).await["lost"], 2);
    let recorded = server.admin("GET", "/events?type=listener.fell_behind").await.ok();
    assert_eq!(recorded["items"][0]["details"], json!({ "listener": "crm", "entries": 2 }));

    let mut browser = Browser::new(&server);
    browser.sign_in("/console", "ada").await;
    let overview = browser.open("/console").await;
    assert!(overview.text.contains("The listener crm fell behind"), "{}", overview.text);
}

#[tokio::test]
async fn the_events_of_a_disabled_tenant_wait() {
    let receiver = Receiver::start(Answer::Accept).await;
    let listener = receiver.listener("crm", "user.unlocked").replace("[[listeners]]", "[[tenants.listeners]]");
    let acme = |enabled: bool| format!("[[tenants]]\nid = 'acme'\nenabled = {enabled}\n{listener}");
    let server = Server::start(&acme(true));
    server.run(async |core: Arc<Core>| {
        let tenant = core.existing_tenant(&TenantId::from("acme")).await.unwrap();
        tenant.record(Event::UserUnlocked.by(Origin::server())).await.unwrap();
    });

    server.configure(&acme(false));
    server.run_job(Job::Listeners).await;
    assert!(receiver.requests().is_empty());

    server.configure(&acme(true));
    server.run_job(Job::Listeners).await;
    assert_eq!(receiver.requests().len(), 1);
}
