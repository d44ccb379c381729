//! The management API, and that it offers no way up.

use crate::support::*;

const HELPDESK: &str = r#"
resources = [{ name = "products" }]

[[roles]]
id = "helpdesk"
permissions = ["users:read", "users:write", "clients:read", "clients:write", "roles:write", "strategies:read"]

[[users]]
id = "hal"
username = "hal"
password = "plum orchard ladder 58"
roles = ["helpdesk"]
"#;

#[tokio::test]
async fn nobody_gains_more_than_they_hold() {
    let server = Server::start(HELPDESK);
    let token = server.token_of("hal", "admin").await;
    let as_helpdesk =
        |method, path, body| server.request(method, &format!("/v1/admin/{path}")).bearer(&token).json(body);
    for (method, path, body) in [
        ("PATCH", "users/hal", json!({ "roles": ["admin"] })),
        ("POST", "users", json!({ "username": "kim", "roles": ["admin"] })),
        ("PATCH", "users/hal", json!({ "attributes": { "groups": ["finance"] } })),
        ("POST", "users", json!({ "username": "kim", "attributes": { "groups": ["finance"] } })),
        ("PATCH", "users/ada", json!({ "password": "quiet violet harbour 3" })),
        ("PATCH", "users/ada", json!({ "email": "hal@example.org" })),
        ("POST", "users/ada/identities", json!({ "instance": "password", "subject": "hal" })),
        ("DELETE", "users/ada", json!({})),
        ("POST", "roles", json!({ "id": "more", "permissions": ["products:delete"] })),
        ("POST", "clients", json!({ "id": "mine", "scopes": ["admin"] })),
        ("POST", "clients", json!({ "id": "mine", "grants": ["client_credentials"], "roles": ["admin"] })),
        ("POST", "strategies", json!({ "id": "mine", "plugin": "userpass" })),
        ("GET", "keys", json!({})),
    ] {
        as_helpdesk(method, path, body).await.fails(403, "forbidden");
    }
    as_helpdesk("PATCH", "users/sam", json!({ "password": "quiet violet harbour 3" })).await.ok();
    server.admin("PATCH", "/users/hal").json(json!({ "roles": [] })).await.ok();
    as_helpdesk("GET", "users", json!({})).await.fails(403, "forbidden");
}

#[tokio::test]
async fn the_last_admin_stays() {
    let server = Server::start("");
    for (method, body) in
        [("DELETE", json!({})), ("PATCH", json!({ "roles": [] })), ("PATCH", json!({ "enabled": false }))]
    {
        server.admin(method, "/users/ada").json(body).await.fails(409, "conflict");
    }
}

#[tokio::test]
async fn users_are_paged_and_searched_as_text() {
    let server = Server::start("");
    for name in ["Kim_1", "kim_2", "kimx3", "kim_4"] {
        server.admin("POST", "/users").json(json!({ "username": name })).await.ok();
    }
    let first = server.admin("GET", "/users?q=KIM_&limit=2").await.ok();
    let last = server.admin("GET", &format!("/users?q=KIM_&limit=2&cursor={}", text(&first["next_cursor"]))).await.ok();
    let names = [&first, &last].into_iter().flat_map(|page| page["items"].as_array().unwrap());
    assert_eq!(names.map(|user| text(&user["username"])).collect::<Vec<_>>(), ["Kim_1", "kim_2", "kim_4"]);
    assert_eq!(last["next_cursor"], json!(null));
}

#[tokio::test]
async fn a_client_rotates_its_secrets_maps_attributes_and_can_be_disabled() {
    let server = Server::start("");
    let client = json!({ "id": "api", "grants": ["password"], "claims": { "team": "department" } });
    let created = server.admin("POST", "/clients").json(client).await.ok();
    server.admin("PATCH", "/users/sam").json(json!({ "attributes": { "department": "sales" } })).await.ok();
    let grant = |secret: &Value| {
        let form = [("grant_type", "password"), ("username", "sam"), ("password", PASSWORD)];
        server.post("/oauth/token").basic("api", text(secret)).form(&form)
    };
    let added = server.admin("POST", "/clients/api/secrets").await.ok();
    assert_eq!(claims(&grant(&created["secret"]).await.ok()["access_token"])["team"], "sales");
    assert!(!server.admin("GET", "/clients/api").await.text.contains(text(&added["secret"])));

    server.admin("DELETE", &format!("/clients/api/secrets/{}", text(&created["secrets"][0]["id"]))).await.ok();
    grant(&created["secret"]).await.fails(401, "invalid_client");
    grant(&added["secret"]).await.ok();
    server.admin("PATCH", "/clients/api").json(json!({ "enabled": false })).await.ok();
    grant(&added["secret"]).await.fails(401, "invalid_client");
    server.admin("POST", "/clients").json(json!({ "id": "sam" })).await.fails(409, "conflict");
}

#[tokio::test]
async fn an_instance_is_checked_by_its_plugin_hides_its_secrets_and_keeps_its_authority() {
    let server = Server::start("");
    let instance = |config: Value| {
        server.admin("POST", "/strategies").json(json!({ "id": "corp", "plugin": "oidc", "config": config }))
    };
    let refusal = instance(json!({ "issuer": "nonsense", "client_id": "a" })).await.fails(400, "invalid_request");
    assert_eq!(refusal["errors"][0]["field"], "config.issuer");
    let created =
        instance(json!({ "issuer": "https://a.example", "client_id": "a", "client_secret": "hunter2" })).await;
    assert!(created.status == 201 && !created.text.contains("hunter2"));

    let change = |config: Value| server.admin("PATCH", "/strategies/corp").json(json!({ "config": config }));
    change(json!({ "issuer": "https://b.example" })).await.fails_saying(400, "must be entered again");
    server.admin("POST", "/users/sam/identities").json(json!({ "instance": "corp", "subject": "42" })).await.ok();
    let moved = change(json!({ "issuer": "https://b.example", "client_secret": "other" })).await;
    moved.fails_saying(409, "migrate_from");
}

#[tokio::test]
async fn one_call_ends_every_session_of_an_instance() {
    let server = Server::start("");
    let token = server.token_of("sam", "openid").await;
    assert_eq!(server.admin("POST", "/strategies/password/revoke-sessions").await.ok()["revoked"], 1);
    assert!(!server.is_active(&token).await);
}

#[tokio::test]
async fn a_new_tenant_has_its_own_issuer_keys_and_first_admin() {
    let server = Server::start("");
    let tenant = server.admin("POST", "/tenants").json(json!({ "id": "acme" })).await.ok();
    let metadata = server.get("/.well-known/oauth-authorization-server/t/acme").await.ok();
    assert_eq!(metadata["issuer"], format!("{}/t/acme", server.issuer));
    let keys = server.get("/t/acme/.well-known/jwks.json").await.ok();
    assert!(!server.get("/.well-known/jwks.json").await.text.contains(text(&keys["keys"][0]["kid"])));

    let mut browser = Browser::new(&server);
    let link = text(&tenant["setup_link"]).trim_start_matches(&server.issuer);
    let page = browser.open(link).await;
    assert_eq!(browser.submit(&page, &[("username", "kim"), ("password", PASSWORD)]).await.status, 200);
    browser.open(link).await.fails_saying(400, "This link is invalid");
    let login = |name| server.post("/t/acme/v1/auth/login").json(json!({ "username": name, "password": PASSWORD }));
    assert_eq!(login("kim").await.ok()["user"]["roles"], json!(["admin", "user"]));
    login("sam").await.fails(401, "wrong_credentials");
    server.admin("DELETE", "/tenants/acme").await.ok();
    login("kim").await.fails(404, "not_found");
}

#[tokio::test]
async fn a_console_form_from_before_another_change_does_not_undo_it() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let mut page = browser.sign_in("/console/users/sam", "ada").await;
    server.admin("PATCH", "/users/sam").json(json!({ "display_name": "Sam" })).await.ok();
    let (before, _) = page.text.split_once("!version").unwrap();
    page.text = page.text[before.rfind("<form").unwrap()..].to_owned();
    assert!(browser.submit(&page, &[("username", "sam")]).await.text.contains("has changed since you opened it"));
    assert_eq!(server.admin("GET", "/users/sam").await.ok()["display_name"], "Sam");
}

#[tokio::test]
async fn the_audit_log_keeps_an_entry_only_for_its_retention() {
    let server = Server::start("");
    server.login("sam", PASSWORD).await.ok();
    server.advance(Span::days(89));
    server.admin("POST", "/cleanup").await.ok();
    assert_ne!(server.admin("GET", "/events?type=signin.").await.ok()["items"], json!([]));

    server.advance(Span::days(2));
    server.admin("POST", "/cleanup").await.ok();
    assert_eq!(server.admin("GET", "/events?type=signin.").await.ok()["items"], json!([]));
}

#[tokio::test]
async fn no_link_creates_an_admin_where_a_group_gives_that_role() {
    let instance = "[[tenants.strategies]]\nid = 'password'\nplugin = 'userpass'\ngroup_roles.ops = ['admin']";
    let server = Server::start(&format!("[[tenants]]\nid = 'bare'\n[[tenants]]\nid = 'mapped'\n{instance}"));
    for (tenant, has_link) in [("bare", true), ("mapped", false)] {
        assert_eq!(server.admin("GET", &format!("/tenants/{tenant}")).await.ok()["setup_link"].is_string(), has_link);
    }
}
