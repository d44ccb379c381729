use super::start_with;
use crate::support::*;

const CONFIG: &str = "trusted_proxies = ['127.0.0.1']\nsessions.remember_device = '30d'\n\
                      [[strategies]]\nid = 'totp'\nplugin = 'totp'\n";
const HOOK: &str = "[[hooks]]\nplugin = 'new-network'";
const HOME: &str = "198.51.100.7";
const ABROAD: &str = "203.0.113.9";

fn login_from(server: &Server, address: &str) -> Request {
    let body = json!({ "username": "sam", "password": PASSWORD, "delivery": "body" });
    server.post("/v1/auth/login").json(body).header("x-forwarded-for", address)
}

#[tokio::test]
async fn the_password_alone_serves_only_on_a_known_network() {
    let server = start_with("new-network", CONFIG);
    login_from(&server, HOME).await.ok();
    server.configure(&format!("{CONFIG}{HOOK}"));
    login_from(&server, HOME).await.ok();

    // A sign-in that is given up does not make the network known.
    for _ in 0..2 {
        let asked = login_from(&server, ABROAD).await.fails(401, "challenge_required");
        assert_eq!(asked["challenge"]["stage"], "enrol");
    }
    server.password_grant("sam", "login").header("x-forwarded-for", ABROAD).await.fails(400, "challenge_required");
    server.oauth("token", &[("grant_type", "client_credentials")]).header("x-forwarded-for", ABROAD).await.ok();
}

#[tokio::test]
async fn a_remembered_device_is_asked_again_on_a_new_network() {
    let server = start_with("new-network", CONFIG);
    let codes = enrol_totp(&server, &server.token_of("sam", "login").await).await;
    server.configure(&format!("{CONFIG}{HOOK}"));

    let mut browser = Browser::new(&server);
    let page = browser.sign_in("/account", "sam").await;
    let account = browser.submit(&page, &[("code", codes[0].as_str()), ("mortise_remember", "true")]).await;
    // The page's first form signs out.
    browser.submit(&account, &[]).await;
    assert!(browser.sign_in(&authorize_url(""), "sam").await.redirected("code").is_some());

    let page = browser.send(server.get(&authorize_url("")).header("x-forwarded-for", ABROAD)).await;
    assert!(page.text.contains("name=\"code\""), "{page:?}");
}
