//! The hook `rules` admits a domain only for a confirmed address.

use crate::support::*;

const HOOK: &str = "[[hooks]]\nplugin = 'rules'\nconfig.allowed_email_domains = ['example.org']\n";

/// With `sam`, of a directory, at an address that nobody has confirmed.
async fn start(email: &str) -> Server {
    let server = Server::with_roster(&roster("sam = []", "")).await;
    server.admin("PATCH", "/users/sam").json(json!({ "email": email, "email_verified": false })).await.ok();
    server.configure(&format!("{}{HOOK}", roster("sam = []", "")));
    server
}

#[tokio::test]
async fn the_pages_mail_a_code_and_go_on_to_the_app() {
    let server = start("sam@example.org").await;
    let mut browser = Browser::new(&server);
    let asked = browser.sign_in(&authorize_url(""), "sam").await;
    assert!(asked.text.contains("We have sent a code to sam@example.org."), "{}", asked.text);

    let code = server.mailed("sam@example.org", "Your code is").await;
    assert!(browser.submit(&asked, &[("code", &code)]).await.redirected("code").is_some());
    assert_eq!(server.admin("GET", "/users/sam").await.ok()["email_verified"], true);
}

#[tokio::test]
async fn the_first_party_api_refuses_until_the_address_is_confirmed() {
    let server = start("sam@example.org").await;
    let refused = server.login_at_roster("sam", "1234").await;
    refused.fails_saying(403, "Verify your email address");
    assert_eq!(refused.code(), Some("access_denied"));

    let mut browser = Browser::new(&server);
    let asked = browser.sign_in(&authorize_url(""), "sam").await;
    let code = server.mailed("sam@example.org", "Your code is").await;
    browser.submit(&asked, &[("code", &code)]).await;
    assert_eq!(server.login_at_roster("sam", "1234").await.ok()["user"]["email_verified"], true);
}

#[tokio::test]
async fn another_domain_is_refused_and_not_asked_for_a_code() {
    let server = start("sam@example.net").await;
    server.login_at_roster("sam", "1234").await.fails_saying(403, "at an allowed domain");
}
