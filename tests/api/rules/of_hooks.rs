//! Hooks that add fields, ask, demand a second factor, and set attributes and groups, at every door.

use std::sync::LazyLock;

use super::Verdict::{Admitted, Asked};
use super::{CONFIG, Door, Doors, Step, is_admitted, is_asked};
use crate::support::*;

const BADGE: &str = "mortise_hook.porter.badge";

static PLUGIN: LazyLock<Vec<u8>> = LazyLock::new(|| guest("porter"));

/// The doors, behind the guest `porter` with this configuration.
async fn guarded(settings: &str, config: &str) -> Doors {
    let ci = OtherIssuer::new();
    let hook = format!("[[hooks]]\nid = 'porter'\nplugin = 'porter'\nconfig = {{ {config} }}");
    let mut server = Server::prepare(&format!("{settings}\n{hook}\n{CONFIG}\n{}", ci.instance("")));
    std::fs::write(server.path("data/plugins/porter.wasm"), &*PLUGIN).unwrap();
    server.restart();
    server.admin("POST", "/users/sam/identities").json(json!({ "instance": "ci", "subject": "7" })).await.ok();
    Doors { server, ci }
}

async fn attributes_of_sam(server: &Server) -> Value {
    server.admin("GET", "/users/sam").await.ok()["attributes"].clone()
}

#[tokio::test]
async fn a_hooks_question_is_asked_at_every_door_until_it_is_answered_rightly() {
    let doors = guarded("", "asks = true").await;
    doors.expect(Asked(Step::Question)).await;

    let server = &doors.server;
    let mut browser = Browser::new(server);
    let page = browser.sign_in(&authorize_url(""), "sam").await;
    let page = browser.submit(&page, &[(BADGE, "X-1")]).await;
    assert!(page.text.contains("No such badge.") && page.text.contains("value=\"X-1\""), "{page:?}");
    assert!(is_admitted(Door::Authorize, &browser.submit(&page, &[(BADGE, "B-1")]).await));
    assert_eq!(attributes_of_sam(server).await["badge"], "B-1");

    let silent = browser.open(&authorize_url("&prompt=none")).await;
    assert_eq!(silent.redirected("error").as_deref(), Some("interaction_required"));

    let asked = server.login("sam", PASSWORD).await.fails(401, "challenge_required");
    let answer = |badge: &str| {
        let body = json!({ "continuation_token": asked["continuation_token"], "fields": { BADGE: badge } });
        server.post("/v1/auth/continue").json(body)
    };
    let blank = answer("").await;
    assert!(blank.status == 400 && blank.text.contains("is required"), "{blank:?}");
    answer("B-2").await.ok();
}

#[tokio::test]
async fn a_required_field_of_the_sign_in_form_is_asked_for_by_whatever_way_someone_comes() {
    let doors = guarded("", "form = 'sign-in-form'").await;
    doors.expect(Asked(Step::Question)).await;

    let server = &doors.server;
    let mut browser = Browser::new(server);
    let page = browser.open("/signin").await;
    assert!(page.text.contains(BADGE), "{page:?}");
    let page = browser.submit(&page, &[("username", "sam"), ("password", PASSWORD), (BADGE, "X-1")]).await;
    assert!(page.text.contains("No such badge.") && page.text.contains("value=\"X-1\""), "{page:?}");
    let page = browser.submit(&page, &[("username", "sam"), ("password", PASSWORD), (BADGE, "B-1")]).await;
    assert!(is_admitted(Door::SignInPage, &page), "{page:?}");
    assert!(is_admitted(Door::Authorize, &browser.open(&authorize_url("")).await));

    let body = json!({ "username": "sam", "password": PASSWORD, "fields": { BADGE: "B-2" }, "delivery": "body" });
    server.post("/v1/auth/login").json(body).await.ok();
    assert_eq!(attributes_of_sam(server).await["badge"], "B-2");
}

#[tokio::test]
async fn a_hook_that_asks_again_without_an_error_has_not_accepted_the_answer() {
    let server = guarded("", "form = 'sign-in-form'").await.server;
    let body = json!({ "username": "sam", "password": PASSWORD, "fields": { BADGE: "Y-1" }, "delivery": "body" });
    server.post("/v1/auth/login").json(body).await.fails_saying(400, "Check your answers.");
}

#[tokio::test]
async fn a_session_from_elsewhere_does_not_spare_the_field_of_a_clients_hook() {
    let mut server = Doors::open("").await.server;
    std::fs::write(server.path("data/plugins/porter.wasm"), &*PLUGIN).unwrap();
    server.restart();
    let hook = json!({ "plugin": "porter", "clients": ["web"], "config": { "form": "sign-in-form" } });
    server.admin("POST", "/hooks").json(hook).await.ok();

    let mut browser = Browser::new(&server);
    assert!(is_admitted(Door::SignInPage, &browser.sign_in("/signin", "sam").await));
    let silent = browser.open(&authorize_url("&prompt=none")).await;
    assert_eq!(silent.redirected("error").as_deref(), Some("interaction_required"));

    let page = browser.open(&authorize_url("")).await;
    assert!(is_asked(Door::Authorize, &page, Step::Question), "{page:?}");
    assert!(is_admitted(Door::Authorize, &browser.submit(&page, &[(BADGE, "B-1")]).await));
}

/// Answers the question, which must come first, and returns the stage that follows it.
async fn stage_after_question(server: &Server, password: &str) -> Value {
    let asked = server.login("sam", password).await.fails(401, "challenge_required");
    assert_eq!(asked["challenge"]["stage"], "question");
    let body = json!({ "continuation_token": asked["continuation_token"], "fields": { BADGE: "B-1" } });
    server.post("/v1/auth/continue").json(body).await.fails(401, "challenge_required")["challenge"]["stage"].take()
}

#[tokio::test]
async fn a_question_comes_before_a_new_password_and_a_new_factor() {
    let doors = guarded("", "asks = true").await;
    let given = doors.server.admin("POST", "/users/sam/temporary-password").await.ok();
    assert_eq!(stage_after_question(&doors.server, text(&given["password"])).await, "new_password");

    doors.change_user(json!({ "roles": ["guarded"] })).await;
    let given = doors.server.admin("POST", "/users/sam/temporary-password").await.ok();
    assert_eq!(stage_after_question(&doors.server, text(&given["password"])).await, "enrol");
}

#[tokio::test]
async fn a_field_of_the_sign_up_form_is_checked_and_stored() {
    let server =
        guarded("registration.open = true\nregistration.verify_email = false", "form = 'sign-up-form'").await.server;

    let mut browser = Browser::new(&server);
    let page = browser.open("/signup").await;
    let page = browser.submit(&page, &[("email", "new@example.org"), (BADGE, "X-1")]).await;
    for kept in ["No such badge.", "value=\"X-1\"", "value=\"new@example.org\""] {
        assert!(page.text.contains(kept), "{kept}: {page:?}");
    }

    let register = |fields: Value| {
        let body = json!({ "email": "new@example.org", "password": PASSWORD, "fields": fields, "delivery": "body" });
        server.post("/v1/auth/register").json(body)
    };
    let asked = register(json!({})).await;
    assert_eq!(asked.json["challenge"]["fields"][0]["name"], BADGE, "{asked:?}");
    let refused = register(json!({ BADGE: "X-1" })).await;
    assert!(refused.status == 400 && refused.text.contains("No such badge."), "{refused:?}");

    let created = register(json!({ BADGE: "B-1" })).await.ok();
    let user = server.admin("GET", &format!("/users/{}", text(&created["user"]["id"]))).await.ok();
    assert_eq!(user["attributes"]["badge"], "B-1");
}

#[tokio::test]
async fn a_hook_can_demand_a_second_factor_even_in_the_grace_period() {
    let doors = guarded("require_second_factor = true\nsessions.second_factor_grace = '30s'", "demands = true").await;
    doors.expect(Asked(Step::Enrol)).await;
}

#[tokio::test]
async fn a_hooks_demand_reaches_a_session_and_a_remembered_device() {
    let doors = Doors::open("sessions.remember_device = '30d'").await;
    let mut server = doors.server;
    std::fs::write(server.path("data/plugins/porter.wasm"), &*PLUGIN).unwrap();
    server.restart();
    let codes = enrol_totp(&server, &server.token_of("sam", "login").await).await;

    let mut browser = Browser::new(&server);
    let page = browser.sign_in("/account", "sam").await;
    let account = browser.submit(&page, &[("code", codes[0].as_str()), ("mortise_remember", "true")]).await;
    // The page's first form signs out.
    browser.submit(&account, &[]).await;
    assert!(is_admitted(Door::Authorize, &browser.sign_in(&authorize_url(""), "sam").await));

    server.admin("POST", "/hooks").json(json!({ "plugin": "porter", "config": { "demands": true } })).await.ok();
    let page = browser.open(&authorize_url("")).await;
    assert!(is_asked(Door::Authorize, &page, Step::SecondFactor), "{page:?}");
}

#[tokio::test]
async fn a_hook_sees_the_request() {
    let server = guarded("", "reports = true").await.server;
    for is_known in [false, true] {
        server
            .post("/v1/auth/login")
            .json(json!({ "username": "sam", "password": PASSWORD, "delivery": "body" }))
            .header("user-agent", "Tester")
            .await
            .ok();
        let seen = attributes_of_sam(&server).await["seen"].clone();
        assert_eq!(seen["user_agent"], "Tester");
        assert!(seen["address"].is_string(), "{seen}");
        assert_eq!(seen["known_network"], is_known);
        assert_eq!(seen["known_device"], false);
    }
}

#[tokio::test]
async fn a_hook_gives_and_takes_groups_by_the_users_attributes() {
    let doors = guarded("groups = [{ id = 'staff', name = 'Staff' }]", "groups = ['Staff']").await;
    let server = &doors.server;
    doors.change_user(json!({ "attributes": { "staff": true } })).await;
    doors.expect(Admitted).await;
    assert!(server.admin("GET", "/groups/staff/members").await.text.contains("hook:porter"));

    doors.change_user(json!({ "attributes": { "staff": false } })).await;
    server.login("sam", PASSWORD).await.ok();
    assert_eq!(server.admin("GET", "/groups/staff/members").await.ok()["items"], json!([]));
}

#[tokio::test]
async fn nobody_gives_themselves_a_group_through_a_hook() {
    let settings = "groups = [{ id = 'staff', name = 'Staff' }]";
    let doors = guarded(settings, "groups = ['Staff']").await;
    let server = &doors.server;
    let clerk = json!({ "id": "clerk", "permissions": ["users:read", "users:write"] });
    server.admin("POST", "/roles").json(clerk).await.ok();
    doors.change_user(json!({ "roles": ["clerk"] })).await;

    let token = server.token_of("sam", "admin").await;
    let change = server.request("PATCH", "/v1/admin/users/sam").bearer(&token);
    change.json(json!({ "attributes": { "staff": true } })).await.fails_saying(403, "the group `Staff`");
}

#[tokio::test]
async fn renewing_a_cookie_gives_no_group_under_an_unmet_demand() {
    let doors = guarded("groups = [{ id = 'staff', name = 'Staff' }]", "").await;
    let server = &doors.server;
    let mut browser = Browser::new(server);
    browser.sign_in("/signin?return_to=http://127.0.0.1:8000/", "sam").await;

    let hook = json!({ "id": "strict", "plugin": "porter", "config": { "demands": true, "groups": ["Staff"] } });
    server.admin("POST", "/hooks").json(hook).await.ok();
    server.advance(Span::minutes(16));
    assert!(is_admitted(Door::ForwardAuth, &browser.open("/v1/auth/check?audience=app").await));

    doors.change_user(json!({ "attributes": { "staff": true } })).await;
    server.advance(Span::minutes(16));
    browser.open("/v1/auth/check?audience=app").await.fails(401, "invalid_token");
    assert_eq!(server.admin("GET", "/groups/staff/members").await.ok()["items"], json!([]));
}

#[tokio::test]
async fn a_group_that_does_not_exist_fails_the_hook() {
    let doors = guarded("", "groups = ['Absent']").await;
    doors.change_user(json!({ "attributes": { "staff": true } })).await;
    doors.server.login("sam", PASSWORD).await.fails(503, "unavailable");
}
