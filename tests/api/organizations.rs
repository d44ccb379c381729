//! Organizations: their members, their tokens, and what their own admins may do.

mod invitations;

use crate::support::*;

/// With `acme`, whose admin is `sam`, and `globex`, which has no members.
async fn start(config: &str) -> Server {
    let server = Server::start(config);
    for (id, name) in [("acme", "Acme Inc."), ("globex", "Globex")] {
        server.admin("POST", "/organizations").json(json!({ "id": id, "name": name })).await.ok();
    }
    join(&server, "acme", "sam", &["admin"]).await;
    server
}

async fn join(server: &Server, organization: &str, user: &str, roles: &[&str]) {
    let path = format!("/organizations/{organization}/members/{user}");
    server.admin("PUT", &path).json(json!({ "roles": roles })).await.ok();
}

async fn add_kim(server: &Server, roles: &[&str]) {
    let kim =
        json!({ "id": "kim", "username": "kim", "email": "kim@example.org", "password": PASSWORD, "roles": roles });
    server.admin("POST", "/users").json(kim).await.ok();
}

fn tokens_for(server: &Server, organization: &str) -> Request {
    let form = [
        ("grant_type", "password"),
        ("username", "sam"),
        ("password", PASSWORD),
        ("scope", "openid roles"),
        ("organization", organization),
    ];
    server.oauth("token", &form)
}

fn switch(server: &Server, tokens: &Value, organization: &str) -> Request {
    let token = text(&tokens["refresh_token"]);
    server.oauth("token", &[("grant_type", "refresh_token"), ("refresh_token", token), ("organization", organization)])
}

fn organization_in(claims: &Value) -> Value {
    json!([claims["org_id"], claims["org_roles"]])
}

fn ids(page: &Value) -> Vec<&str> {
    page["items"].as_array().unwrap().iter().map(|item| text(&item["id"])).collect()
}

#[tokio::test]
async fn organizations_are_paged_searched_and_renamed() {
    let server = start("").await;
    let first = server.admin("GET", "/organizations?limit=1").await.ok();
    assert_eq!(ids(&first), ["acme"]);
    assert_eq!(first["next_cursor"], "acme");
    assert_eq!(ids(&server.admin("GET", "/organizations?cursor=acme").await.ok()), ["globex"]);

    server.admin("PATCH", "/organizations/globex").json(json!({ "name": "Initech 100%" })).await.ok();
    for query in ["INITECH", "%25"] {
        assert_eq!(ids(&server.admin("GET", &format!("/organizations?q={query}")).await.ok()), ["globex"]);
    }
    assert_eq!(ids(&server.admin("GET", "/organizations/acme/members?q=SAM").await.ok()), ["sam"]);
    server.admin("POST", "/organizations").json(json!({ "id": "acme", "name": "Other" })).await.fails(409, "conflict");
    server.admin("PUT", "/organizations/acme/members/nobody").await.fails(404, "not_found");
}

#[tokio::test]
async fn tokens_userinfo_and_introspection_have_the_organization_and_its_roles() {
    let server = start("").await;
    let tokens = tokens_for(&server, "acme").await.ok();
    let access = text(&tokens["access_token"]);
    assert_eq!(organization_in(&claims(&tokens["access_token"])), json!(["acme", ["admin"]]));
    assert_eq!(organization_in(&claims(&tokens["id_token"])), json!(["acme", ["admin"]]));
    assert_eq!(claims(&tokens["access_token"])["roles"], json!(["user"]));
    assert!(server.is_active(access).await);

    join(&server, "acme", "sam", &["billing"]).await;
    let now = json!(["acme", ["billing"]]);
    assert_eq!(organization_in(&server.get("/oauth/userinfo").bearer(access).await.ok()), now);
    for token in [access, text(&tokens["refresh_token"])] {
        assert_eq!(organization_in(&server.oauth("introspect", &[("token", token)]).await.ok()), now);
    }
    assert_eq!(organization_in(&claims(&server.refresh(&tokens).await.ok()["access_token"])), now);

    let plain = server.password_grant("sam", "openid").await.ok();
    assert_eq!(organization_in(&claims(&plain["access_token"])), json!([null, null]));
}

#[tokio::test]
async fn a_tenant_without_organizations_ignores_the_parameter() {
    let server = Server::start("");
    for name in ["acme", "Not a name!"] {
        let tokens = tokens_for(&server, name).await.ok();
        let refreshed = switch(&server, &tokens, name).await.ok();
        assert_eq!(organization_in(&claims(&refreshed["access_token"])), json!([null, null]));
        assert!(server.is_active(text(&tokens["access_token"])).await);
    }
    let done = Browser::new(&server).sign_in(&authorize_url("&organization=acme"), "sam").await;
    server.redeem(&done.redirected("code").unwrap()).await.ok();
}

#[tokio::test]
async fn removal_ends_the_grants_for_that_organization_only() {
    let server = start("").await;
    join(&server, "globex", "sam", &[]).await;
    let acme = tokens_for(&server, "acme").await.ok();
    let globex = tokens_for(&server, "globex").await.ok();
    assert!(server.is_active(text(&acme["access_token"])).await);

    server.admin("DELETE", "/organizations/acme/members/sam").await.ok();
    join(&server, "acme", "sam", &[]).await;
    assert!(!server.is_active(text(&acme["access_token"])).await);
    server.refresh(&acme).await.fails(400, "invalid_grant");
    assert!(server.is_active(text(&globex["access_token"])).await);

    server.admin("DELETE", "/organizations/globex").await.ok();
    assert!(!server.is_active(text(&globex["access_token"])).await);
    server.refresh(&globex).await.fails(400, "invalid_grant");
}

#[tokio::test]
async fn a_refresh_switches_to_another_of_the_users_organizations() {
    let server = start("").await;
    let first = tokens_for(&server, "acme").await.ok();
    switch(&server, &first, "globex").await.fails_saying(400, "not a member");

    join(&server, "globex", "sam", &["viewer"]).await;
    let second = switch(&server, &first, "globex").await.ok();
    assert_eq!(organization_in(&claims(&second["access_token"])), json!(["globex", ["viewer"]]));
    assert!(server.is_active(text(&second["access_token"])).await);
    assert!(!server.is_active(text(&first["access_token"])).await);

    let third = server.refresh(&second).await.ok();
    assert_eq!(claims(&third["access_token"])["org_id"], "globex");

    // The tokens from before the switch still give a thief away.
    server.advance(mortise_model::Span::minutes(5));
    server.refresh(&first).await.fails(400, "invalid_grant");
    server.refresh(&third).await.fails(400, "invalid_grant");
}

#[tokio::test]
async fn a_client_that_asks_gets_the_only_organization_or_a_choice() {
    let server = start("").await;
    let shop = json!({
        "id": "shop",
        "secret": "secret",
        "scopes": ["openid"],
        "redirect_uris": [CALLBACK],
        "consent": false,
        "choose_organization": true,
    });
    server.admin("POST", "/clients").json(shop).await.ok();
    let url = authorize_url("").replace("client_id=web", "client_id=shop");
    let organization_of = async |reply: Reply| {
        let code = reply.redirected("code").expect(&reply.text);
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code.as_str()),
            ("redirect_uri", CALLBACK),
            ("code_verifier", VERIFIER),
        ];
        let tokens = server.post("/oauth/token").basic("shop", "secret").form(&form).await.ok();
        claims(&tokens["access_token"])["org_id"].clone()
    };

    let mut browser = Browser::new(&server);
    assert_eq!(organization_of(browser.sign_in(&url, "sam").await).await, "acme");

    join(&server, "globex", "sam", &[]).await;
    let silent = browser.open(&format!("{url}&prompt=none")).await;
    assert_eq!(silent.redirected("error").as_deref(), Some("interaction_required"));

    let chooser = browser.open(&url).await;
    assert!(chooser.text.contains("Choose an organization") && chooser.text.contains("Globex"), "{chooser:?}");
    let refused = browser.submit(&chooser, &[("organization", "initech")]).await;
    refused.fails_saying(400, "one of the choices");
    assert_eq!(organization_of(browser.submit(&refused, &[("organization", "globex")]).await).await, "globex");
}

#[tokio::test]
async fn a_mapping_wins_unless_users_write_its_attribute() {
    let server = start("[[attributes]]\nname = 'employer'\nedit = 'user'").await;
    let attributes = json!({ "attributes": { "customer": "c-7", "employer": "globex" } });
    server.admin("PATCH", "/users/sam").json(attributes).await.ok();

    for (client, attribute, named, unnamed) in [
        ("old", "customer", json!(["c-7", null]), json!(["c-7", null])),
        ("open", "employer", json!(["acme", ["admin"]]), json!([null, null])),
    ] {
        let record =
            json!({ "id": client, "secret": "secret", "grants": ["password"], "claims": { "org_id": attribute } });
        server.admin("POST", "/clients").json(record).await.ok();
        for (organization, expected) in [("acme", named), ("", unnamed)] {
            let form = [
                ("grant_type", "password"),
                ("username", "sam"),
                ("password", PASSWORD),
                ("organization", organization),
            ];
            let tokens = server.post("/oauth/token").basic(client, "secret").form(&form).await.ok();
            assert_eq!(organization_in(&claims(&tokens["access_token"])), expected);
        }
    }
}

#[tokio::test]
async fn an_organizations_admin_manages_its_members_and_nothing_else() {
    let server = start("").await;
    add_kim(&server, &["user"]).await;
    let token = server.token_of("sam", "admin").await;
    let as_sam = |method: &str, path: &str| server.request(method, &format!("/v1/admin{path}")).bearer(&token);

    assert_eq!(ids(&as_sam("GET", "/organizations/acme/members").await.ok()), ["sam"]);
    for user in ["kim", "nobody"] {
        as_sam("PUT", &format!("/organizations/acme/members/{user}")).await.fails_saying(403, "only by inviting");
    }
    for (method, path) in [
        ("GET", "/users/kim"),
        ("GET", "/organizations"),
        ("DELETE", "/organizations/acme"),
        ("GET", "/organizations/globex"),
        ("GET", "/organizations/unknown"),
        ("PATCH", "/organizations/globex"),
        ("GET", "/organizations/globex/members"),
        ("PUT", "/organizations/globex/members/sam"),
        ("DELETE", "/organizations/globex/members/sam"),
        ("GET", "/organizations/globex/invitations"),
        ("POST", "/organizations/globex/invitations"),
        ("DELETE", "/organizations/globex/invitations/any"),
    ] {
        as_sam(method, path).await.fails(403, "forbidden");
    }

    let own = "/organizations/acme/members/sam";
    let login = server.token_of("sam", "login").await;
    as_sam("DELETE", own).await.fails_saying(409, "no admin left");
    as_sam("PUT", own).json(json!({ "roles": [] })).await.fails_saying(409, "no admin left");
    server.request("DELETE", "/v1/auth/organizations/acme").bearer(&login).await.fails_saying(409, "no admin left");

    join(&server, "acme", "kim", &[]).await;
    as_sam("PUT", "/organizations/acme/members/kim").json(json!({ "roles": ["admin"] })).await.ok();
    server.request("DELETE", "/v1/auth/organizations/acme").bearer(&login).await.ok();
    as_sam("GET", "/organizations/acme/members").await.fails(403, "forbidden");
}

#[tokio::test]
async fn the_helpdesk_takes_over_nobody_with_more_in_an_organization() {
    let server = start("").await;
    server.admin("POST", "/roles").json(json!({ "id": "desk", "permissions": ["mortise:helpdesk"] })).await.ok();
    add_kim(&server, &["user", "desk"]).await;
    join(&server, "acme", "kim", &[]).await;
    let token = server.token_of("kim", "admin").await;
    let help = || server.post("/v1/admin/users/sam/temporary-password").bearer(&token).json(json!({}));
    help().await.fails_saying(403, "a role in an organization");

    // Nor does a password that was given out earlier lead to what its user gains afterwards.
    join(&server, "acme", "sam", &[]).await;
    let temporary = help().await.ok();
    join(&server, "acme", "sam", &["admin"]).await;
    server.login("sam", text(&temporary["password"])).await.fails(401, "wrong_credentials");
}

#[tokio::test]
async fn memberships_are_exported_and_erased_with_their_user() {
    let server = start("").await;
    add_kim(&server, &["user"]).await;
    join(&server, "acme", "kim", &["billing"]).await;
    let mut browser = Browser::new(&server);
    assert!(browser.sign_in("/account", "kim").await.text.contains("Acme Inc."));
    assert_eq!(browser.open("/account/export").await.ok()["organizations"][0]["roles"], json!(["billing"]));

    server.admin("DELETE", "/users/kim").await.ok();
    assert_eq!(ids(&server.admin("GET", "/organizations/acme/members").await.ok()), ["sam"]);
    let events = server.admin("GET", "/events?type=organization.member_removed").await.ok();
    assert_eq!(events["items"].as_array().unwrap().len(), 1);
}
