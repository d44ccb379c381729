//! The "Test" button in a provider's form, and the secrets that the form carries meanwhile.

use super::html::{PageForm, notice};
use crate::support::*;

const PAGE: &str = "/console/instances/hub";
const SECRET: &str = "config.client_secret";

/// A server with the provider `hub`, which has this secret stored.
async fn server_with_hub(secret: &str) -> Server {
    let url = format!("http://{}", token_endpoint().await);
    let server = Server::start("");
    let config = json!({ "url": url, "client_id": "app", "client_secret": secret });
    server.admin("POST", "/strategies").json(json!({ "id": "hub", "plugin": "github", "config": config })).await.ok();
    server
}

/// Tests the form with a new name and the right secret.
async fn test_an_edit(server: &Server, browser: &mut Browser<'_>) -> Reply {
    let page = browser.sign_in(PAGE, "ada").await;
    let form = PageForm::of(&page, "test").with("name", "Edited").with(SECRET, PROVIDER_SECRET);
    let tested = browser.send(form.request(server)).await;
    assert!(tested.text.contains("The test passed"), "{}", tested.text);
    assert!(!tested.text.contains(PROVIDER_SECRET));
    tested
}

async fn stored_hub(server: &Server) -> Value {
    server.admin("GET", "/strategies/hub").await.ok()
}

#[tokio::test]
async fn what_is_on_screen_is_tested_and_then_saved_with_its_secret() {
    let server = server_with_hub("mistyped").await;
    let mut browser = Browser::new(&server);
    let tested = test_an_edit(&server, &mut browser).await;
    assert_eq!(stored_hub(&server).await["name"], Value::Null);

    assert_eq!(notice(&browser.send(PageForm::of(&tested, "save").request(&server)).await), "Saved.");
    assert_eq!(stored_hub(&server).await["name"], "Edited");
    assert_eq!(server.admin("POST", "/strategies/hub/test").await.ok()["passed"], true);
}

#[tokio::test]
async fn a_test_does_not_ask_what_saving_asks() {
    let server = server_with_hub(PROVIDER_SECRET).await;
    let mut browser = Browser::new(&server);
    let disabling = PageForm::of(&browser.sign_in(PAGE, "ada").await, "test").without("enabled");

    let tested = browser.send(disabling.request(&server)).await;
    assert!(tested.text.contains("The test passed") && !tested.text.contains("Yes, save"), "{}", tested.text);
    let asked = browser.send(PageForm::of(&tested, "save").request(&server)).await;
    assert!(asked.text.contains("Yes, save"), "{}", asked.text);
    assert_eq!(stored_hub(&server).await["enabled"], true);
}

#[tokio::test]
async fn a_test_takes_no_stored_secret_to_a_typed_address() {
    let elsewhere = format!("http://{}", token_endpoint().await);
    let server = server_with_hub(PROVIDER_SECRET).await;
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&browser.sign_in(PAGE, "ada").await, "test").with("config.url", &elsewhere);
    browser.send(form.request(&server)).await.fails_saying(400, "must be entered again");
}

#[tokio::test]
async fn a_carried_secret_is_of_no_use_in_another_session_or_an_hour_later() {
    let server = server_with_hub("mistyped").await;
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&test_an_edit(&server, &mut browser).await, "save");

    let mut other = Browser::new(&server);
    let copied = PageForm::of(&other.sign_in(PAGE, "ada").await, "test").with("!kept", form.get("!kept").unwrap());
    other.send(copied.request(&server)).await.fails_saying(409, "have expired");

    server.advance(Span::hours(1));
    let refused = browser.send(form.request(&server)).await;
    refused.fails_saying(409, "have expired");
    assert_eq!(PageForm::of(&refused, "save").get("name"), Some("Edited"));
    assert_eq!(stored_hub(&server).await["name"], Value::Null);
}

#[tokio::test]
async fn a_carried_secret_stays_out_of_a_draft_and_is_asked_for_again() {
    let server = server_with_hub("mistyped").await;
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&test_an_edit(&server, &mut browser).await, "save");
    assert!(form.get("!kept").is_some());
    server.admin("DELETE", "/users/ada/sessions").await.ok();

    let draft = PageForm::of(&browser.send(form.request(&server)).await, "save");
    assert_eq!(draft.get("!kept"), None);
    let sign_in = browser.send(draft.request(&server)).await;
    let resumed = browser.submit(&sign_in, &[("username", "ada"), ("password", PASSWORD)]).await;
    assert_eq!(PageForm::of(&resumed, "save").get("name"), Some("Edited"));
    assert!(resumed.text.contains("If you typed one, type it again."), "{}", resumed.text);
}

#[tokio::test]
async fn a_declared_provider_is_tested_as_it_is_stored() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let button = PageForm::of(&browser.sign_in("/console/instances/password", "ada").await, "test");
    assert_eq!(button.get("!version"), None);
    let tested = browser.send(button.request(&server)).await;
    assert!(tested.text.contains("The test passed"), "{}", tested.text);
}
