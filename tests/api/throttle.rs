//! Rate limits and the lockout.

use crate::support::*;

const RULES: &str = r#"
[[throttle.rules]]
name = "probe"
paths = ["/healthz"]
limit = 2
window = "1h"
message = "Slow down."
overrides = [{ user_agents = ["monitor*"], skip = true }, { addresses = ["198.51.100.0/24"], limit = 3 }]

[[throttle.rules]]
name = "orders"
paths = []
key = "account"
limit = 1
window = "1h"
"#;
const PROXIED: &str = "trusted_proxies = ['127.0.0.0/8']";

/// Counts the successes. Every other request must have met a limit.
async fn admitted(requests: impl IntoIterator<Item = Request>) -> usize {
    let mut admitted = 0;
    for request in requests {
        let reply = request.await;
        if reply.status == 200 {
            admitted += 1;
        } else {
            assert_eq!(reply.status, 429, "{}", reply.text);
        }
    }
    admitted
}

#[tokio::test]
async fn a_refusal_says_when_to_come_back_and_a_made_up_address_does_not_help() {
    let server = Server::start(RULES);
    assert_eq!(server.get("/healthz").await.header("x-ratelimit-remaining"), "1");
    server.get("/healthz").await.ok();
    let refused = server.get("/healthz").header("x-forwarded-for", "203.0.113.9").await;
    assert_eq!([refused.header("x-ratelimit-limit"), refused.header("x-ratelimit-remaining")], ["2", "0"]);
    assert!((3500..=3600).contains(&refused.header("retry-after").parse().unwrap()));
    assert_eq!(refused.fails(429, "too_many_requests")["detail"], "Slow down.");
    server.get("/healthz").header("user-agent", "monitor/1").await.ok();

    server.advance(Span::hours(1));
    server.get("/healthz").await.ok();
}

#[tokio::test]
async fn behind_a_proxy_each_network_has_its_count() {
    let server = Server::start(&format!("{PROXIED}\n{RULES}"));
    let from = |address: String| server.get("/healthz").header("x-forwarded-for", &address);
    assert_eq!(admitted((0..5).map(|port| from(format!("203.0.113.9:{port}")))).await, 2);
    assert_eq!(admitted((0..5).map(|host| from(format!("2001:db8::{host}")))).await, 2);
    assert_eq!(admitted((1..6).map(|network| from(format!("2001:db8:{network}::1")))).await, 5);
    assert_eq!(admitted((0..5).map(|_| from("198.51.100.7".into()))).await, 3);
}

#[tokio::test]
async fn a_named_rule_guards_the_operators_own_api() {
    let server = Server::start(RULES);
    for user in ["sam", "ada"] {
        let token = server.token_of(user, "read").await;
        let checks = (0..3).map(|_| server.get("/v1/auth/check?audience=web&throttle=orders").bearer(&token));
        assert_eq!(admitted(checks).await, 1);
    }
}

#[tokio::test]
async fn a_stranger_cannot_lock_the_owner_out_of_their_usual_network() {
    let server = Server::start(PROXIED);
    let from = |address, password| server.sign_in_at("password", "sam", password).header("x-forwarded-for", address);
    from("198.51.100.7", PASSWORD).await.ok();
    for _ in 0..5 {
        from("203.0.113.9", "wrong").await.fails(400, "invalid_grant");
    }
    from("203.0.113.10", PASSWORD).await.fails(429, "temporarily_unavailable");
    from("198.51.100.7", PASSWORD).await.ok();
}

#[tokio::test]
async fn the_built_in_rules_stop_guessing_but_not_a_busy_client() {
    let server = Server::start("");
    let grant = [("grant_type", "client_credentials")];
    assert_eq!(admitted((0..400).map(|_| server.oauth("token", &grant))).await, 400);
    let guess = || server.post("/oauth/token").basic("web", "guess").form(&grant);
    let replies = futures_util::future::join_all((0..300).map(|_| guess().into_future())).await;
    assert!(replies.iter().all(|reply| reply.status == 401 && reply.code() == Some("invalid_client")));
    guess().await.fails(429, "temporarily_unavailable");
}

#[tokio::test]
async fn mail_to_an_address_is_limited_but_a_stranger_cannot_stop_a_reset() {
    let server = Server::start("registration = { open = true, verify_email = true }\nlockout.mails_per_hour = 2");
    let post = |route: &str, body| server.post(&format!("/v1/auth/{route}")).json(body);
    for _ in 0..3 {
        post("resend-code", json!({ "email": "sam@example.org" })).await.ok();
    }
    let register = || post("register", json!({ "email": "sam@example.org", "password": "quiet violet harbour 3" }));
    for _ in 0..2 {
        assert_eq!(register().await.status, 202);
    }
    register().await.fails(429, "too_many_requests");
    post("forgot-password", json!({ "email": "sam@example.org" })).await.ok();
    server.mailed("sam@example.org", "token=").await;

    server.advance(Span::minutes(61));
    assert_eq!(register().await.status, 202);
}

#[tokio::test]
async fn a_rule_can_count_by_client_whichever_of_its_secrets_it_uses() {
    let server = Server::start(
        "throttle.rules = [{ name = 'fair', paths = ['/oauth/token'], key = 'client', limit = 2, window = '1h' }]\n\
         [[clients]]\nid = 'api'\nsecret = 'new'\nprevious_secret = 'old'\ngrants = ['client_credentials']",
    );
    let grant =
        |id, secret| server.post("/oauth/token").basic(id, secret).form(&[("grant_type", "client_credentials")]);
    assert_eq!(admitted([grant("api", "old"), grant("api", "new")]).await, 2);
    grant("api", "new").await.fails(429, "temporarily_unavailable");
    grant("web", "web-secret").await.ok();
}

#[tokio::test]
async fn a_stranger_cannot_spend_anothers_share_of_the_operators_api() {
    let server = Server::start(RULES);
    let check = "/v1/auth/check?audience=web&throttle=orders";
    let token = server.token_of("sam", "read").await;
    server.post(check).form(&[("username", "sam")]).await.fails(401, "missing_token");
    server.get(check).bearer(&token).await.ok();
}

#[tokio::test]
async fn stale_codes_do_not_shut_a_back_end_out_but_wrong_passwords_still_count() {
    let server = Server::start(
        "throttle.rules = [{ name = 'refresh', paths = ['/oauth/token'], limit = 2, window = '1h', only_failures = true }]",
    );
    for _ in 0..3 {
        server.redeem("stale").await.fails(400, "invalid_grant");
    }
    for name in ["one", "two"] {
        server.password_grant(name, "read").await.fails(400, "invalid_grant");
    }
    server.password_grant("three", "read").await.fails(429, "temporarily_unavailable");
}

#[tokio::test]
async fn a_wrong_password_counts_even_where_it_leads_on_to_a_registration() {
    let server = Server::start(
        "throttle.rules = [{ name = 'login', paths = ['/signin'], limit = 2, window = '1h', only_failures = true }]",
    );
    let register = "/authenticate/oauth/password/authorize/register?client_id=web";
    for name in ["sam", "ada"] {
        let mut browser = Browser::new(&server);
        let page = browser.open(register).await;
        let back = browser.submit(&page, &[("username", name), ("password", "quiet violet harbour 3")]).await;
        assert!(back.redirected("code").is_some());
    }
    Browser::new(&server).open(register).await.fails_saying(429, "Too many");
}

#[tokio::test]
async fn a_new_accounts_details_cannot_go_round_the_limit_on_registrations() {
    let server = Server::start("registration.open = true");
    let mut browser = Browser::new(&server);
    let mut page = browser.open("/signup").await;
    let typed = [("email", "kim@example.org")];
    page.text = page.text.replace("action=\"/signup\"", "action=\"/signin\"");
    browser.submit(&page, &typed).await.fails_saying(400, "not what this step asks for");
    page.text = page.text.replacen("action=\"/signin\"", "action=\"/signup\"", 1);
    assert_eq!(browser.submit(&page, &typed).await.status, 200);
}
