//! The account page's forms, and signing out.

use super::html::{PageForm, heading, notice};
use crate::support::*;

async fn user(server: &Server, id: &str) -> Value {
    server.admin("GET", &format!("/users/{id}")).await.ok()
}

/// Asks for a new address after `sessions.recent`, and returns the sign-in page that this leads to.
async fn change_address_late(server: &Server, browser: &mut Browser<'_>) -> Reply {
    let page = browser.sign_in("/account", "sam").await;
    server.advance(Span::minutes(11));
    let form = PageForm::of(&page, "profile").with("display_name", "Sam").with("email", "new@example.org");
    let reason = browser.send(form.request(server)).await;
    assert!(reason.text.contains("this change needs a recent sign-in"), "{}", reason.text);
    browser.send(PageForm::of(&reason, "profile").request(server)).await
}

/// Where a redirect to the sign-in is to return.
fn link_to_kept_change(kept: &Reply) -> String {
    let (_, query) = kept.header("location").split_once('?').unwrap();
    let (_, link) = form_urlencoded::parse(query.as_bytes()).find(|(name, _)| name == "return_to").unwrap();
    link.into_owned()
}

#[tokio::test]
async fn a_delicate_change_goes_on_after_the_sign_in_and_not_by_a_get() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let sign_in = change_address_late(&server, &mut browser).await;

    let resumed = browser.submit(&sign_in, &[("username", "sam"), ("password", PASSWORD)]).await;
    assert!(resumed.text.contains("data-sends-itself"));
    assert_eq!(user(&server, "sam").await["display_name"], Value::Null);

    let page = browser.send(PageForm::of(&resumed, "profile").request(&server)).await;
    assert!(page.text.contains("We have sent a code to new@example.org."));
    assert_eq!(user(&server, "sam").await["display_name"], "Sam");
}

#[tokio::test]
async fn a_kept_change_does_not_go_on_for_another_user() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let sign_in = change_address_late(&server, &mut browser).await;

    let page = browser.submit(&sign_in, &[("username", "ada"), ("password", PASSWORD)]).await;
    assert!(page.text.contains("begun with another account") && !page.text.contains("new@example.org"));
}

#[tokio::test]
async fn a_link_to_a_kept_change_does_nothing_in_another_browser() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&browser.sign_in("/account", "sam").await, "profile").with("display_name", "Planted");

    let link = link_to_kept_change(&form.with("!sign-in", "true").request(&server).await);
    assert!(link.contains("resume="));
    let page = browser.open(&link).await;
    assert_eq!(heading(&page), "Nothing was changed");
}

#[tokio::test]
async fn only_a_users_ten_newest_changes_are_kept() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let sign_in = change_address_late(&server, &mut browser).await;

    let elsewhere = Browser::new(&server).sign_in("/account", "sam").await;
    let form = PageForm::of(&elsewhere, "profile").with("!sign-in", "true");
    for _ in 0..10 {
        server.advance(Span::secs(1));
        assert!(link_to_kept_change(&form.request(&server).await).contains("resume="));
    }

    let page = browser.submit(&sign_in, &[("username", "sam"), ("password", PASSWORD)]).await;
    assert_eq!(heading(&page), "Nothing was changed");
}

#[tokio::test]
async fn a_pending_address_shows_until_it_is_cancelled() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let page = browser.sign_in("/account", "sam").await;
    browser.send(PageForm::of(&page, "profile").with("email", "new@example.org").request(&server)).await;
    let code = server.mailed("new@example.org", "code is").await;

    let page = browser.open("/account").await;
    let cancelled = browser.send(PageForm::of(&page, "cancel-email").request(&server)).await;
    assert_eq!(notice(&cancelled), "Your address stays as it was.");
    assert!(PageForm::find(&cancelled, "confirm-email").is_none());

    let confirm = PageForm::of(&page, "confirm-email").with("code", &code);
    browser.send(confirm.request(&server)).await.fails_saying(400, "no longer valid");
}

#[tokio::test]
async fn a_refused_form_can_be_sent_again_and_other_values_are_a_new_submission() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&browser.sign_in("/account", "sam").await, "profile").with("username", "kim");
    server.admin("POST", "/users").json(json!({ "id": "kim", "username": "kim" })).await.ok();
    browser.send(form.request(&server)).await.fails_saying(409, "taken");

    server.admin("DELETE", "/users/kim").await.ok();
    assert_eq!(notice(&browser.send(form.request(&server)).await), "Saved.");
    browser.send(form.with("username", "sammy").request(&server)).await;
    assert_eq!(user(&server, "sam").await["username"], "sammy");
}

#[tokio::test]
async fn forms_work_after_another_tab_has_renewed_the_cookie() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let first_tab = browser.sign_in("/account", "sam").await;
    let consent = browser.open(&authorize_url("&prompt=consent")).await;
    assert!(!browser.submit(&consent, &[]).await.cookie("_session").is_empty());

    let form = PageForm::of(&first_tab, "profile").with("display_name", "Sam");
    assert_eq!(notice(&browser.send(form.request(&server)).await), "Saved.");
    for _ in 0..2 {
        assert_eq!(heading(&browser.submit(&first_tab, &[]).await), "You are signed out");
    }
    assert_eq!(server.admin("GET", "/users/sam/sessions").await.ok()["items"], json!([]));
}

#[tokio::test]
async fn a_form_of_another_user_or_with_an_altered_token_changes_nothing() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let own = PageForm::of(&browser.sign_in("/account", "ada").await, "profile").with("display_name", "Changed");
    let sams = PageForm::of(&Browser::new(&server).sign_in("/account", "sam").await, "profile");
    let token = sams.get("form_token").unwrap();

    let page = browser.send(own.clone().with("form_token", token).request(&server)).await;
    assert_eq!(heading(&page), "Sign in to go on");
    let altered = own.with("form_token", &token.replace(".sam", ".ada"));
    browser.send(altered.request(&server)).await.fails_saying(403, "out of date");
    assert_eq!(user(&server, "ada").await["display_name"], Value::Null);
}
