//! The account page offers only what can be done, and says each thing once.

use super::html::{PageForm, notice};
use crate::support::*;

const TOTP: &str = "[[strategies]]\nid = 'totp'\nplugin = 'totp'\nname = 'Authenticator app'\n";

#[tokio::test]
async fn a_confirmed_address_is_marked_and_gets_no_code_until_it_is_changed() {
    let server = Server::start("");
    let kim = json!({ "id": "kim", "username": "kim", "email": "kim@example.org", "password": PASSWORD });
    server.admin("POST", "/users").json(kim).await.ok();
    let mut browser = Browser::new(&server);
    let unconfirmed = browser.sign_in("/account", "kim").await;
    assert!(!unconfirmed.text.contains("Address confirmed"));

    let asked = browser.send(PageForm::of(&unconfirmed, "email").request(&server)).await;
    let code = server.mailed("kim@example.org", "code is").await;
    let page = browser.send(PageForm::of(&asked, "confirm-email").with("code", &code).request(&server)).await;
    assert!(page.text.contains("Address confirmed"), "{}", page.text);
    assert!(PageForm::find(&page, "email").is_none());

    let stale = browser.send(PageForm::of(&asked, "email").request(&server)).await;
    assert_eq!(notice(&stale), "Your address is confirmed.");
    assert!(PageForm::find(&stale, "confirm-email").is_none());

    let changed = browser.send(PageForm::of(&page, "profile").with("email", "new@example.org").request(&server)).await;
    assert!(changed.text.contains("We have sent a code to new@example.org."));
}

#[tokio::test]
async fn the_only_way_to_sign_in_has_no_button_to_remove_it() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let page = browser.sign_in("/account", "sam").await;
    assert!(page.text.contains("Ways to sign in") && PageForm::find(&page, "unlink").is_none(), "{}", page.text);

    server.configure(&OtherIssuer::new().instance(""));
    server.admin("POST", "/users/sam/identities").json(json!({ "instance": "ci", "subject": "sam" })).await.ok();
    let page = browser.open("/account").await;
    assert_eq!(page.text.matches("value=\"unlink\"").count(), 2, "{}", page.text);
}

#[tokio::test]
async fn an_app_shows_its_name_and_date_once_and_is_no_other_way_to_sign_in() {
    let server = Server::start(TOTP);
    let codes = enrol_totp(&server, &server.token_of("sam", "login").await).await;
    let mut browser = Browser::new(&server);
    let second_step = browser.sign_in("/signin", "sam").await;
    browser.submit(&second_step, &[("code", codes[0].as_str())]).await;

    let page = browser.open("/account").await;
    assert_eq!(page.text.matches("Added ").count(), 2, "one for the password, one for the app");
    assert_eq!(page.text.matches(">Authenticator app<").count(), 1);
    let (shown, folded) = page.text.split_once("<details>").unwrap();
    assert!(!shown.contains("name=\"label\"") && folded.contains("name=\"label\""));

    assert_eq!(page.text.matches("value=\"unlink\"").count(), 1);
    assert_eq!(PageForm::of(&page, "unlink").get("!object"), Some("Authenticator app"));
}
