//! What a linked provider can and cannot do to an account.

use crate::support::*;

const TOTP: &str = "[[strategies]]\nid = 'totp'\nplugin = 'totp'\n";
const OPS_HOOK: &str =
    "[[hooks]]\nplugin = 'rules'\nconfig.group_roles = [{ instance = 'ci', group = 'ops', roles = ['admin'] }]";

/// With `sam` linked to the subject `7` at the instance `ci`.
async fn start(config: &str, keys: &str) -> (Server, OtherIssuer) {
    let ci = OtherIssuer::new();
    let server = Server::start(&format!("{config}\n{TOTP}{}", ci.instance(keys)));
    server.admin("POST", "/users/sam/identities").json(json!({ "instance": "ci", "subject": "7" })).await.ok();
    (server, ci)
}

fn present(server: &Server, token: &str) -> Request {
    server.post("/v1/auth/login").json(json!({ "instance": "ci", "fields": { "token": token } }))
}

#[tokio::test]
async fn the_address_follows_a_provider_only_after_a_full_sign_in() {
    let (server, ci) = start("", "trust_email = true").await;
    present(&server, &ci.token_with(json!({ "sub": "7", "email": "sam@example.org" }))).await.ok();
    let codes = enrol_totp(&server, &server.token_of("sam", "login").await).await;

    let moved = ci.token_with(json!({ "sub": "7", "email": "other@example.net" }));
    let asked = present(&server, &moved).await.fails(401, "challenge_required");
    assert_eq!(server.admin("GET", "/users/sam").await.ok()["email"], "sam@example.org");
    let answer = json!({ "continuation_token": asked["continuation_token"], "fields": { "code": codes[0] } });
    assert_eq!(server.post("/v1/auth/continue").json(answer).await.ok()["user"]["email"], "other@example.net");
    assert_eq!(server.mailed("sam@example.org", "now uses").await, "other@example.net.");
}

#[tokio::test]
async fn a_matching_address_merges_no_accounts() {
    let (server, ci) = start("", "trust_email = true\nprovision = true").await;
    let user =
        present(&server, &ci.token_with(json!({ "sub": "8", "email": "ada@example.org" }))).await.ok()["user"].take();
    assert!(user["id"] != "ada" && user["email"].is_null(), "{user}");
}

#[tokio::test]
async fn roles_from_a_hook_go_with_their_identity_and_groups_carry_their_prefix() {
    let hook = "[[hooks]]\nplugin = 'rules'\nconfig.attribute_claims.team = 'department'\n\
                config.group_roles = [{ instance = 'ci', group = 'ops', roles = ['admin'] }]";
    let (server, ci) = start(hook, "group_prefix = 'ci:'").await;
    server.admin("PATCH", "/users/sam").json(json!({ "attributes": { "department": "sales" } })).await.ok();
    let reply = present(&server, &ci.token_with(json!({ "sub": "7", "groups": ["ops"] }))).await.ok();
    assert_eq!(json!([reply["user"]["groups"], reply["user"]["roles"]]), json!([["ci:ops"], ["admin", "user"]]));
    assert_eq!(claims(&reply["access_token"])["team"], "sales");
    let shown = server.admin("GET", "/users/sam").await.ok();
    assert_eq!(json!([shown["roles"], shown["effective_roles"]]), json!([["user"], ["admin", "user"]]));

    let identities = server.admin("GET", "/users/sam/identities").await.ok();
    let path = format!("/users/sam/identities/{}", text(&identities["items"][1]["id"]));
    server.admin("PATCH", &path).json(json!({ "state": "blocked" })).await.ok();
    assert_eq!(server.admin("GET", "/users/sam").await.ok()["effective_roles"], json!(["user"]));
}

#[tokio::test]
async fn a_user_cannot_lift_the_block_on_their_own_groups() {
    let role = "[[roles]]\nid = 'helpdesk'\npermissions = ['users:write']";
    for (hook, keys) in [("", "group_roles.ops = ['admin']"), (OPS_HOOK, "")] {
        let (server, ci) = start(&format!("{role}\n{hook}"), keys).await;
        server.admin("PATCH", "/users/sam").json(json!({ "roles": ["helpdesk"] })).await.ok();
        present(&server, &ci.token_with(json!({ "sub": "7", "groups": ["ops"] }))).await.ok();
        let identities = server.admin("GET", "/users/sam/identities").await.ok();
        let path = format!("/v1/admin/users/sam/identities/{}", text(&identities["items"][1]["id"]));
        server.request("PATCH", &path).bearer(&server.admin_token()).json(json!({ "state": "blocked" })).await.ok();

        let token = server.token_of("sam", "admin login").await;
        server.request("PATCH", &path).bearer(&token).json(json!({ "state": "valid" })).await.fails(403, "forbidden");
        for path in [&path, "/v1/admin/users/sam", "/v1/auth/me"] {
            server.request("DELETE", path).bearer(&token).await.fails(403, "forbidden");
        }
    }
}

#[tokio::test]
async fn a_waiting_sign_in_does_not_bring_back_a_role_whose_group_has_gone() {
    let (server, ci) = start(OPS_HOOK, "").await;
    let codes = enrol_totp(&server, &server.token_of("sam", "login").await).await;
    let in_ops = ci.token_with(json!({ "sub": "7", "groups": ["ops"] }));
    let waiting = present(&server, &in_ops).await.fails(401, "challenge_required");
    present(&server, &ci.token("7")).await.fails(401, "challenge_required");

    let answer = json!({ "continuation_token": waiting["continuation_token"], "fields": { "code": codes[0] } });
    assert_eq!(server.post("/v1/auth/continue").json(answer).await.ok()["user"]["roles"], json!(["user"]));
}

#[tokio::test]
async fn an_instance_that_signs_nobody_in_does_not_by_registration_either() {
    let (server, ci) = start("registration.open = true", "login = false").await;
    let new = json!({ "instance": "ci", "username": "kim", "fields": { "token": ci.token("8") } });
    server.post("/v1/auth/register").json(new).await.fails(403, "access_denied");
    present(&server, &ci.token("7")).await.fails(403, "access_denied");
}

#[tokio::test]
async fn only_a_trusted_client_is_handed_a_strangers_identity() {
    let client = format!("[[clients]]\nid = 'outsider'\nsecret = 'secret'\nredirect_uris = ['{CALLBACK}']");
    let (server, ci) = start(&client, "").await;
    for (client, error) in [("outsider", Some("unauthorized_client")), ("web", None)] {
        let mut browser = Browser::new(&server);
        let page = browser.open(&format!("/authenticate/oauth/ci/authorize/register?client_id={client}")).await;
        let back = browser.submit(&page, &[("token", &ci.token("8"))]).await;
        assert_eq!((back.status, back.redirected("error").as_deref()), (303, error));
    }
}

#[tokio::test]
async fn a_session_from_before_the_second_factor_cannot_get_round_it() {
    let (server, ci) = start("", "").await;
    let older = server.token_of("sam", "login").await;
    let parked = server.post("/v1/auth/identities").bearer(&older).json(json!({ "instance": "ci" })).await.ok();
    enrol_totp(&server, &server.token_of("sam", "login").await).await;

    let answer = json!({ "continuation_token": parked["continuation_token"], "fields": { "token": ci.token("7") } });
    server.post("/v1/auth/continue").json(answer).await.fails(400, "attempt_expired");
    let change = json!({ "email": "other@example.net", "password": PASSWORD });
    server.post("/v1/auth/change-email").bearer(&older).json(change).await.fails(403, "recent_sign_in_required");
}

#[tokio::test]
async fn the_console_closes_with_the_instance_that_opened_it() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    assert!(browser.sign_in("/console", "ada").await.text.contains("Overview"));
    server.configure("[[strategies]]\nid = 'password'\nplugin = 'userpass'\nlogin = false");
    assert!(!browser.open("/console").await.text.contains("Overview"));
}
