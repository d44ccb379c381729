//! A supporter signs in as someone else.

use crate::support::*;

const ON: &str = "sessions.impersonation = '10m'";
const BANNER: &str = "You are signed in as";

async fn server_with_supporter(config: &str) -> Server {
    let server = Server::start(config);
    let support = json!({ "id": "support", "permissions": ["users:read", "mortise:impersonate"] });
    server.admin("POST", "/roles").json(support).await.ok();
    let kim = json!({ "id": "kim", "username": "kim", "password": PASSWORD, "roles": ["user", "support"] });
    server.admin("POST", "/users").json(kim).await.ok();
    server
}

async fn send_form(server: &Server, browser: &mut Browser<'_>, page: &Reply, path: &str, action: &str) -> Reply {
    let (_, rest) = page.text.split_once("name=\"form_token\" value=\"").expect(&page.text);
    let (token, _) = rest.split_once('"').unwrap();
    let request = server.post(path).form(&[("form_token", token), ("action", action)]);
    browser.send(request.header("origin", &server.issuer)).await
}

async fn kim_as<'a>(server: &'a Server, user: &str) -> (Browser<'a>, Reply) {
    let mut browser = Browser::new(server);
    let page = browser.sign_in("/account", "kim").await;
    let reply = send_form(server, &mut browser, &page, &format!("/console/users/{user}"), "impersonate").await;
    (browser, reply)
}

async fn tokens_in(server: &Server, browser: &mut Browser<'_>) -> Value {
    let code = browser.open(&authorize_url("")).await.redirected("code").unwrap();
    server.redeem(&code).await.ok()
}

#[tokio::test]
async fn it_is_off_by_default_and_reaches_no_more_rights() {
    let server = server_with_supporter("").await;
    let (_, reply) = kim_as(&server, "sam").await;
    assert!(reply.text.contains("someone else is off"), "{reply:?}");

    let server = server_with_supporter(ON).await;
    let (_, reply) = kim_as(&server, "ada").await;
    assert!(reply.text.contains("rights or access that you lack"), "{reply:?}");
}

#[tokio::test]
async fn it_is_shown_changes_nothing_and_has_a_way_back() {
    let server = server_with_supporter(ON).await;
    let (mut browser, page) = kim_as(&server, "sam").await;
    assert!(page.text.contains(BANNER), "{page:?}");

    let tokens = tokens_in(&server, &mut browser).await;
    for name in ["access_token", "id_token"] {
        assert_eq!(claims(&tokens[name])["sub"], "sam");
        assert_eq!(claims(&tokens[name])["act"], json!({ "sub": "kim" }));
    }
    let sessions = server.admin("GET", "/users/sam/sessions").await.ok();
    assert_eq!(sessions["items"][0]["impersonated_by"], "kim");

    let change = send_form(&server, &mut browser, &page, "/account", "profile").await;
    for refused in [change, browser.open("/console/users").await] {
        assert!(refused.text.contains("while you are signed in as someone else"), "{refused:?}");
    }

    let own = send_form(&server, &mut browser, &page, "/account/go-back", "").await;
    assert!(own.status == 200 && !own.text.contains(BANNER), "{own:?}");
    assert!(!server.is_active(text(&tokens["access_token"])).await);

    let log = server.admin("GET", "/events?type=impersonation.&user_id=sam").await.ok();
    let entries: Vec<_> = log["items"].as_array().unwrap().iter().map(|it| json!([it["type"], it["actor"]])).collect();
    assert_eq!(entries, ["started", "used", "ended"].map(|step| json!([format!("impersonation.{step}"), "kim"])));
}

#[tokio::test]
async fn it_ends_with_the_supporters_session_or_right_and_when_the_user_gains_a_role() {
    for (method, path, body) in [
        ("DELETE", "/users/kim/sessions", None),
        ("PATCH", "/users/kim", Some(json!({ "roles": ["user"] }))),
        ("PATCH", "/users/sam", Some(json!({ "roles": ["user", "support"] }))),
    ] {
        let server = server_with_supporter(ON).await;
        let (mut browser, _) = kim_as(&server, "sam").await;
        let tokens = tokens_in(&server, &mut browser).await;
        assert!(server.is_active(text(&tokens["access_token"])).await);

        let request = server.admin(method, path);
        let reply = if let Some(body) = body { request.json(body) } else { request }.await;
        assert!(reply.status < 300, "{reply:?}");
        assert!(!server.is_active(text(&tokens["access_token"])).await, "{method} {path}");
    }
}

#[tokio::test]
async fn an_attribute_that_opens_a_rule_ends_it_and_prevents_it() {
    let rule = "forward_auth.rules = [{ hosts = ['pay.example.org'], attributes = { unit = 'payroll' } }]";
    let server = server_with_supporter(&format!("{ON}\n{rule}")).await;
    let (mut browser, _) = kim_as(&server, "sam").await;
    let tokens = tokens_in(&server, &mut browser).await;

    server.admin("PATCH", "/users/sam").json(json!({ "attributes": { "unit": "payroll" } })).await.ok();
    assert!(!server.is_active(text(&tokens["access_token"])).await);
    let (_, reply) = kim_as(&server, "sam").await;
    assert!(reply.text.contains("rights or access that you lack"), "{reply:?}");
}

#[tokio::test]
async fn the_helpdesk_of_a_group_is_kept_to_its_members() {
    let server = server_with_supporter(ON).await;
    server.admin("POST", "/groups").json(json!({ "id": "north", "name": "North" })).await.ok();
    let desk = json!({ "id": "desk", "permissions": ["mortise:helpdesk"], "helpdesk_groups": ["north"] });
    server.admin("POST", "/roles").json(desk).await.ok();
    server.admin("PATCH", "/users/kim").json(json!({ "roles": ["user", "support", "desk"] })).await.ok();
    server.admin("PUT", "/groups/north/members/kim").await.ok();
    let (_, reply) = kim_as(&server, "sam").await;
    assert!(reply.text.contains("none of the groups whose helpdesk you are"), "{reply:?}");

    // A colleague with the same helpdesk has no more rights.
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["user", "desk"] })).await.ok();
    server.admin("PUT", "/groups/north/members/sam").await.ok();
    let (mut browser, page) = kim_as(&server, "sam").await;
    assert!(page.text.contains(BANNER), "{page:?}");
    let tokens = tokens_in(&server, &mut browser).await;

    server.admin("DELETE", "/groups/north/members/sam").await.ok();
    assert!(!server.is_active(text(&tokens["access_token"])).await);
}

#[tokio::test]
async fn an_account_that_has_ended_is_refused() {
    let server = server_with_supporter(ON).await;
    server.admin("PATCH", "/users/sam").json(json!({ "ends_at": server.now() + Span::secs(30) })).await.ok();
    server.advance(Span::secs(30));
    let (_, reply) = kim_as(&server, "sam").await;
    assert!(reply.text.contains("s end date has passed"), "{reply:?}");
}

#[tokio::test]
async fn it_is_no_sign_in_of_the_user_and_its_expiry_is_logged() {
    let server = server_with_supporter("sessions.impersonation = '1m'").await;
    let (mut browser, _) = kim_as(&server, "sam").await;
    let tokens = tokens_in(&server, &mut browser).await;
    assert_eq!(server.admin("GET", "/users/sam").await.ok()["last_sign_in_at"], Value::Null);

    server.advance(Span::minutes(1));
    server.run_job(Job::Purge).await;
    let log = server.admin("GET", "/events?type=impersonation.ended&user_id=sam").await.ok();
    assert_eq!(log["items"][0]["actor"], "kim", "{log}");
    assert!(!server.is_active(text(&tokens["access_token"])).await);
}

#[tokio::test]
async fn forward_auth_names_the_supporter_to_the_app_and_in_a_refusal() {
    let server = server_with_supporter(ON).await;
    let (mut browser, _) = kim_as(&server, "sam").await;
    let tokens = tokens_in(&server, &mut browser).await;
    let token = text(&tokens["access_token"]);

    let admitted = server.get("/v1/auth/check?audience=web").bearer(token).await;
    assert_eq!([admitted.header("x-auth-user"), admitted.header("x-auth-actor")], ["sam", "kim"], "{admitted:?}");

    server.get("/v1/auth/check?audience=web&role=admin").bearer(token).await.fails_saying(403, "no access");
    let log = server.admin("GET", "/events?type=access.refused&user_id=sam").await.ok();
    assert!(log["items"][0]["details"].to_string().contains("`kim` was signed in as the user"), "{log}");
}

#[tokio::test]
async fn the_api_starts_it_in_the_browser_of_the_token() {
    let server = server_with_supporter(ON).await;
    let start = |token: &str| server.post("/v1/admin/users/sam/impersonate").bearer(token);
    start(&server.token_of("kim", "admin").await).await.fails_saying(403, "a sign-in in a browser");

    let mut browser = Browser::new(&server);
    let back = browser.sign_in(&authorize_url("").replace("openid+email", "admin"), "kim").await;
    let tokens = server.redeem(&back.redirected("code").unwrap()).await.ok();
    assert_eq!(start(text(&tokens["access_token"])).await.ok()["user_id"], "sam");
    assert!(browser.open("/account").await.text.contains(BANNER));
}

#[tokio::test]
async fn a_user_who_is_gone_is_refused() {
    let managed = "config.like_ldap = true\nprovision = true\nmanaged = true";
    let mut server = Server::with_roster(&roster("sam = []", managed)).await;
    server.configure(&format!("{ON}\n{}", roster("kim = []", managed)));
    server.restart();

    let mut browser = Browser::new(&server);
    let page = browser.sign_in("/account", "ada").await;
    // The first try finds out, and the second knows.
    for _ in 0..2 {
        let reply = send_form(&server, &mut browser, &page, "/console/users/sam", "impersonate").await;
        assert!(reply.text.contains("gone from their directory"), "{reply:?}");
    }
    assert_eq!(server.admin("GET", "/events?type=impersonation.").await.ok()["items"], json!([]));
}

#[tokio::test]
async fn it_reaches_no_organization_that_the_supporter_is_not_in() {
    let server = server_with_supporter(ON).await;
    server.admin("POST", "/organizations").json(json!({ "id": "acme", "name": "Acme" })).await.ok();
    let (mut browser, _) = kim_as(&server, "sam").await;
    let tokens = tokens_in(&server, &mut browser).await;
    assert!(server.is_active(text(&tokens["access_token"])).await);

    server.admin("PUT", "/organizations/acme/members/sam").json(json!({ "roles": ["admin"] })).await.ok();
    assert!(!server.is_active(text(&tokens["access_token"])).await);
    let (_, reply) = kim_as(&server, "sam").await;
    assert!(reply.text.contains("rights or access that you lack"), "{reply:?}");
}
