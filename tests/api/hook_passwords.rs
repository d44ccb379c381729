//! A hook that is granted it refuses a new password, at every door.

use std::sync::Arc;

use mortise_identity::Core;
use mortise_identity::setup::{HookRecord, NetworkAccess, PluginRecord};
use mortise_model::TenantId;

use crate::support::*;

const HOOK: &str = "[[hooks]]\nplugin = 'sieve'\npermissions = ['mortise:passwords:screen']\n";
const LEAKED: &str = "leaked walnut ferry 71";
const FINE: &str = "quiet walnut ferry 71";
/// The hook repeats the password in its denial.
const DENIAL: &str = "The sieve knows ******.";

fn set_by_admin(server: &Server, password: &str) -> Request {
    server.admin("PATCH", "/users/sam").json(json!({ "password": password }))
}

fn sign_up(server: &Server, password: &str) -> Request {
    server.post("/v1/auth/register").json(json!({ "email": "kim@example.org", "password": password }))
}

fn change(server: &Server, tokens: &Value, current: &str, new: &str) -> Request {
    let body = json!({ "current_password": current, "new_password": new });
    server.post("/v1/auth/change-password").bearer(text(&tokens["access_token"])).json(body)
}

#[tokio::test]
async fn a_sign_up_a_change_a_reset_and_an_admin_are_refused() {
    // No client's limit leaves a door open.
    let server = Server::start("").with_sieve(&format!("registration.open = true\n{HOOK}clients = ['web']"));
    sign_up(&server, LEAKED).await.fails_saying(400, DENIAL);
    sign_up(&server, FINE).await.ok();

    let tokens = server.login("sam", PASSWORD).await.ok();
    change(&server, &tokens, PASSWORD, LEAKED).await.fails_saying(400, DENIAL);
    set_by_admin(&server, LEAKED).await.fails_saying(400, DENIAL);
    let new = json!({ "username": "lee", "password": LEAKED });
    server.admin("POST", "/users").json(new).await.fails_saying(400, DENIAL);

    server.post("/v1/auth/forgot-password").json(json!({ "email": "sam@example.org" })).await.ok();
    let token = server.mailed("sam@example.org", "token=").await;
    let reset = |password| server.post("/v1/auth/reset-password").json(json!({ "token": token, "password": password }));
    reset(LEAKED).await.fails_saying(400, DENIAL);
    server.login("sam", PASSWORD).await.ok();
    reset(FINE).await.ok();
}

#[tokio::test]
async fn a_temporary_password_and_its_replacement_are_screened() {
    let server = Server::start("").with_sieve(HOOK);
    let given = server.admin("POST", "/users/sam/temporary-password").await.ok();
    let mut browser = Browser::new(&server);
    let form = browser.open("/account").await;
    let form = browser.submit(&form, &[("username", "sam"), ("password", text(&given["password"]))]).await;
    let page = browser.submit(&form, &[("password", LEAKED)]).await;
    assert!(page.text.contains(DENIAL), "{}", page.text);

    server.configure(&format!("{HOOK}points = ['before-password']\nconfig.act = 'deny'"));
    server.admin("POST", "/users/sam/temporary-password").await.fails_saying(400, DENIAL);
    let output = server.command("users recover sam").output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(!output.status.success() && said.contains("That password cannot be used."), "{said}");
}

#[tokio::test]
async fn a_directory_gets_no_refused_password() {
    let directory = roster("sam = []", "provision = true\nmanaged = true\nconfig.like_ldap = true");
    let server = Server::with_roster(&directory).await.with_sieve(&format!("{directory}{HOOK}"));
    let tokens = server.login("sam", "1234").await.ok();
    change(&server, &tokens, "1234", LEAKED).await.fails_saying(400, DENIAL);

    server.configure(&format!("{directory}config.expired = true\n{HOOK}"));
    let mut browser = Browser::new(&server);
    let form = browser.open("/account").await;
    let form = browser.submit(&form, &[("username", "sam"), ("password", "1234")]).await;
    let page = browser.submit(&form, &[("password", "1234"), ("new_password", LEAKED)]).await;
    assert!(page.text.contains(DENIAL), "{}", page.text);
}

#[tokio::test]
async fn a_short_password_is_masked_in_a_denial() {
    // The host's policy does not apply to a directory, so a short password reaches the hook.
    let directory = roster("sam = []", "provision = true\nmanaged = true\nconfig.like_ldap = true");
    let hook = format!("{HOOK}points = ['before-password']\nconfig.act = 'deny'");
    let server = Server::with_roster(&directory).await.with_sieve(&format!("{directory}{hook}"));
    let tokens = server.login("sam", "1234").await.ok();
    // It is part of "sieve" too, which stays readable.
    change(&server, &tokens, "1234", "eve").await.fails_saying(400, DENIAL);
}

#[tokio::test]
async fn a_user_of_the_file_is_created_only_with_an_accepted_password() {
    let config = |password: &str| format!("{HOOK}[[users]]\nid = 'kim'\nusername = 'kim'\npassword = '{password}'");
    let server = Server::start("").with_sieve(&config(LEAKED));
    server.admin("GET", "/users/kim").await.fails(404, "not_found");
    server.configure(&config(FINE));
    server.login("kim", FINE).await.ok();
}

#[tokio::test]
async fn a_failure_sets_no_password_and_shows_none() {
    let fails = format!("registration.open = true\n{HOOK}points = ['before-password']\nconfig.act = 'fail'");
    let server = Server::start("").with_sieve(&fails);
    set_by_admin(&server, FINE).await.fails_saying(503, "A required check is unavailable");
    sign_up(&server, FINE).await.fails_saying(400, "A required check is unavailable");
    let hook = server.admin("GET", "/hooks/sieve").await.ok();
    assert_eq!(hook["fault"]["cause"], "unavailable: cannot look up ******");

    server.configure(&format!("{fails}\noptional = true"));
    set_by_admin(&server, FINE).await.ok();
    sign_up(&server, FINE).await.ok();
}

#[tokio::test]
async fn without_the_grant_no_password_is_shown_or_set() {
    let server = Server::start("").with_sieve("");
    let hook = json!({ "plugin": "sieve" });
    server.admin("POST", "/hooks").json(hook).await.fails_saying(400, "mortise:passwords:screen");

    server.configure("[[hooks]]\nplugin = 'sieve'");
    set_by_admin(&server, LEAKED).await.fails_saying(503, "A required check is unavailable");
    let hook = server.admin("GET", "/hooks/sieve").await.ok();
    assert!(text(&hook["fault"]["cause"]).contains("mortise:passwords:screen"), "{hook}");

    server.configure("[[hooks]]\nplugin = 'sieve'\npoints = ['before-token']");
    set_by_admin(&server, LEAKED).await.ok();
}

#[tokio::test]
async fn an_invitation_takes_no_refused_password() {
    let server = Server::start("").with_sieve(HOOK);
    server.admin("POST", "/users").json(json!({ "email": "kim@example.org", "invite": true })).await.ok();
    let token = server.mailed("kim@example.org", "token=").await;

    let mut browser = Browser::new(&server);
    let form = browser.open(&format!("/set-password?token={token}")).await;
    let page = browser.submit(&form, &[("password", LEAKED)]).await;
    assert!(page.text.contains(DENIAL), "{}", page.text);

    let set = |password| server.post("/v1/auth/set-password").json(json!({ "token": token, "password": password }));
    set(LEAKED).await.fails_saying(400, DENIAL);
    set(FINE).await.ok();
}

#[tokio::test]
async fn the_tenant_api_takes_no_refused_password() {
    let open = "tenant_api = { enabled = true, open = true }";
    let server = Server::start(open).with_sieve(open);
    let tenant = server.post("/tenant").json(json!({ "email": "t@example.org", "password": "Secret1" })).await.ok();
    let hook = json!({ "id": "it", "plugin": "sieve", "permissions": ["mortise:passwords:screen"], "config": { "act": "deny" },
                       "points": ["before-password"] });
    // No route gives such a tenant a hook.
    let record = HookRecord::new(serde_json::from_value(hook).unwrap(), NetworkAccess::Public, 0);
    let id = TenantId::from(text(&tenant["id"]));
    server.run(async |core: Arc<Core>| {
        let tenant = core.tenant(&id).await.unwrap().unwrap();
        let mut tx = tenant.write().await.unwrap();
        tenant.define(&mut tx, &record).await.unwrap();
        tx.commit().await.unwrap();
    });

    let new = json!({ "email": "k@example.org", "login": "kim", "password": "eve", "sub": "7", "scope": "all" });
    let reply = server.post("/user").bearer(text(&tenant["token"])).json(new).await;
    assert_eq!((reply.status, text(&reply.json["error"])), (422, "That password cannot be used."));
}
