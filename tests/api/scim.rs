//! The SCIM server: what Entra and Okta send, what a token cannot reach, and how its people sign in.

use crate::support::*;

const PIN: &str = "1234";

struct Source<'a> {
    server: &'a Server,
    id: String,
    token: String,
}

impl<'a> Source<'a> {
    async fn new(server: &'a Server, keys: Value) -> Self {
        let issued = server.admin("POST", "/scim-tokens").json(keys).await.ok();
        Self { server, id: text(&issued["id"]).to_owned(), token: text(&issued["token"]).to_owned() }
    }

    async fn named(server: &'a Server) -> Self {
        Self::new(server, json!({ "name": "Entra" })).await
    }

    fn request(&self, method: &str, path: &str) -> Request {
        self.server.request(method, &format!("/scim/v2{path}")).bearer(&self.token)
    }

    fn send(&self, method: &str, path: &str, body: Value) -> Request {
        self.request(method, path).body("application/scim+json; charset=utf-8", body.to_string())
    }

    fn patch(&self, path: &str, operation: Value) -> Request {
        self.send("PATCH", path, json!({ "Operations": [operation] }))
    }

    fn manage(&self, method: &str, path: &str) -> Request {
        self.server.admin(method, &format!("/scim-tokens/{}{path}", self.id))
    }

    /// Returns the id.
    async fn create(&self, path: &str, resource: Value) -> String {
        text(&self.send("POST", path, resource).await.ok()["id"]).to_owned()
    }

    async fn count(&self, path: &str, filter: &str) -> Value {
        let found = self.send("POST", &format!("{path}/.search"), json!({ "filter": filter })).await.ok();
        found["totalResults"].clone()
    }
}

fn kim() -> Value {
    json!({
        "userName": "Kim@corp.example",
        "externalId": "kim",
        "password": PASSWORD,
        "name": { "givenName": "Kim", "familyName": "Lee" },
        "emails": [{ "type": "work", "value": "kim.lee@corp.example", "primary": true }],
    })
}

fn set_active(is_active: &str) -> Value {
    json!({ "op": "Replace", "path": "active", "value": is_active })
}

async fn groups_of(server: &Server, user: &str) -> Value {
    server.admin("GET", &format!("/users/{user}")).await.ok()["groups"].clone()
}

/// With `like_ldap` the roster's fields have other names.
fn login_at_directory(server: &Server, name: &str) -> Request {
    let body = json!({ "instance": "corp", "fields": { "username": name, "password": PIN }, "delivery": "body" });
    server.post("/v1/auth/login").json(body)
}

#[tokio::test]
async fn a_user_comes_back_as_sent_and_is_found_by_each_key() {
    let server = Server::start("");
    let source = Source::named(&server).await;
    let created = source.send("POST", "/Users?aadOptscim062020", kim()).await;
    assert_eq!((created.status, created.header("content-type")), (201, "application/scim+json"));
    assert_eq!(created.json["meta"]["location"], created.header("location"));
    assert_eq!(created.json["userName"], "Kim@corp.example");
    assert!(!created.text.contains(PASSWORD));
    server.login("kim.lee@corp.example", PASSWORD).await.fails(401, "wrong_credentials");

    let id = text(&created.json["id"]);
    let user = server.admin("GET", &format!("/users/{id}")).await.ok();
    assert_eq!(user["display_name"], "Kim Lee");
    assert_eq!(user["attributes"]["family_name"], "Lee");
    let rename = json!({ "display_name": "K" });
    server.admin("PATCH", &format!("/users/{id}")).json(rename).await.fails_saying(403, "Entra manages this account");

    for (filter, total) in [
        ("userName eq \"kim@CORP.example\"", 1),
        ("externalId eq \"kim\"", 1),
        ("emails[type eq \"work\"].value eq \"kim.lee@corp.example\"", 1),
        ("name.familyName sw \"l\"", 1),
        ("userName eq \"sam\"", 0),
    ] {
        assert_eq!(source.count("/Users", filter).await, total, "{filter}");
    }
    let few = source.request("GET", &format!("/Users/{id}?attributes=name.givenName")).await.ok();
    assert_eq!(few, json!({ "id": id, "schemas": created.json["schemas"], "name": { "givenName": "Kim" } }));

    source.send("POST", "/Users", kim()).await.fails_saying(409, "uniqueness");
    source.send("POST", "/Users", json!({})).await.fails_saying(400, "invalidValue");
    source.request("POST", "/Users").body("application/scim+json", "{").await.fails_saying(400, "invalidSyntax");
    source.request("GET", "/Users?filter=shoe+pr").await.fails_saying(400, "invalidFilter");
    source.request("GET", "/Shoes").await.fails_saying(404, "scim:api:messages:2.0:Error");
}

#[tokio::test]
async fn pages_hold_everyone_once() {
    let server = Server::start("");
    let source = Source::named(&server).await;
    let mut ids = Vec::new();
    for number in 0..5 {
        ids.push(source.create("/Users", json!({ "userName": format!("u{number}") })).await);
    }
    for filter in ["", "&filter=userName+pr"] {
        let mut listed = Vec::new();
        for start in [-1, 3, 5] {
            let page = source.request("GET", &format!("/Users?startIndex={start}&count=2{filter}")).await.ok();
            assert_eq!(page["totalResults"], 5);
            listed.extend(page["Resources"].as_array().unwrap().iter().map(|user| text(&user["id"]).to_owned()));
        }
        assert_eq!(listed, ids);
    }
    assert_eq!(source.request("GET", "/Users?count=0").await.ok()["Resources"], json!([]));
}

#[tokio::test]
async fn a_group_keeps_its_members_through_a_rename_and_loses_only_those_named() {
    let server = Server::start("");
    let source = Source::named(&server).await;
    let kim = source.create("/Users", kim()).await;
    let lou = source.create("/Users", json!({ "userName": "lou" })).await;
    let ops = json!({ "displayName": "Ops", "members": [{ "value": kim }, { "value": lou }] });
    let id = source.create("/Groups", ops.clone()).await;
    let group = format!("/Groups/{id}");
    source.send("POST", "/Groups", ops).await.fails_saying(409, "uniqueness");

    source.patch(&group, json!({ "op": "replace", "value": { "id": id, "displayName": "IT" } })).await.ok();
    source.patch(&group, json!({ "op": "Remove", "path": "members", "value": [{ "value": lou }] })).await.ok();
    assert_eq!(groups_of(&server, &kim).await, json!(["IT"]));
    assert_eq!(groups_of(&server, &lou).await, json!([]));
    assert_eq!(source.count("/Groups", &format!("id eq \"{id}\" and members[value eq \"{kim}\"]")).await, 1);
    let bare = source.request("GET", &format!("{group}?excludedAttributes=members")).await.ok();
    assert!(bare.get("members").is_none());
    server.admin("DELETE", &format!("/groups/{id}/members/{kim}")).await.fails_saying(409, "comes from `scim`");

    assert_eq!(source.request("DELETE", &group).await.status, 204);
    server.admin("GET", &format!("/groups/{id}")).await.fails(404, "not_found");
}

#[tokio::test]
async fn a_token_reaches_only_what_it_made_or_was_handed() {
    let server = Server::start("");
    let source = Source::named(&server).await;
    let other = Source::named(&server).await;
    let theirs = other.create("/Users", kim()).await;
    server.admin("POST", "/groups").json(json!({ "id": "root", "name": "Root", "roles": ["admin"] })).await.ok();

    assert_eq!(source.request("GET", "/Users").await.ok()["totalResults"], 0);
    for path in ["/Users/sam".to_owned(), format!("/Users/{theirs}"), "/Groups/root".to_owned()] {
        source.request("GET", &path).await.fails_saying(404, "no such resource");
        source.patch(&path, set_active("False")).await.fails_saying(404, "no such resource");
        source.request("DELETE", &path).await.fails_saying(404, "no such resource");
    }
    source.send("POST", "/Users", json!({ "userName": "sam@example.org" })).await.fails_saying(409, "uniqueness");
    source.send("POST", "/Groups", json!({ "displayName": "root" })).await.fails_saying(409, "taken by another group");
    let with_sam = json!({ "displayName": "New", "members": [{ "value": "sam" }] });
    source.send("POST", "/Groups", with_sam).await.fails_saying(400, "no user of this token");
    server.get("/v1/admin/users").bearer(&source.token).await.fails(401, "invalid_token");

    source.manage("PUT", &format!("/users/{theirs}")).await.fails_saying(409, "Another SCIM token");
    source.manage("PUT", "/users/sam").await.ok();
    source.manage("PUT", "/groups/root").await.ok();
    source.patch("/Groups/root", json!({ "op": "add", "path": "members", "value": [{ "value": "sam" }] })).await.ok();
    assert_eq!(groups_of(&server, "sam").await, json!(["Root"]));
    source.request("DELETE", "/Groups/root").await.ok();
    assert_eq!(groups_of(&server, "sam").await, json!([]));
    server.admin("GET", "/groups/root").await.ok();
}

#[tokio::test]
async fn only_an_admin_makes_a_token_of_the_tenant() {
    let server = Server::start("");
    let role = json!({ "id": "people", "permissions": ["users:read", "users:write"] });
    server.admin("POST", "/roles").json(role).await.ok();
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["people"] })).await.ok();
    let token = server.token_of("sam", "openid admin").await;
    let made = server.post("/v1/admin/scim-tokens").bearer(&token).json(json!({ "name": "Mine" })).await;
    made.fails_saying(403, "the role admin");
}

#[tokio::test]
async fn a_rotated_token_keeps_its_users_and_a_released_one_frees_them() {
    let server = Server::start("");
    let mut source = Source::named(&server).await;
    let kim = source.create("/Users", kim()).await;
    source.create("/Groups", json!({ "displayName": "Ops", "members": [{ "value": kim }] })).await;
    assert!(!server.admin("GET", "/scim-tokens").await.text.contains(&source.token));

    source.manage("DELETE", "").await.ok();
    source.request("GET", "/Users").await.fails_saying(401, "rotated or revoked");
    source.token = text(&source.manage("POST", "/rotate").await.ok()["token"]).to_owned();
    assert_eq!(source.request("GET", "/Users").await.ok()["totalResults"], 1);

    source.manage("POST", "/release").await.ok();
    source.manage("GET", "").await.fails(404, "not_found");
    assert_eq!(groups_of(&server, &kim).await, json!(["Ops"]));
    server.admin("PATCH", &format!("/users/{kim}")).json(json!({ "display_name": "K" })).await.ok();
}

#[tokio::test]
async fn a_provisioned_person_signs_in_as_that_account_until_they_are_deactivated() {
    let server = Server::with_roster(&roster("kim = []", "config.like_ldap = true\nprovision = true")).await;
    let source = Source::new(&server, json!({ "name": "Entra", "instance": "corp" })).await;
    let id = source.create("/Users", kim()).await;
    let user = format!("/Users/{id}");
    let password = json!({ "password": PASSWORD });
    server.admin("PATCH", &format!("/users/{id}")).json(password).await.fails_saying(403, "manages this account");

    let signed_in = login_at_directory(&server, "kim").await.ok();
    assert_eq!(signed_in["user"]["id"], id);
    assert_eq!(signed_in["user"]["email"], "kim.lee@corp.example");
    let token = text(&signed_in["access_token"]);
    server.get("/v1/auth/me").bearer(token).await.ok();

    assert_eq!(source.patch(&user, set_active("False")).await.ok()["active"], false);
    server.get("/v1/auth/me").bearer(token).await.fails(401, "invalid_token");
    login_at_directory(&server, "kim").await.fails(403, "account_disabled");
    assert_eq!(source.count("/Users", "active eq false").await, 1);
    assert_eq!(source.send("PUT", &user, kim()).await.ok()["active"], false);

    source.request("DELETE", &user).await.ok();
    let rehired = source.create("/Users", kim()).await;
    assert_eq!(login_at_directory(&server, "kim").await.ok()["user"]["id"], rehired);
}

#[tokio::test]
async fn a_token_that_names_no_provider_matches_nobody_until_it_does() {
    let server = Server::with_roster(&roster("kim = [], lou = []", "provision = true")).await;
    let source = Source::named(&server).await;
    let kim = source.create("/Users", kim()).await;
    let lou = source.create("/Users", json!({ "userName": "lou" })).await;
    assert_ne!(server.login_at_roster("kim", PIN).await.ok()["user"]["id"], kim);

    source.manage("PATCH", "").json(json!({ "instance": "password" })).await.fails_saying(400, "outside provider");
    source.manage("PATCH", "").json(json!({ "instance": "corp" })).await.ok();
    assert_eq!(server.login_at_roster("lou", PIN).await.ok()["user"]["id"], lou);

    // The name passes to someone else, who must not get the account.
    let rename = json!({ "op": "replace", "path": "userName", "value": "louise" });
    source.patch(&format!("/Users/{lou}"), rename).await.ok();
    assert_ne!(server.login_at_roster("lou", PIN).await.ok()["user"]["id"], lou);
}

#[tokio::test]
async fn a_clash_does_not_hold_up_a_deactivation_and_an_admins_stands() {
    let server = Server::start("");
    let source = Source::named(&server).await;
    let id = source.create("/Users", kim()).await;
    let resource = format!("/Users/{id}");
    let account = format!("/users/{id}");

    source.send("PUT", &resource, json!({ "userName": "sam", "active": false })).await.fails_saying(409, "taken");
    assert_eq!(server.admin("GET", &account).await.ok()["enabled"], false);
    source.patch(&resource, set_active("True")).await.ok();
    assert_eq!(server.admin("GET", &account).await.ok()["enabled"], true);

    server.admin("PATCH", &account).json(json!({ "enabled": false })).await.ok();
    assert_eq!(source.request("GET", &resource).await.ok()["active"], false);
    assert_eq!(source.request("GET", "/Users").await.ok()["Resources"][0]["active"], false);
    assert_eq!(source.count("/Users", "active eq true").await, 0);
    for is_active in ["True", "False", "True"] {
        assert_eq!(source.patch(&resource, set_active(is_active)).await.ok()["active"], false);
        assert_eq!(server.admin("GET", &account).await.ok()["enabled"], false);
    }
    server.admin("PATCH", &account).json(json!({ "enabled": true })).await.ok();
    assert_eq!(source.request("GET", &resource).await.ok()["active"], true);
}

#[tokio::test]
async fn an_organizations_token_stays_within_the_organization() {
    let names = NameServer::start().await;
    let server = Server::start(&format!("organization_sign_in.name_servers = ['{}']", names.address));
    for id in ["acme", "rival"] {
        server.admin("POST", "/organizations").json(json!({ "id": id, "name": id })).await.ok();
    }
    let domains = "/organizations/acme/domains";
    let claim = server.admin("POST", domains).json(json!({ "domain": "corp.example" })).await.ok();
    names.publish(text(&claim["record_name"]), text(&claim["record_value"]));
    server.admin("POST", &format!("{domains}/corp.example/verify")).await.ok();

    let source = Source::new(&server, json!({ "name": "Entra", "organization": "acme" })).await;
    source.send("POST", "/Users", json!({ "userName": "eve@example.org" })).await.fails_saying(400, "has proved");
    let kim = source.create("/Users", kim()).await;
    let joined = server.admin("GET", &format!("/users/{kim}/organizations")).await.ok();
    assert_eq!(joined["items"][0]["id"], "acme");
    source.create("/Groups", json!({ "displayName": "Ops", "members": [{ "value": kim }] })).await;
    assert_eq!(groups_of(&server, &kim).await, json!([]));

    let user = format!("/Users/{kim}");
    server.admin("PUT", &format!("/organizations/rival/members/{kim}")).json(json!({ "roles": [] })).await.ok();
    let moved = json!({ "op": "replace", "path": "emails[type eq \"work\"].value", "value": "eve@corp.example" });
    source.patch(&user, moved).await.fails_saying(403, "beyond the organization");
    server.admin("PATCH", &format!("/users/{kim}")).json(json!({ "roles": ["admin"] })).await.ok();
    source.patch(&user, set_active("False")).await.fails_saying(403, "manages the tenant");
    source.request("DELETE", &user).await.fails_saying(403, "manages the tenant");

    server.admin("PUT", "/organizations/rival/members/sam").json(json!({ "roles": ["admin"] })).await.ok();
    let token = server.token_of("sam", "openid admin").await;
    let as_rival = |path: &str| server.post(&format!("/v1/admin/organizations/{path}")).bearer(&token);
    as_rival("rival/scim-tokens").json(json!({ "name": "Okta" })).await.ok();
    let foreign = json!({ "name": "Okta", "organization": "acme" });
    as_rival("rival/scim-tokens").json(foreign).await.fails_saying(400, "the one that you manage");
    as_rival(&format!("rival/scim-tokens/{}/rotate", source.id)).await.fails(404, "not_found");
    as_rival(&format!("acme/scim-tokens/{}/rotate", source.id)).await.fails(403, "forbidden");
}

#[tokio::test]
async fn neither_a_stand_in_nor_a_leavers_name_leads_to_their_account() {
    let server = Server::with_roster(&roster("kim = []", "provision = true")).await;
    let source = Source::new(&server, json!({ "name": "Entra", "instance": "corp" })).await;
    let leaver = source.create("/Users", json!({ "userName": "kim" })).await;
    server.configure(&roster(&format!("kim = [], 'scim:{leaver}' = []"), "provision = true"));
    server.login_at_roster(&format!("scim:{leaver}"), PIN).await.fails(403, "account_disabled");

    let user = format!("/Users/{leaver}");
    source.patch(&user, json!({ "op": "replace", "value": { "userName": "k", "externalId": "kim" } })).await.ok();
    source.patch(&user, set_active("False")).await.ok();
    server.login_at_roster("kim", PIN).await.fails(403, "account_disabled");
    source.patch(&user, json!({ "op": "remove", "path": "externalId" })).await.ok();
    let joiner = source.create("/Users", json!({ "userName": "kim" })).await;
    assert_eq!(server.login_at_roster("kim", PIN).await.ok()["user"]["id"], joiner);
}

#[tokio::test]
async fn a_sync_makes_no_second_account_for_a_provisioned_person() {
    let server = Server::with_roster(&roster("sam = [], kim = []", "config.like_ldap = true\nprovision = true")).await;
    let source = Source::new(&server, json!({ "name": "Entra", "instance": "corp" })).await;
    let kim = source.create("/Users", kim()).await;

    let sync = "/strategies/corp/directory-sync";
    server.admin("POST", sync).json(json!({})).await.ok();
    let rested = async || Some(server.admin("GET", sync).await.ok()).filter(|status| status["running"] == false);
    let report = until("the sync's end", rested).await["last_run"].clone();
    assert_eq!(report["outcome"], "done");
    assert_eq!([&report["created"]["count"], &report["disabled"]["count"]], [0, 0]);
    assert_eq!(login_at_directory(&server, "kim").await.ok()["user"]["id"], kim);
}

#[tokio::test]
async fn a_token_cannot_lead_someone_else_to_an_admins_account() {
    let server = Server::with_roster(&roster("kim = []", "provision = true")).await;
    let source = Source::new(&server, json!({ "name": "Entra", "instance": "corp" })).await;
    let id = source.create("/Users", kim()).await;
    let user = format!("/Users/{id}");
    server.admin("PATCH", &format!("/users/{id}")).json(json!({ "roles": ["admin"] })).await.ok();

    let set = |path: &str| source.patch(&user, json!({ "op": "replace", "path": path, "value": "eve@corp.example" }));
    for path in ["userName", "externalId", "emails[type eq \"work\"].value"] {
        set(path).await.fails_saying(403, "cannot change how they sign in");
    }
    set("displayName").await.ok();
    assert_eq!(source.patch(&user, set_active("False")).await.ok()["active"], false);
}

#[tokio::test]
async fn a_name_that_opens_an_app_must_be_handed_over() {
    let server = Server::start("forward_auth.rules = [{ hosts = ['nas.lan'], groups = ['Ops'] }]");
    let source = Source::named(&server).await;
    source.send("POST", "/Groups", json!({ "displayName": "Ops" })).await.fails_saying(409, "gives access to an app");
    let group = source.create("/Groups", json!({ "displayName": "Guests" })).await;
    let rename = json!({ "op": "replace", "path": "displayName", "value": "Ops" });
    source.patch(&format!("/Groups/{group}"), rename.clone()).await.fails_saying(409, "gives access to an app");

    server.admin("POST", "/groups").json(json!({ "id": "ops", "name": "Ops" })).await.ok();
    source.manage("PUT", "/groups/ops").await.ok();
    source.patch("/Groups/ops", rename).await.ok();
}

#[tokio::test]
async fn the_last_admin_keeps_her_password_until_there_is_another() {
    let server = Server::with_roster(&roster("sam = []", "provision = true")).await;
    let source = Source::new(&server, json!({ "name": "Entra", "instance": "corp" })).await;
    source.manage("PUT", "/users/ada").await.fails_saying(409, "This is the last admin");
    server.login("ada", PASSWORD).await.ok();
    source.request("GET", "/Users/ada").await.fails_saying(404, "no such resource");

    // An admin whom the provider has never named is no replacement.
    let kim = source.create("/Users", kim()).await;
    server.admin("PATCH", &format!("/users/{kim}")).json(json!({ "roles": ["admin"] })).await.ok();
    source.manage("PUT", "/users/ada").await.fails_saying(409, "This is the last admin");

    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["admin"] })).await.ok();
    source.manage("PUT", "/users/ada").await.ok();
}

#[tokio::test]
async fn a_handed_user_keeps_their_logins_until_the_token_sends_others() {
    let server = Server::start("");
    let source = Source::named(&server).await;
    for (id, username) in [("zed", json!("zed")), ("una", Value::Null)] {
        let email = format!("{id}@corp.example");
        let user = json!({ "id": id, "username": username, "email": email, "email_verified": false });
        server.admin("POST", "/users").json(user).await.ok();
        source.manage("PUT", &format!("/users/{id}")).await.ok();

        let title = json!({ "op": "Replace", "path": "title", "value": "Chef" });
        let shown = source.patch(&format!("/Users/{id}"), title).await.ok();
        assert_eq!(shown["userName"], username.as_str().unwrap_or(&email));
        let account = server.admin("GET", &format!("/users/{id}")).await.ok();
        assert_eq!(account["username"], username);
        assert_eq!(account["email"], email);
        assert_eq!(account["email_verified"], false);
    }

    let sent = json!({ "userName": "zeb", "emails": [{ "value": "zeb@corp.example" }] });
    source.send("PUT", "/Users/zed", sent).await.ok();
    let account = server.admin("GET", "/users/zed").await.ok();
    assert_eq!(account["username"], "zeb");
    assert_eq!(account["email"], "zeb@corp.example");
    assert_eq!(account["email_verified"], true);
}

#[tokio::test]
async fn a_user_whose_address_clashes_is_handed_over_and_matched_by_username() {
    let server = Server::with_roster(&roster("hal = []", "config.like_ldap = true\nprovision = true")).await;
    let source = Source::new(&server, json!({ "name": "Entra", "instance": "corp", "match_by": "username" })).await;
    let hal = json!({ "id": "hal", "username": "hal", "email": "hal@corp.example", "email_verified": true });
    server.admin("POST", "/users").json(hal).await.ok();
    let create = |name: &str| source.send("POST", "/Users", json!({ "userName": name }));
    create("hal@corp.example").await.fails_saying(409, "already an account with that email address");
    create("hal").await.fails_saying(409, "That username is taken");

    source.manage("PUT", "/users/hal").await.ok();
    assert_eq!(source.count("/Users", "userName eq \"hal\"").await, 1);
    assert_eq!(login_at_directory(&server, "hal").await.ok()["user"]["id"], "hal");
}
