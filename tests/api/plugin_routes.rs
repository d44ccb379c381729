//! A plugin's own routes, and a form that waits for one of them.

use std::sync::LazyLock;

use crate::support::*;

const ROUTES: &str = "/plugins/strategies/push";
const INSTANCES: &str = "[[strategies]]\nid = 'password'\nplugin = 'userpass'\n\
                         [[strategies]]\nid = 'push'\nplugin = 'approver'\n";

static PLUGIN: LazyLock<Vec<u8>> = LazyLock::new(|| guest("approver"));

async fn start() -> Server {
    let mut server = Server::prepare(INSTANCES);
    std::fs::write(server.path("data/plugins/approver.wasm"), &*PLUGIN).unwrap();
    server.restart();
    server.admin("POST", "/users/sam/identities").json(json!({ "instance": "push", "subject": "sam" })).await.ok();
    server
}

async fn route(server: &Server, path: &str) -> Reply {
    server.get(&format!("{ROUTES}{path}")).await
}

async fn begin(server: &Server) -> Value {
    let request = server.post("/v1/auth/login").json(json!({ "instance": "push", "delivery": "body" }));
    request.await.fails(401, "challenge_required")
}

fn answer(server: &Server, begun: &Value, action: Option<&str>) -> Request {
    server
        .post("/v1/auth/continue")
        .json(json!({ "continuation_token": begun["continuation_token"], "action": action }))
}

async fn is_waiting(server: &Server, begun: &Value) -> bool {
    let body = json!({ "continuation_token": begun["continuation_token"] });
    server.post("/v1/auth/wait").json(body).await.ok()["waiting"].as_bool().unwrap()
}

#[tokio::test]
async fn a_route_gets_no_cookie_and_cannot_act_as_the_origin() {
    let server = start().await;
    let request = server.get(&format!("{ROUTES}/echo/request")).header("x-signature", "signed");
    let seen = request.header("cookie", "a=private").header("referer", "http://x/private").await.ok();
    assert!(seen.to_string().contains("signed") && !seen.to_string().contains("private"), "{seen}");
    assert_eq!(seen["internal"], false);

    for (name, value) in [
        ("Set-Cookie", "a%3Db"),
        ("clear-site-data", "*"),
        ("service-worker-allowed", "/"),
        ("access-control-allow-origin", "*"),
        ("refresh", "0"),
        ("location", "javascript:1"),
        ("www-authenticate", "Basic"),
    ] {
        let reply = route(&server, &format!("/header?name={name}&value={value}")).await;
        assert_eq!((reply.status, reply.header(&name.to_lowercase())), (200, ""), "{name}");
    }
    assert_eq!(route(&server, "/header?name=etag&value=1").await.header("etag"), "1");

    for (asked, served) in [
        ("text/javascript", "application/octet-stream"),
        ("text/css", "application/octet-stream"),
        ("text/plain;a,text/javascript", "text/plain; charset=utf-8"),
        ("TEXT/HTML", "text/html; charset=utf-8"),
    ] {
        let reply = route(&server, &format!("/header?name=content-type&value={asked}")).await;
        assert_eq!(reply.header("content-type"), served);
        assert_eq!(reply.header("x-content-type-options"), "nosniff");
        assert!(reply.header("content-security-policy").starts_with("sandbox allow-forms; default-src 'none'"));
    }
}

#[tokio::test]
async fn a_route_that_fails_harms_only_its_request() {
    let server = start().await;
    for path in ["/repost", "/huge", "/panic"] {
        route(&server, path).await.fails_saying(503, "The plugin could not answer");
    }
    route(&server, "/other").await.fails(404, "not_found");
    server.get("/plugins/strategies/password/approve").await.fails(404, "not_found");
    server.get("/plugins/hooks/push/approve").await.fails(404, "not_found");
    assert_eq!(route(&server, "/approve").await.header("x-ratelimit-limit"), "1200");

    server.configure(&format!("{INSTANCES}enabled = false"));
    route(&server, "/approve").await.fails(404, "not_found");
}

#[tokio::test]
async fn a_challenge_waits_for_its_approval_and_a_route_ends_the_session() {
    let server = start().await;
    let begun = begin(&server).await;
    assert_eq!(begun["challenge"]["poll_interval"], 2);
    assert_eq!(begun["challenge"]["message"], format!("{}{ROUTES}/approve", server.issuer));
    for _ in 0..12 {
        assert!(is_waiting(&server, &begun).await);
        answer(&server, &begun, None).await.fails(401, "challenge_required");
    }

    route(&server, "/approve").await;
    assert!(!is_waiting(&server, &begun).await);
    let tokens = answer(&server, &begun, None).await.ok();

    let refresh =
        |tokens: &Value| server.post("/v1/auth/refresh").json(json!({ "refresh_token": tokens["refresh_token"] }));
    let by_password = json!({ "username": "sam", "password": PASSWORD, "delivery": "body" });
    let by_password = server.post("/v1/auth/login").json(by_password).await.ok();
    route(&server, "/sign-out?subject=other").await;
    let tokens = refresh(&tokens).await.ok();

    route(&server, "/sign-out?subject=sam").await;
    refresh(&tokens).await.fails(401, "invalid_grant");
    refresh(&by_password).await.ok();
    let ended = server.admin("GET", "/events?type=session.ended").await.ok();
    assert!(ended["items"].as_array().unwrap().iter().any(|event| event["actor"] == "plugin/push"), "{ended}");
}

#[tokio::test]
async fn a_wait_ends_when_it_is_cancelled_or_times_out() {
    let server = start().await;
    let cancelled = begin(&server).await;
    let next = answer(&server, &cancelled, Some("mortise_cancel")).await.fails(401, "challenge_required");
    assert_eq!(next["challenge"]["poll_interval"], Value::Null);
    assert!(!is_waiting(&server, &cancelled).await);

    let late = begin(&server).await;
    server.advance(Span::secs(60));
    assert!(!is_waiting(&server, &late).await);
    route(&server, "/approve").await;
    let reply = answer(&server, &late, None).await;
    assert_eq!(reply.code(), Some("access_denied"));
    assert!(reply.text.contains("did not arrive in time"), "{reply:?}");
}

#[tokio::test]
async fn a_page_waits_without_a_script() {
    let server = start().await;
    let mut browser = Browser::new(&server);
    let first = browser.open("/signin").await;
    let attempt = first.text.split("name=\"attempt\" value=\"").nth(1).unwrap().split('"').next().unwrap();
    let page = browser.send(server.post("/signin").form(&[("attempt", attempt), ("instance", "push")])).await;
    let page = browser.submit(&page, &[]).await;
    assert!(page.text.contains("data-waits") && page.text.contains("Stop waiting"), "{page:?}");

    // Only the browser that began the attempt may ask.
    let poll = || server.post("/v1/auth/wait").json(json!({ "continuation_token": attempt }));
    assert_eq!(browser.send(poll()).await.ok()["waiting"], true);
    assert_eq!(poll().await.code(), Some("attempt_expired"));

    route(&server, "/approve").await;
    let account = browser.submit(&page, &[]).await;
    assert!(account.status == 200 && account.text.contains("Sign out"), "{account:?}");
}

#[tokio::test]
async fn a_denial_ends_the_wait_and_a_later_approval_belongs_to_nothing() {
    let server = start().await;
    let begun = begin(&server).await;
    route(&server, "/decline").await;
    answer(&server, &begun, None).await.fails_saying(403, "Declined.");
    assert!(!is_waiting(&server, &begun).await);

    route(&server, "/approve").await;
    answer(&server, &begun, None).await.fails(401, "challenge_required");
}

#[tokio::test]
async fn a_page_that_shows_a_denial_does_not_wait() {
    let server = start().await;
    let mut browser = Browser::new(&server);
    let first = browser.open("/signin").await;
    let attempt = first.text.split("name=\"attempt\" value=\"").nth(1).unwrap().split('"').next().unwrap();
    let page = browser.send(server.post("/signin").form(&[("attempt", attempt), ("instance", "push")])).await;
    let page = browser.submit(&page, &[]).await;

    route(&server, "/decline").await;
    let page = browser.submit(&page, &[]).await;
    assert!(page.text.contains("Declined.") && !page.text.contains("data-waits"), "{page:?}");
}
