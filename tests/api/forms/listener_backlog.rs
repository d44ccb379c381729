//! The buttons on the page of a listener's backlog.

use super::html::{PageForm, notice};
use crate::support::receiver::{Answer, Receiver};
use crate::support::*;

const PAGE: &str = "/console/listeners/crm/backlog";

#[tokio::test]
async fn an_admin_finds_a_held_queue_on_the_overview_and_retries_skips_and_replays() {
    let receiver = Receiver::start(Answer::Fail).await;
    let server = Server::start(&receiver.listener("crm", "role.created"));
    for id in ["a", "b"] {
        server.admin("POST", "/roles").json(json!({ "id": id })).await.ok();
    }
    let mut browser = Browser::new(&server);
    browser.sign_in(PAGE, "ada").await;
    server.run_job(Job::Listeners).await;

    for _ in 0..2 {
        let retry = PageForm::of(&browser.open(PAGE).await, "retry");
        browser.send(retry.request(&server)).await;
        server.run_job(Job::Listeners).await;
    }
    assert_eq!(receiver.roles(), ["a", "a", "a"]);
    let overview = browser.open("/console").await;
    assert!(overview.text.contains("An event holds the queue of the listener crm"), "{}", overview.text);
    assert!(!overview.text.contains("The listener crm is failing"), "{}", overview.text);
    let listener = server.admin("GET", "/listeners/crm").await.ok();
    assert!(text(&listener["fault"]["cause"]).contains("500"), "{listener}");

    let skip = PageForm::of(&browser.open(PAGE).await, "skip");
    assert_eq!(notice(&browser.send(skip.request(&server)).await), "The event is skipped.");
    receiver.answer(Answer::Accept);
    server.run_job(Job::Listeners).await;

    let mistyped = PageForm::of(&browser.open(PAGE).await, "replay").with("since", "yesterday");
    let refused = browser.send(mistyped.request(&server)).await;
    assert!(refused.text.contains("must be a time"), "{}", refused.text);
    let replay = PageForm::of(&refused, "replay");
    assert_eq!(replay.get("since"), Some("yesterday"));

    browser.send(replay.with("since", "2020-01-31T12:00").request(&server)).await;
    server.run_job(Job::Listeners).await;
    assert_eq!(receiver.roles(), ["a", "a", "a", "b", "a", "b"]);
}
