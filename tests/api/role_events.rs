//! Gaining and losing a role is recorded, whatever the way.

use crate::support::*;

/// It is disabled, so that nothing is sent.
const LISTENER: &str = "[[listeners]]\nid = 'chat'\nplugin = 'webhook'\nenabled = false\nevents = ['role.*']\n\
    config = { url = 'https://chat.invalid', secret = 'whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw' }\n";

/// With the role `editor` and the group `desk`, which gives it.
async fn start(config: &str) -> Server {
    let server = Server::start(config);
    server.admin("POST", "/roles").json(json!({ "id": "editor" })).await.ok();
    server.admin("POST", "/groups").json(json!({ "id": "desk", "name": "Desk", "roles": ["editor"] })).await.ok();
    server
}

async fn entries(server: &Server, user: &str) -> Vec<Value> {
    let page = server.admin("GET", &format!("/events?type=role.&user_id={user}&limit=500")).await.ok();
    page["items"].as_array().unwrap().clone()
}

/// Such as `+editor` and `-editor`, without the default role.
async fn changes(server: &Server, user: &str) -> Vec<String> {
    let mut changes = Vec::new();
    for entry in entries(server, user).await {
        let sign = if entry["type"] == "role.gained" { '+' } else { '-' };
        if let Some(role) = entry["details"]["role"].as_str()
            && role != "user"
        {
            changes.push(format!("{sign}{role}"));
        }
    }
    changes
}

#[tokio::test]
async fn nothing_is_recorded_without_a_listener() {
    let server = start("").await;
    server.admin("PUT", "/groups/desk/members/sam").await.ok();
    server.run_job(Job::RoleEvents).await;
    assert!(entries(&server, "sam").await.is_empty());
}

#[tokio::test]
async fn what_a_user_had_before_the_listener_is_not_announced() {
    let server = start("").await;
    server.admin("PUT", "/groups/desk/members/sam").await.ok();
    server.configure(LISTENER);
    server.run_job(Job::RoleEvents).await;
    assert!(entries(&server, "sam").await.is_empty());

    server.admin("DELETE", "/groups/desk/members/sam").await.ok();
    assert_eq!(changes(&server, "sam").await, ["-editor"]);
}

#[tokio::test]
async fn a_role_is_lost_only_with_its_last_source() {
    let server = start(LISTENER).await;
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["user", "editor"] })).await.ok();
    server.admin("PUT", "/groups/desk/members/sam").await.ok();
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["user"] })).await.ok();
    assert_eq!(changes(&server, "sam").await, ["+editor"]);
    assert_eq!(entries(&server, "sam").await.pop().unwrap()["details"]["user"]["username"], "sam");

    server.admin("DELETE", "/groups/desk/members/sam").await.ok();
    assert_eq!(changes(&server, "sam").await, ["+editor", "-editor"]);
}

#[tokio::test]
async fn a_changed_definition_reaches_the_members() {
    let server = start(LISTENER).await;
    server.admin("PUT", "/groups/desk/members/sam").await.ok();
    server.admin("POST", "/roles").json(json!({ "id": "reader" })).await.ok();
    server.admin("PATCH", "/roles/editor").json(json!({ "includes": ["reader"] })).await.ok();
    server.run_job(Job::RoleEvents).await;
    assert_eq!(changes(&server, "sam").await, ["+editor", "+reader"]);

    server.admin("PATCH", "/groups/desk").json(json!({ "roles": [] })).await.ok();
    server.run_job(Job::RoleEvents).await;
    assert_eq!(changes(&server, "sam").await, ["+editor", "+reader", "-editor", "-reader"]);
}

#[tokio::test]
async fn an_expiry_takes_the_role() {
    let server = start(LISTENER).await;
    let membership = json!({ "expires_at": server.now() + Span::minutes(3) });
    server.admin("PUT", "/groups/desk/members/sam").json(membership).await.ok();
    server.advance(Span::minutes(2));
    server.run_job(Job::RoleEvents).await;
    assert_eq!(changes(&server, "sam").await, ["+editor"]);

    server.advance(Span::minutes(1));
    server.run_job(Job::RoleEvents).await;
    assert_eq!(changes(&server, "sam").await, ["+editor", "-editor"]);
}

#[tokio::test]
async fn a_providers_group_gives_and_takes_the_role() {
    let config = |people: &str| {
        let instances = roster(people, "group_roles = { staff = ['editor'] }");
        format!("{instances}{LISTENER}[[roles]]\nid = 'editor'\n")
    };
    let server = Server::with_roster(&config("sam = ['staff']")).await;
    server.login_at_roster("sam", "1234").await.ok();
    server.configure(&config("sam = []"));
    server.login_at_roster("sam", "1234").await.ok();
    assert_eq!(changes(&server, "sam").await, ["+editor", "-editor"]);
}

#[tokio::test]
async fn imports_and_sweeps_go_on_past_one_batch() {
    let server = start(LISTENER).await;
    let rows: String = (100..350).map(|n| format!("u{n},u{n},editor\n")).collect();
    server.admin("POST", "/user-imports").json(json!({ "file": format!("id,username,roles\n{rows}") })).await.ok();
    server.run_job(Job::RoleEvents).await;

    server.admin("POST", "/roles").json(json!({ "id": "reader" })).await.ok();
    server.admin("PATCH", "/roles/editor").json(json!({ "includes": ["reader"] })).await.ok();
    server.run_job(Job::RoleEvents).await;
    for user in ["u100", "u349"] {
        assert_eq!(changes(&server, user).await, ["+editor", "+reader"]);
    }
}

#[tokio::test]
async fn an_erased_user_loses_their_roles_and_leaves_no_name() {
    let server = start(LISTENER).await;
    let user = json!({ "username": "kim", "email": "kim@example.org", "roles": ["editor"] });
    let created = server.admin("POST", "/users").json(user).await.ok();
    let id = text(&created["id"]);
    assert_eq!(changes(&server, id).await, ["+editor"]);

    server.admin("DELETE", &format!("/users/{id}")).await.ok();
    assert_eq!(changes(&server, id).await, ["-editor"]);
    let all = server.admin("GET", &format!("/events?user_id={id}")).await.ok();
    assert!(!all.to_string().contains("kim"), "{all}");
}

#[tokio::test]
async fn a_directorys_sync_gives_and_takes_the_role() {
    let config = |people: &str| {
        let keys = "config.like_ldap = true\nprovision = true\nmanaged = true\ngroup_roles = { staff = ['editor'] }";
        format!("{}{LISTENER}[[roles]]\nid = 'editor'\n", roster(people, keys))
    };
    let server = Server::with_roster(&config("sam = []")).await;
    let path = "/strategies/corp/directory-sync";
    for people in ["sam = ['staff']", "sam = []"] {
        server.configure(&config(people));
        server.admin("POST", path).json(json!({})).await.ok();
        until("the sync", async || (server.admin("GET", path).await.ok()["running"] == false).then_some(())).await;
    }
    assert_eq!(changes(&server, "sam").await, ["+editor", "-editor"]);
}

#[tokio::test]
async fn a_hooks_group_gives_and_takes_the_role() {
    let mut server = start(LISTENER).await;
    std::fs::write(server.path("data/plugins/porter.wasm"), guest("porter")).unwrap();
    server.restart();
    server.configure(&format!("{LISTENER}[[hooks]]\nplugin = 'porter'\nconfig.groups = ['Desk']\n"));
    for is_staff in [true, false] {
        server.admin("PATCH", "/users/sam").json(json!({ "attributes": { "staff": is_staff } })).await.ok();
        server.login("sam", PASSWORD).await.ok();
    }
    assert_eq!(changes(&server, "sam").await, ["+editor", "-editor"]);
}
