//! The preview of the tokens that a user would get from a client.

use crate::support::*;

const HOOK: &str = "[[hooks]]\nplugin = 'rules'\nconfig.claims.region = 'eu'\n";

fn preview(server: &Server, user: &str, client: &str, body: Value) -> Request {
    server.admin("POST", &format!("/users/{user}/clients/{client}/token-preview")).json(body)
}

/// Without the claims of one sign-in, and with the lifetime in place of the times.
fn lasting(mut claims: Value) -> Value {
    claims["lifetime"] = json!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap());
    for name in ["jti", "sid", "grant_id", "amr", "at_hash", "iat", "exp", "auth_time"] {
        claims.as_object_mut().unwrap().remove(name);
    }
    claims
}

#[tokio::test]
async fn a_preview_has_the_claims_of_real_tokens_and_leaves_no_trace() {
    let server = Server::start(HOOK);
    server.admin("PATCH", "/users/sam").json(json!({ "attributes": { "groups": ["ops"] } })).await.ok();
    let scope = "openid profile email roles groups";
    let events = server.admin("GET", "/events").await.ok();
    let shown = preview(&server, "sam", "web", json!({ "scope": scope })).await.ok();
    assert_eq!(server.admin("GET", "/events").await.ok(), events);
    assert_eq!(server.admin("GET", "/users/sam/sessions").await.ok()["items"], json!([]));

    assert_eq!(json!([shown["refusal"], shown["instance"]]), json!([null, "password"]));
    assert_eq!(shown["access_token"]["region"], "eu");
    assert_eq!(shown["access_token"].get("sid"), None);
    let real = server.password_grant("sam", scope).await.ok();
    for token in ["access_token", "id_token"] {
        assert_eq!(lasting(shown[token].clone()), lasting(claims(&real[token])), "{token}");
    }
    assert_eq!(shown["userinfo"], server.get("/oauth/userinfo").bearer(text(&real["access_token"])).await.ok());

    let without_openid = preview(&server, "sam", "web", json!({ "scope": "email" })).await.ok();
    assert_eq!(json!([without_openid["id_token"], without_openid["userinfo"]]), json!([null, null]));
}

#[tokio::test]
async fn the_roles_from_hooks_are_those_of_the_chosen_instance() {
    let hook =
        "[[hooks]]\nplugin = 'rules'\nconfig.group_roles = [{ instance = 'corp', group = 'ops', roles = ['admin'] }]";
    let server = Server::with_roster(&format!("{}{hook}", roster("sam = ['ops']", ""))).await;
    server.login_at_roster("sam", "1234").await.ok();
    for (instance, roles) in [("corp", json!(["admin", "user"])), ("password", json!(["user"]))] {
        let shown = preview(&server, "sam", "web", json!({ "instance": instance })).await.ok();
        assert_eq!(shown["access_token"]["roles"], roles);
    }
}

#[tokio::test]
async fn a_preview_says_why_there_would_be_no_tokens() {
    let server = Server::start("");
    let refusal = async |user: &str, client: &str, body: Value| {
        let shown = preview(&server, user, client, body).await.ok();
        assert_eq!(shown["access_token"], json!(null));
        format!("{}: {}", text(&shown["refusal"]["code"]), text(&shown["refusal"]["detail"]))
    };
    for (client, cause) in [
        (json!({ "id": "a", "grants": ["password"], "enabled": false }), "invalid_client: The client is disabled"),
        (json!({ "id": "b", "grants": ["client_credentials"] }), "unauthorized_client: The client lists no grant"),
        (
            json!({ "id": "c", "grants": ["password"], "require_roles": ["admin"] }),
            "access_denied: This user lacks a role. The client requires one of: admin.",
        ),
        (
            json!({ "id": "e", "grants": ["password"], "require_groups": ["dev", "ops"] }),
            "access_denied: This user lacks a group. The client requires one of: dev, ops.",
        ),
        (json!({ "id": "d", "grants": ["password"], "require_second_factor": true }), "they need a second factor"),
    ] {
        server.admin("POST", "/clients").json(client.clone()).await.ok();
        let said = refusal("sam", text(&client["id"]), json!({})).await;
        assert!(said.contains(cause), "{said}");
    }

    assert!(refusal("sam", "web", json!({ "scope": "write" })).await.starts_with("invalid_scope"));
    assert!(refusal("sam", "web", json!({ "resources": ["https://api.example"] })).await.starts_with("invalid_target"));
    server.configure("[[hooks]]\nplugin = 'rules'\nconfig.allowed_email_domains = ['example.net']");
    assert!(refusal("sam", "web", json!({})).await.contains("at an allowed domain"));
    server.admin("PATCH", "/users/sam").json(json!({ "enabled": false })).await.ok();
    assert!(refusal("sam", "web", json!({})).await.starts_with("account_disabled"));

    preview(&server, "nobody", "web", json!({})).await.fails_saying(404, "no such user");
    preview(&server, "ada", "nothing", json!({})).await.fails_saying(404, "no such client");
    preview(&server, "ada", "web", json!({ "instance": "nowhere" })).await.fails_saying(400, "must name an instance");
}

#[tokio::test]
async fn a_preview_needs_both_permissions() {
    let server = Server::start("");
    let token = server.token_of("sam", "admin").await;
    let ask = || server.post("/v1/admin/users/ada/clients/web/token-preview").bearer(&token);
    for (held, lacking) in [("users:read", "clients:read"), ("clients:read", "users:read")] {
        server.admin("PATCH", "/roles/user").json(json!({ "permissions": [held] })).await.ok();
        ask().await.fails_saying(403, lacking);
    }
    server.admin("PATCH", "/roles/user").json(json!({ "permissions": ["users:read", "clients:read"] })).await.ok();
    assert_eq!(ask().await.ok()["access_token"]["sub"], "ada");
}
