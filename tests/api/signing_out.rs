//! "Sign out" leaves nothing behind, whatever was signed in to before in that browser.

use crate::support::*;

/// Signs in to the app `web`, and returns its tokens.
async fn sign_in_to_app(server: &Server, browser: &mut Browser<'_>, fields: &[(&str, &str)]) -> Value {
    let page = browser.open(&authorize_url("&prompt=login")).await;
    let back = browser.submit(&page, fields).await;
    server.redeem(&back.redirected("code").expect(&back.text)).await.ok()
}

async fn sign_in_at_roster(server: &Server, browser: &mut Browser<'_>) -> Value {
    let mut page = browser.open(&authorize_url("&prompt=login")).await;
    page.text = page.text.replacen("name=\"instance\" value=\"password\"", "name=\"instance\" value=\"corp\"", 1);
    let back = browser.submit(&page, &[("who", "sam"), ("pin", "1234")]).await;
    server.redeem(&back.redirected("code").expect(&back.text)).await.ok()
}

async fn sign_out(browser: &mut Browser<'_>) {
    let question = browser.open("/oauth/logout").await;
    assert!(browser.submit(&question, &[]).await.text.contains("You are signed out"));
}

async fn assert_nothing_is_left(server: &Server, user: &str, tokens: &Value) {
    server.refresh(tokens).await.fails(400, "invalid_grant");
    assert!(!server.is_active(text(&tokens["access_token"])).await);
    assert_eq!(server.admin("GET", &format!("/users/{user}/sessions")).await.ok()["items"], json!([]));
}

#[tokio::test]
async fn a_second_sign_in_by_another_method_keeps_the_first_ones_apps_until_the_sign_out() {
    let server = Server::with_roster(&roster("sam = []", "")).await;
    let mut browser = Browser::new(&server);
    let first = sign_in_to_app(&server, &mut browser, &[("username", "sam"), ("password", PASSWORD)]).await;

    let second = sign_in_at_roster(&server, &mut browser).await;
    let third = sign_in_to_app(&server, &mut browser, &[("username", "sam"), ("password", PASSWORD)]).await;
    let first = server.refresh(&first).await.ok();

    sign_out(&mut browser).await;
    assert_nothing_is_left(&server, "sam", &first).await;
    assert_nothing_is_left(&server, "sam", &second).await;
    assert_nothing_is_left(&server, "sam", &third).await;
}

#[tokio::test]
async fn the_first_sign_ins_tokens_still_end_with_the_instance_that_they_came_of() {
    let server = Server::with_roster(&roster("sam = []", "")).await;
    let mut browser = Browser::new(&server);
    let first = sign_in_at_roster(&server, &mut browser).await;
    let second = sign_in_to_app(&server, &mut browser, &[("username", "sam"), ("password", PASSWORD)]).await;

    server.admin("POST", "/strategies/corp/revoke-sessions").await.ok();
    server.refresh(&first).await.fails(400, "invalid_grant");
    server.refresh(&second).await.ok();
}

#[tokio::test]
async fn a_sign_in_as_another_user_ends_the_session_that_it_replaces() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let sams = sign_in_to_app(&server, &mut browser, &[("username", "sam"), ("password", PASSWORD)]).await;
    let adas = sign_in_to_app(&server, &mut browser, &[("username", "ada"), ("password", PASSWORD)]).await;
    assert_nothing_is_left(&server, "sam", &sams).await;

    sign_out(&mut browser).await;
    assert_nothing_is_left(&server, "ada", &adas).await;
}

#[tokio::test]
async fn a_first_party_sign_in_ends_the_session_whose_cookie_it_overwrites() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let login = |name: &str| server.post("/v1/auth/login").json(json!({ "username": name, "password": PASSWORD }));
    let first = browser.send(login("sam")).await.ok();
    let second = browser.send(login("ada")).await.ok();

    assert!(!server.is_active(text(&first["access_token"])).await);
    assert!(server.is_active(text(&second["access_token"])).await);
}

#[tokio::test]
async fn opening_the_sign_out_page_asks_and_ends_no_session() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let tokens = sign_in_to_app(&server, &mut browser, &[("username", "sam"), ("password", PASSWORD)]).await;

    let question = browser.open("/signout").await;
    assert!(question.text.contains("Sign out?"), "{question:?}");
    assert!(question.headers.get("set-cookie").is_none());
    assert!(server.is_active(text(&tokens["access_token"])).await);

    assert!(browser.submit(&question, &[]).await.text.contains("You are signed out"));
    assert_nothing_is_left(&server, "sam", &tokens).await;
    assert!(browser.open("/signout").await.text.contains("You are signed out"));
}
