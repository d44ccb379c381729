//! Clients whose tokens from the client credentials grant name a user.

use crate::support::*;

/// Creates the client `script`, which acts as the admin `ada`. `more` adds or replaces keys.
pub async fn create_script(server: &Server, more: Value) -> Reply {
    let mut client =
        json!({ "id": "script", "secret": "its-secret", "grants": ["client_credentials"], "acts_as": "ada" });
    for (key, value) in more.as_object().unwrap() {
        client[key] = value.clone();
    }
    server.admin("POST", "/clients").json(client).await
}

pub fn script_token(server: &Server, more: &[(&str, &str)]) -> Request {
    let mut form = vec![("grant_type", "client_credentials")];
    form.extend_from_slice(more);
    server.post("/oauth/token").basic("script", "its-secret").form(&form)
}

#[tokio::test]
async fn its_token_names_the_user_and_opens_nothing_of_mortise() {
    let server = Server::start("forward_auth.audience = 'orders'");
    let scopes = ["read", "openid", "login", "admin", "issues", "roles"];
    create_script(&server, json!({ "scopes": scopes, "audience": ["orders"], "roles": ["admin"] })).await.ok();

    let tokens = script_token(&server, &[]).await.ok();
    let access = claims(&tokens["access_token"]);
    assert_eq!(access["sub"], "ada");
    assert_eq!(access["client_id"], "script");
    assert_eq!(access["aud"], "orders");
    assert_eq!(access["scope"], "read");
    assert!(access["roles"].is_null() && tokens["refresh_token"].is_null());
    script_token(&server, &[("scope", "admin")]).await.fails(400, "invalid_scope");

    let token = text(&tokens["access_token"]);
    assert!(server.is_active(token).await);
    for path in ["/v1/admin/users", "/oauth/userinfo", "/login/user/self", "/v1/auth/check"] {
        let reply = server.get(path).bearer(token).await;
        assert_eq!((reply.status, reply.header("www-authenticate")), (401, "Bearer error=\"invalid_token\""), "{path}");
    }
}

#[tokio::test]
async fn a_user_who_is_disabled_deleted_or_unbound_gives_no_token() {
    let server = Server::start("");
    create_script(&server, json!({ "acts_as": "kim" })).await.fails_saying(400, "must be the ID of a user");
    server.admin("POST", "/users").json(json!({ "id": "kim", "username": "kim" })).await.ok();
    create_script(&server, json!({ "acts_as": "kim" })).await.ok();
    let tokens = script_token(&server, &[]).await.ok();
    let token = text(&tokens["access_token"]);

    for (user, is_active) in [(json!("sam"), false), (json!(null), false), (json!("kim"), true)] {
        server.admin("PATCH", "/clients/script").json(json!({ "acts_as": user })).await.ok();
        assert_eq!(server.is_active(token).await, is_active, "{user}");
    }

    server.admin("PATCH", "/users/kim").json(json!({ "enabled": false })).await.ok();
    script_token(&server, &[]).await.fails_saying(400, "acts as is disabled");
    assert!(!server.is_active(token).await);

    server.admin("DELETE", "/users/kim").await.ok();
    script_token(&server, &[]).await.fails_saying(400, "acts as does not exist");
    server.admin("PATCH", "/clients/script").json(json!({ "enabled": false })).await.ok();
}

#[tokio::test]
async fn only_an_admin_binds_a_client_or_changes_a_bound_one() {
    let server = Server::start("roles = [{ id = 'editor', permissions = ['clients:write'] }]");
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["editor"] })).await.ok();
    create_script(&server, json!({})).await.ok();
    let editor = server.token_of("sam", "admin").await;
    let call = |method: &str, path: &str, body: Value| {
        server.request(method, &format!("/v1/admin/clients{path}")).bearer(&editor).json(body)
    };

    call("POST", "", json!({ "id": "own" })).await.ok();
    for (method, path, body) in [
        ("POST", "", json!({ "acts_as": "sam" })),
        ("PATCH", "/own", json!({ "acts_as": "ada" })),
        ("PATCH", "/script", json!({ "secret": "known-to-sam" })),
        ("PATCH", "/script", json!({ "acts_as": null })),
        ("POST", "/script/secrets", json!({})),
    ] {
        call(method, path, body).await.fails_saying(403, "role admin");
    }
}
