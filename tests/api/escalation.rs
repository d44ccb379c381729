//! Nobody gives themselves, or takes over an account with, rights or access that they lack.

use crate::support::*;

const NEW_PASSWORD: &str = "quiet violet harbour 3";
const ADMINS: &str = "group_roles.admins = ['admin']";
const HELPDESK: &str = r#"
[[roles]]
id = "helpdesk"
permissions = ["users:read", "users:write"]

[[roles]]
id = "wiki"

[[users]]
id = "hal"
username = "hal"
password = "plum orchard ladder 58"
roles = ["helpdesk"]
"#;

async fn helpdesk_changes(server: &Server, user: &str, change: Value) -> Reply {
    let token = server.token_of("hal", "admin").await;
    server.request("PATCH", &format!("/v1/admin/users/{user}")).bearer(&token).json(change).await
}

async fn sams_identity_at_corp(server: &Server) -> String {
    let identities = server.admin("GET", "/users/sam/identities").await.ok();
    let at_corp = identities["items"].as_array().unwrap().iter().find(|one| one["instance"] == "corp").unwrap();
    text(&at_corp["id"]).to_owned()
}

async fn helpdesk_unlinks_sam(server: &Server) -> Reply {
    let token = server.token_of("hal", "admin").await;
    let path = format!("/v1/admin/users/sam/identities/{}", sams_identity_at_corp(server).await);
    server.request("DELETE", &path).bearer(&token).await
}

#[track_caller]
fn assert_refused(reply: Reply, cause: &str) {
    let detail = reply.fails(403, "forbidden")["detail"].clone();
    assert!(text(&detail).contains(cause), "{detail}");
}

#[tokio::test]
async fn someone_whom_the_directory_has_just_made_an_admin_cannot_be_taken_over() {
    let server = Server::with_roster(&(roster("sam = []", ADMINS) + HELPDESK)).await;
    server.login_at_roster("sam", "1234").await.ok();
    server.configure(&(roster("sam = ['admins']", ADMINS) + HELPDESK));

    assert_refused(helpdesk_changes(&server, "sam", json!({ "password": NEW_PASSWORD })).await, "the role `admin`");
    server.login("sam", NEW_PASSWORD).await.fails(401, "wrong_credentials");
}

#[tokio::test]
async fn nor_can_their_mail_be_redirected() {
    let server = Server::with_roster(&(roster("sam = ['admins']", ADMINS) + HELPDESK)).await;
    let change = json!({ "email": "hal@example.org", "email_verified": true });
    assert_refused(helpdesk_changes(&server, "sam", change).await, "the role `admin`");
}

#[tokio::test]
async fn a_role_that_a_hook_would_give_counts_too() {
    let hook = "[[hooks]]\nplugin = 'rules'\n\
                config.group_roles = [{ instance = 'corp', group = 'admins', roles = ['admin'] }]\n";
    let server = Server::with_roster(&(roster("sam = ['admins']", "") + hook + HELPDESK)).await;
    assert_refused(helpdesk_changes(&server, "sam", json!({ "password": NEW_PASSWORD })).await, "the role `admin`");
}

#[tokio::test]
async fn while_the_directory_cannot_be_asked_a_user_can_be_disabled_but_not_taken_over() {
    let server = Server::with_roster(&(roster("sam = []", "") + HELPDESK)).await;
    server.configure(&(roster("sam = []", WRONG_HASH) + HELPDESK));

    helpdesk_changes(&server, "sam", json!({ "password": NEW_PASSWORD })).await.fails(503, "unavailable");
    helpdesk_changes(&server, "sam", json!({ "enabled": false })).await.ok();
}

#[tokio::test]
async fn a_role_without_permissions_can_be_given_to_others_but_not_to_oneself() {
    let server = Server::start(HELPDESK);
    let own_roles = json!({ "roles": ["helpdesk", "user", "wiki"] });
    assert_refused(helpdesk_changes(&server, "hal", own_roles).await, "give yourself the role `wiki`");
    helpdesk_changes(&server, "hal", json!({ "display_name": "Hal" })).await.ok();

    let given = helpdesk_changes(&server, "sam", json!({ "roles": ["user", "wiki"] })).await.ok();
    assert_eq!(given["roles"], json!(["user", "wiki"]));
}

#[tokio::test]
async fn an_account_with_a_role_a_group_or_a_trackable_is_taken_over_only_by_someone_who_has_it() {
    let server = Server::start(HELPDESK);
    let set_password = async || helpdesk_changes(&server, "sam", json!({ "password": NEW_PASSWORD })).await;
    let give = async |user: &str, change: Value| {
        server.admin("PATCH", &format!("/users/{user}")).json(change).await.ok();
    };

    give("sam", json!({ "roles": ["wiki"] })).await;
    assert_refused(set_password().await, "the role `wiki`");
    let swap = json!({ "roles": [], "password": NEW_PASSWORD });
    assert_refused(helpdesk_changes(&server, "sam", swap).await, "the role `wiki`");
    give("hal", json!({ "roles": ["helpdesk", "wiki"] })).await;
    set_password().await.ok();

    give("sam", json!({ "attributes": { "groups": ["finance"] } })).await;
    assert_refused(set_password().await, "the group `finance`");
    give("hal", json!({ "attributes": { "groups": ["finance"] } })).await;
    set_password().await.ok();

    server.admin("POST", "/trackables").json(json!({ "id": "plans", "subjects": { "sam": "read" } })).await.ok();
    assert_refused(set_password().await, "the trackable `plans`");
}

#[tokio::test]
async fn taking_a_role_away_first_does_not_make_a_takeover_possible() {
    let server = Server::start(HELPDESK);
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["wiki"] })).await.ok();
    helpdesk_changes(&server, "sam", json!({ "roles": [] })).await.ok();
    assert_refused(helpdesk_changes(&server, "sam", json!({ "password": NEW_PASSWORD })).await, "the role `wiki`");
}

#[tokio::test]
async fn nor_does_blocking_the_directorys_identity_or_waiting_until_it_is_disabled() {
    let server = Server::with_roster(&(roster("sam = ['admins']", ADMINS) + HELPDESK)).await;
    let path = format!("sam/identities/{}", sams_identity_at_corp(&server).await);
    helpdesk_changes(&server, &path, json!({ "state": "blocked" })).await.ok();

    server.configure(&(roster("sam = ['admins']", &format!("{ADMINS}\nenabled = false")) + HELPDESK));
    helpdesk_changes(&server, "sam", json!({ "password": NEW_PASSWORD })).await.fails(503, "unavailable");

    server.configure(&(roster("sam = ['admins']", ADMINS) + HELPDESK));
    assert_refused(helpdesk_changes(&server, "sam", json!({ "password": NEW_PASSWORD })).await, "the role `admin`");
}

#[tokio::test]
async fn nor_does_removing_the_directorys_identity() {
    let server = Server::with_roster(&(roster("sam = ['admins']", ADMINS) + HELPDESK)).await;
    assert_refused(helpdesk_unlinks_sam(&server).await, "the role `admin`");

    server.configure(&(roster("sam = []", WRONG_HASH) + HELPDESK));
    helpdesk_unlinks_sam(&server).await.fails(503, "unavailable");

    server.configure(&(roster("sam = []", ADMINS) + HELPDESK));
    assert_eq!(helpdesk_unlinks_sam(&server).await.status, 204);
}

#[tokio::test]
async fn nor_does_making_a_hook_deny_the_user() {
    let hook = "[[hooks]]\nplugin = 'rules'\nconfig.allowed_email_domains = ['example.org']\n";
    let server = Server::start(HELPDESK);
    server.admin("PATCH", "/users/hal").json(json!({ "email": "hal@example.org", "email_verified": true })).await.ok();
    server.configure(&format!("{hook}{HELPDESK}"));

    helpdesk_changes(&server, "sam", json!({ "email_verified": false })).await.ok();
    assert_refused(helpdesk_changes(&server, "sam", json!({ "password": NEW_PASSWORD })).await, "a hook denies them");
}

#[tokio::test]
async fn a_role_from_a_group_cannot_be_made_ones_own_for_good() {
    let server =
        Server::with_roster(&(roster("sam = [], hal = ['writers']", "group_roles.writers = ['wiki']") + HELPDESK))
            .await;
    server.admin("POST", "/users/hal/identities").json(json!({ "instance": "corp", "subject": "hal" })).await.ok();
    server.login_at_roster("hal", "1234").await.ok();

    let role = json!({ "roles": ["helpdesk", "user", "wiki"] });
    assert_refused(helpdesk_changes(&server, "hal", role).await, "give yourself the role `wiki`");
    let group = json!({ "attributes": { "groups": ["writers"] } });
    assert_refused(helpdesk_changes(&server, "hal", group).await, "give yourself the group `writers`");
}

#[tokio::test]
async fn a_new_user_cannot_take_an_id_that_a_trackable_is_waiting_for() {
    let server = Server::start(HELPDESK);
    server.admin("POST", "/trackables").json(json!({ "id": "plans", "subjects": { "kim": "read" } })).await.ok();
    let token = server.token_of("hal", "admin").await;
    let kim = json!({ "id": "kim", "username": "kim", "password": NEW_PASSWORD });
    assert_refused(server.post("/v1/admin/users").bearer(&token).json(kim).await, "the trackable `plans`");
}

#[tokio::test]
async fn only_an_admin_removes_the_identity_that_keeps_a_leaver_out() {
    let server = Server::with_roster(&(roster("sam = []", "provision = true") + HELPDESK)).await;
    let session = server.login("sam", PASSWORD).await.ok();
    let identity = sams_identity_at_corp(&server).await;
    server.configure(&(roster("", "provision = true") + HELPDESK));

    let own = server.request("DELETE", &format!("/v1/auth/identities/{identity}"));
    own.bearer(text(&session["access_token"])).await.fails(403, "account_disabled");
    assert_refused(helpdesk_unlinks_sam(&server).await, "has left `corp`");
    server.login("sam", PASSWORD).await.fails(403, "account_disabled");

    assert_eq!(server.admin("DELETE", &format!("/users/sam/identities/{identity}")).await.status, 204);
    server.login("sam", PASSWORD).await.ok();
}
