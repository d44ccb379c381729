//! What a session, and each grant in it, is still worth after things have changed.

use crate::support::*;

const TOTP: &str = "[[strategies]]\nid = 'totp'\nplugin = 'totp'\n";

async fn tokens_in(browser: &mut Browser<'_>, server: &Server, url: &str) -> Value {
    server.redeem(&browser.sign_in(url, "sam").await.redirected("code").unwrap()).await.ok()
}

#[tokio::test]
async fn a_role_that_requires_a_second_factor_is_not_gained_by_a_session_without_one() {
    let server = Server::start(&format!("{TOTP}[[roles]]\nid = 'guarded'\nrequire_second_factor = true"));
    let mut browser = Browser::new(&server);
    let tokens = tokens_in(&mut browser, &server, &authorize_url("")).await;
    assert!(server.is_active(text(&tokens["refresh_token"])).await);
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["guarded"] })).await.ok();

    assert!(!server.is_active(text(&tokens["access_token"])).await);
    assert!(!server.is_active(text(&tokens["refresh_token"])).await);
    server.refresh(&tokens).await.fails(400, "invalid_grant");
    assert!(browser.open("/account").await.text.contains("name=\"attempt\""));
}

#[tokio::test]
async fn an_admins_session_from_before_their_second_factor_manages_nothing() {
    let server = Server::start(TOTP);
    let older = server.token_of("ada", "admin").await;
    let mut browser = Browser::new(&server);
    assert!(browser.sign_in("/console", "ada").await.text.contains("Overview"));
    enrol_totp(&server, &server.token_of("ada", "login").await).await;

    server.get("/v1/admin/users").bearer(&older).await.fails(403, "recent_sign_in_required");
    assert!(browser.open("/console").await.text.contains("name=\"code\""));
}

#[tokio::test]
async fn signing_in_again_does_not_make_older_tokens_recent() {
    let server = Server::start(TOTP);
    let mut browser = Browser::new(&server);
    let url = authorize_url("").replace("openid", "openid+login");
    let old = tokens_in(&mut browser, &server, &url).await;
    server.advance(Span::minutes(11));
    let fresh = tokens_in(&mut browser, &server, &format!("{url}&prompt=login")).await;
    assert_eq!(claims(&fresh["id_token"])["sid"], claims(&old["id_token"])["sid"]);

    let new = server.refresh(&old).await.ok();
    assert_eq!(claims(&new["id_token"])["auth_time"], claims(&old["id_token"])["auth_time"]);
    let enrol = server.post("/v1/auth/identities").bearer(text(&new["access_token"]));
    enrol.json(json!({ "instance": "totp" })).await.fails(403, "recent_sign_in_required");
}

#[tokio::test]
async fn a_new_password_ends_the_single_sign_on_session_in_which_it_was_chosen() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let stolen = tokens_in(&mut browser, &server, &authorize_url("").replace("openid", "openid+login")).await;
    let change = json!({ "current_password": PASSWORD, "new_password": "quiet violet harbour 3" });
    server.post("/v1/auth/change-password").bearer(text(&stolen["access_token"])).json(change).await.ok();

    server.refresh(&stolen).await.fails(400, "invalid_grant");
    assert_eq!(browser.open(&authorize_url("&prompt=none")).await.redirected("error").unwrap(), "login_required");
}

#[tokio::test]
async fn an_id_token_whose_key_is_gone_still_leads_to_a_logout() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let tokens = tokens_in(&mut browser, &server, &authorize_url("")).await;
    let key = jsonwebtoken::decode_header(text(&tokens["id_token"])).unwrap().kid.unwrap();
    server.admin("DELETE", &format!("/keys/{key}")).await.ok();

    let url = format!("/oauth/logout?id_token_hint={}", text(&tokens["id_token"]));
    server.get(&url).await.fails_saying(400, "id_token_hint");
    let page = browser.open(&url).await;
    assert!(page.text.contains("Sign out?"));
    browser.submit(&page, &[]).await;
    server.refresh(&tokens).await.fails(400, "invalid_grant");
}
