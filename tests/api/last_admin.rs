//! No change leaves a tenant without an admin who can sign in.

use mortise_model::{IdentityState, RoleId, TenantId, User, UserId};
use mortise_store::RoleSource;

use crate::support::*;

const NO_OTHER: &str = "This is the last admin. Make another one first.";
const NO_WAY_IN: &str = "This is the last admin, and they would have no way to sign in.";
const NO_FACTOR: &str = "This is the last admin, and they would need a second factor";
const TOTP: &str = "[[strategies]]\nid = 'totp'\nplugin = 'totp'\n";

/// The management route of a user's identity at an instance.
pub async fn identity_path(server: &Server, user: &str, instance: &str) -> String {
    let identities = server.admin("GET", &format!("/users/{user}/identities")).await.ok();
    let found = identities["items"].as_array().unwrap().iter().find(|identity| identity["instance"] == instance);
    format!("/users/{user}/identities/{}", text(&found.unwrap()["id"]))
}

/// Blocks ada's password behind the rule's back, as 0.1.0 allowed.
pub fn block_adas_password(server: &Server) {
    server.run(async |core| {
        let mut tx = core.store().write(&TenantId::default_tenant()).await.unwrap();
        let identities = tx.identities_of(&UserId::from("ada")).await.unwrap();
        tx.set_identity_state(&identities[0], IdentityState::Blocked).await.unwrap();
        tx.commit().await.unwrap();
    });
}

/// A server with the tenant `acme`, which the file does not declare, and its admin `kim`.
pub async fn with_acme() -> Server {
    let server = Server::start("");
    let tenant = server.admin("POST", "/tenants").json(json!({ "id": "acme" })).await.ok();
    let mut browser = Browser::new(&server);
    let page = browser.open(text(&tenant["setup_link"]).trim_start_matches(&server.issuer)).await;
    assert_eq!(browser.submit(&page, &[("username", "kim"), ("password", PASSWORD)]).await.status, 200);
    server
}

fn patch(server: &Server, path: &str, body: Value) -> Request {
    server.admin("PATCH", path).json(body)
}

fn link(server: &Server, user: &str, instance: &str) -> Request {
    server.admin("POST", &format!("/users/{user}/identities")).json(json!({ "instance": instance, "subject": user }))
}

#[tokio::test]
async fn the_last_admin_keeps_their_account_and_their_way_in() {
    let server = Server::start("");
    let password = identity_path(&server, "ada", "password").await;
    let changes = [
        ("DELETE", "/users/ada", json!({}), NO_OTHER),
        ("PATCH", "/users/ada", json!({ "roles": [] }), NO_OTHER),
        ("PATCH", "/users/ada", json!({ "enabled": false }), NO_OTHER),
        ("PATCH", "/users/ada", json!({ "username": null, "email": null }), NO_WAY_IN),
        ("PATCH", password.as_str(), json!({ "state": "blocked" }), NO_WAY_IN),
        ("DELETE", password.as_str(), json!({}), NO_WAY_IN),
    ];
    let token = server.token_of("ada", "login").await;
    for (method, path, body, cause) in changes {
        server.admin(method, path).json(body).await.fails_saying(409, cause);
    }
    let erasure = server.request("DELETE", "/v1/auth/me").bearer(&token).json(json!({ "password": PASSWORD }));
    erasure.await.fails_saying(409, NO_OTHER);
    assert!(server.is_active(&token).await);

    patch(&server, "/users/sam", json!({ "roles": ["admin"] })).await.ok();
    patch(&server, &password, json!({ "state": "blocked" })).await.ok();
    server.admin("DELETE", "/users/sam").await.fails_saying(409, NO_OTHER);
    server.admin("DELETE", "/users/ada").await.ok();
}

#[tokio::test]
async fn an_admin_without_a_credential_is_no_replacement() {
    let server = Server::start("[[strategies]]\nid = 'passkey'\nplugin = 'passkey'");
    // More than are read at once, and before `sam` in the order of ids.
    for number in 0..12 {
        let id = format!("kim{number}");
        server.admin("POST", "/users").json(json!({ "id": id, "username": id, "roles": ["admin"] })).await.ok();
        link(&server, &id, "password").await.ok();
    }
    link(&server, "kim0", "passkey").await.ok();
    server.admin("DELETE", "/users/ada").await.fails_saying(409, NO_OTHER);

    patch(&server, "/users/sam", json!({ "roles": ["admin"] })).await.ok();
    server.admin("DELETE", "/users/ada").await.ok();
}

#[tokio::test]
async fn an_admin_cannot_unlink_their_way_in_for_one_that_does_not_work() {
    let server = Server::start("[[strategies]]\nid = 'passkey'\nplugin = 'passkey'");
    link(&server, "ada", "passkey").await.ok();
    let path = identity_path(&server, "ada", "password").await;
    let id = path.rsplit('/').next().unwrap();
    let token = server.token_of("ada", "login").await;
    for (route, status) in [("/v1/auth/identities", 409), ("/login/user/self/loginData", 400)] {
        server.request("DELETE", &format!("{route}/{id}")).bearer(&token).await.fails_saying(status, NO_WAY_IN);
    }
}

/// Whether the management lock has been taken since the last call. Taking it leaves a lease that never expires.
fn took_management_lock(server: &Server) -> bool {
    server.run(async |core| {
        let mut tx = core.store().write(&TenantId::default_tenant()).await.unwrap();
        let was_free = tx.take_lease("management", "test", core.now(), core.now()).await.unwrap();
        for holder in ["", "test"] {
            tx.release_lease("management", holder).await.unwrap();
        }
        tx.commit().await.unwrap();
        !was_free
    })
}

#[tokio::test]
async fn only_an_admins_own_change_takes_the_management_lock() {
    let server = Server::start("[[strategies]]\nid = 'passkey'\nplugin = 'passkey'");
    for (user, is_admin) in [("ada", true), ("sam", false)] {
        link(&server, user, "passkey").await.ok();
        let path = identity_path(&server, user, "passkey").await;
        let id = path.rsplit('/').next().unwrap();
        let token = server.token_of(user, "login").await;
        assert!(took_management_lock(&server));

        server.request("DELETE", &format!("/v1/auth/identities/{id}")).bearer(&token).await.ok();
        assert_eq!(took_management_lock(&server), is_admin, "{user}");
    }

    let token = server.token_of("sam", "login").await;
    server.request("DELETE", "/v1/auth/me").bearer(&token).json(json!({ "password": PASSWORD })).await.ok();
    assert!(!took_management_lock(&server));
}

#[tokio::test]
async fn a_second_factor_is_demanded_only_while_one_can_be_enrolled() {
    let server = Server::start("");
    let demand = json!({ "require_second_factor": true });
    for role in ["/roles/admin", "/roles/user"] {
        patch(&server, role, demand.clone()).await.fails_saying(409, NO_FACTOR);
    }
    server.admin("POST", "/roles").json(json!({ "id": "guarded", "require_second_factor": true })).await.ok();
    patch(&server, "/users/ada", json!({ "roles": ["admin", "guarded"] })).await.fails_saying(409, NO_FACTOR);
    server.login("ada", PASSWORD).await.ok();

    server.admin("POST", "/strategies").json(json!({ "id": "totp", "plugin": "totp" })).await.ok();
    patch(&server, "/roles/admin", demand).await.ok();
    server.login("ada", PASSWORD).await.fails(401, "challenge_required");
    patch(&server, "/strategies/totp", json!({ "enabled": false })).await.fails_saying(409, NO_FACTOR);
    server.admin("DELETE", "/strategies/totp").await.fails_saying(409, NO_FACTOR);
}

#[tokio::test]
async fn the_only_second_factor_can_be_reset_but_not_blocked() {
    let server = Server::start(TOTP);
    enrol_totp(&server, &server.token_of("ada", "login").await).await;
    patch(&server, "/roles/admin", json!({ "require_second_factor": true })).await.ok();
    let factor = identity_path(&server, "ada", "totp").await;
    patch(&server, &factor, json!({ "state": "blocked" })).await.fails_saying(409, "their second factor at totp");
    server.admin("DELETE", &factor).await.ok();
}

#[tokio::test]
async fn the_operator_locks_no_tenants_admin_out_but_may_close_the_tenant() {
    let server = with_acme().await;
    let instance = "/tenants/acme/strategies/password";
    for change in [json!({ "enabled": false }), json!({ "login": false }), json!({ "factor": "second" })] {
        patch(&server, instance, change).await.fails_saying(409, NO_WAY_IN);
    }
    server.admin("DELETE", instance).await.fails_saying(409, NO_WAY_IN);
    let demand = json!({ "settings": { "require_second_factor": true } });
    patch(&server, "/tenants/acme", demand).await.fails_saying(409, NO_FACTOR);

    patch(&server, instance, json!({ "name": "Staff" })).await.ok();
    server.post("/t/acme/v1/auth/login").json(json!({ "username": "kim", "password": PASSWORD })).await.ok();
    patch(&server, "/tenants/acme", json!({ "enabled": false })).await.ok();
}

#[tokio::test]
async fn a_tenant_without_an_admin_who_can_sign_in_can_be_changed_and_mended() {
    let server = Server::start("");
    server.admin("POST", "/tenants").json(json!({ "id": "empty" })).await.ok();
    server.admin("DELETE", "/tenants/empty/strategies/password").await.ok();

    block_adas_password(&server);
    patch(&server, "/roles/admin", json!({ "require_second_factor": true })).await.ok();
    patch(&server, &identity_path(&server, "ada", "password").await, json!({ "state": "valid" })).await.ok();
    server.login("ada", PASSWORD).await.fails_saying(403, "A second factor is required");
    patch(&server, "/roles/admin", json!({ "require_second_factor": false })).await.ok();
    server.login("ada", PASSWORD).await.ok();
}

#[tokio::test]
async fn two_changes_at_once_do_not_each_count_on_the_others_admin() {
    let server = Server::start("");
    let other = server.second_node();
    patch(&server, "/users/sam", json!({ "roles": ["admin"] })).await.ok();
    let password = identity_path(&server, "ada", "password").await;
    for _ in 0..8 {
        let block = patch(&server, &password, json!({ "state": "blocked" }));
        let disable = patch(&other, "/users/sam", json!({ "enabled": false }));
        let (blocked, disabled) = tokio::join!(block.into_future(), disable.into_future());
        let (won, lost) = if blocked.status == 409 { (disabled, blocked) } else { (blocked, disabled) };
        won.ok();
        lost.fails_saying(409, "This is the last admin");

        patch(&server, &password, json!({ "state": "valid" })).await.ok();
        patch(&other, "/users/sam", json!({ "enabled": true })).await.ok();
    }
}

#[tokio::test]
async fn an_admin_by_group_is_no_replacement_and_cannot_lock_themselves_out() {
    let server = Server::with_roster(&roster("sam = ['ops']", "group_roles.ops = ['admin']")).await;
    server.login_at_roster("sam", "1234").await.ok();
    server.admin("DELETE", "/users/ada").await.fails_saying(409, NO_OTHER);

    block_adas_password(&server);
    let token = server.token_of("sam", "admin").await;
    let demand = server.request("PATCH", "/v1/admin/roles/admin").bearer(&token);
    demand.json(json!({ "require_second_factor": true })).await.fails_saying(409, NO_FACTOR);
}

#[tokio::test]
async fn the_last_admin_keeps_their_directory_but_does_not_outstay_it() {
    let server = Server::with_roster(&roster("sam = []", "")).await;
    let staff = json!({ "id": "staff", "plugin": "roster", "provision": true, "config": { "people": { "ada": [] } } });
    server.admin("POST", "/strategies").json(staff).await.ok();
    link(&server, "ada", "staff").await.ok();
    let token = server.token_of("ada", "openid").await;
    patch(&server, "/strategies/staff", json!({ "enabled": false })).await.fails_saying(409, "while staff is off");

    patch(&server, "/strategies/staff", json!({ "config": { "people": { "ada": null, "bo": [] } } })).await.ok();
    server.login("ada", PASSWORD).await.fails_saying(403, "can no longer sign in");
    assert!(!server.is_active(&token).await);
}

/// The least of several tries, since a poll of the change log can make a node read a record again.
async fn rows_for_a_change(server: &Server) -> u64 {
    let mut least = u64::MAX;
    for round in 0..4 {
        let before = server.core().store().rows_read();
        patch(server, "/roles/admin", json!({ "description": format!("round {round}") })).await.ok();
        least = least.min(server.core().store().rows_read() - before);
    }
    least
}

#[tokio::test]
async fn the_rule_reads_no_more_among_many_users() {
    let server = Server::start("");
    let among_few = rows_for_a_change(&server).await;
    server.run(async |core| {
        let mut tx = core.store().write(&TenantId::default_tenant()).await.unwrap();
        for number in 0..200 {
            let user = User::new(UserId::from(format!("a{number}")), core.now());
            tx.insert_user(&user).await.unwrap();
            tx.set_roles(&user.id, RoleSource::Direct, &[RoleId::admin()]).await.unwrap();
        }
        tx.commit().await.unwrap();
    });
    let among_many = rows_for_a_change(&server).await;
    assert!(among_many <= among_few + 8, "{among_few} rows among few, {among_many} among many");
}
