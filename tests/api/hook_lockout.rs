//! No hook can be saved that denies every admin who can sign in.

use crate::support::*;

const LOCKED_OUT: &str = "This hook would leave no admin able to sign in.";

fn only(domain: &str) -> Value {
    json!({ "plugin": "rules", "config": { "allowed_email_domains": [domain] } })
}

async fn change_user(server: &Server, user: &str, patch: Value) {
    server.admin("PATCH", &format!("/users/{user}")).json(patch).await.ok();
}

/// With `ada` as the only admin, at `example.org`, and `sam` at `other.org`.
async fn start() -> Server {
    let server = Server::start("");
    change_user(&server, "ada", json!({ "email": "ada@example.org", "email_verified": true })).await;
    change_user(&server, "sam", json!({ "email": "sam@other.org", "email_verified": true })).await;
    server
}

#[tokio::test]
async fn a_hook_that_denies_the_only_admin_is_not_created() {
    let server = start().await;
    let token = server.token_of("ada", "admin").await;

    let refused = server.post("/v1/admin/hooks").bearer(&token).json(only("other.org")).await;
    refused.fails_saying(409, LOCKED_OUT);
    server.admin("POST", "/hooks").json(only("other.org")).await.fails_saying(409, "at an allowed domain");

    server.admin("GET", "/hooks/rules").await.fails(404, "not_found");
    server.login("ada", PASSWORD).await.ok();
}

#[tokio::test]
async fn a_hook_is_neither_changed_nor_enabled_to_deny_the_only_admin() {
    let server = start().await;
    let change = |patch: Value| server.admin("PATCH", "/hooks/rules").json(patch);
    server.admin("POST", "/hooks").json(only("example.org")).await.ok();

    change(only("other.org")).await.fails_saying(409, LOCKED_OUT);
    change(json!({ "enabled": false })).await.ok();
    change(only("other.org")).await.ok();
    change(json!({ "enabled": true })).await.fails_saying(409, LOCKED_OUT);
    server.login("ada", PASSWORD).await.ok();
}

#[tokio::test]
async fn another_admin_counts_only_if_they_can_sign_in() {
    let server = start().await;
    change_user(&server, "sam", json!({ "roles": ["admin"], "enabled": false })).await;
    server.admin("POST", "/hooks").json(only("other.org")).await.fails_saying(409, LOCKED_OUT);

    change_user(&server, "sam", json!({ "enabled": true })).await;
    server.admin("POST", "/hooks").json(only("other.org")).await.ok();
    server.login("sam", PASSWORD).await.ok();
}

#[tokio::test]
async fn two_hooks_cannot_each_count_on_the_admin_whom_the_other_denies() {
    let server = start().await;
    change_user(&server, "sam", json!({ "roles": ["admin"] })).await;
    server.admin("POST", "/hooks").json(only("other.org")).await.ok();

    let mut second = only("example.org");
    second["id"] = json!("second");
    server.admin("POST", "/hooks").json(second).await.fails_saying(409, LOCKED_OUT);
}

#[tokio::test]
async fn an_exempt_instance_is_a_way_in() {
    let server = start().await;
    let mut hook = only("other.org");
    hook["config"]["exempt_instances"] = json!(["password"]);
    server.admin("POST", "/hooks").json(hook).await.ok();
    server.login("ada", PASSWORD).await.ok();
}

#[tokio::test]
async fn a_demand_to_confirm_the_address_is_no_denial() {
    let server = start().await;
    change_user(&server, "ada", json!({ "email_verified": false })).await;
    server.admin("POST", "/hooks").json(only("example.org")).await.ok();
}

#[tokio::test]
async fn nothing_is_refused_while_no_admin_can_sign_in_anyway() {
    let server = start().await;
    server.configure("[[hooks]]\nid = 'declared'\nplugin = 'rules'\nconfig.allowed_email_domains = ['other.org']");
    server.login("ada", PASSWORD).await.fails_saying(403, "at an allowed domain");
    server.admin("POST", "/hooks").json(only("other.org")).await.ok();
}
