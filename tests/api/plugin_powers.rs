//! What a plugin does to users within its permissions, its own key, and its schedule.

use std::sync::LazyLock;

use crate::support::*;

static PLUGIN: LazyLock<Vec<u8>> = LazyLock::new(|| guest("steward"));

const BOTH: [&str; 2] = ["users:read", "users:write"];

fn start() -> Server {
    let mut server = Server::prepare("");
    std::fs::write(server.path("data/plugins/steward.wasm"), &*PLUGIN).unwrap();
    server.restart();
    server
}

fn add_steward(server: &Server, config: Value, permissions: &[&str]) -> Request {
    let hook = json!({ "id": "it", "plugin": "steward", "config": config, "permissions": permissions });
    server.admin("POST", "/hooks").json(hook)
}

/// Runs what is due, and returns the job once it is at rest.
async fn run_due(server: &Server) -> Value {
    // The job looks only at the set-ups that this node has read.
    server.admin("GET", "/jobs").await.ok();
    server.run_job(Job::Schedules).await;
    loop {
        let job = server.admin("GET", "/jobs").await.ok()["items"][0].clone();
        if job["running"] == false {
            return job;
        }
        tokio::time::sleep(std::time::Duration::from_millis(50)).await;
    }
}

async fn attributes_of_sam(server: &Server) -> Value {
    server.admin("GET", "/users/sam").await.ok()["attributes"].clone()
}

#[tokio::test]
async fn a_job_runs_when_due_or_asked_for_with_a_key_that_ends_with_its_record() {
    let server = start();
    add_steward(&server, json!({ "user": "sam" }), &BOTH).await.ok();
    assert_eq!(run_due(&server).await["last_run"]["error"], Value::Null);
    run_due(&server).await;
    let first = attributes_of_sam(&server).await;
    assert_eq!(first["runs"], 1);

    server.advance(Span::secs(60));
    run_due(&server).await;
    server.admin("POST", "/jobs/hook:it/run").await.ok();
    run_due(&server).await;
    assert_eq!(attributes_of_sam(&server).await, json!({ "runs": 3, "key": first["key"] }));
    let requested = server.admin("GET", "/events?type=job.requested").await.ok();
    assert_eq!(requested["items"][0]["details"]["job"], "hook:it");

    server.admin("DELETE", "/hooks/it").await.ok();
    server.admin("POST", "/jobs/hook:it/run").await.fails_saying(404, "job");
    add_steward(&server, json!({ "user": "sam" }), &BOTH).await.ok();
    run_due(&server).await;
    assert_ne!(attributes_of_sam(&server).await["key"], first["key"]);
}

#[tokio::test]
async fn a_plugin_is_held_to_its_permissions_as_an_admin_would_be() {
    let server = start();
    let group = server.admin("POST", "/groups").json(json!({ "name": "crew" })).await.ok();
    add_steward(&server, json!({ "user": "sam", "group": group["id"] }), &["users:read"]).await.ok();
    let change = |patch: Value| server.admin("PATCH", "/hooks/it").json(patch);
    let error = async || {
        server.admin("POST", "/jobs/hook:it/run").await.ok();
        run_due(&server).await["last_run"]["error"].to_string()
    };
    assert!(error().await.contains("the permission users:write"));

    change(json!({ "permissions": BOTH })).await.ok();
    assert!(error().await.contains("the group `crew`"));

    change(json!({ "permissions": ["users:read", "users:write", "mortise:group:crew"] })).await.ok();
    assert_eq!(error().await, "null");
    assert_eq!(server.admin("GET", "/users/sam").await.ok()["groups"], json!(["crew"]));

    server.admin("POST", "/users").json(json!({ "id": "kim", "username": "kim", "roles": ["admin"] })).await.ok();
    change(json!({ "config": { "user": "kim" } })).await.ok();
    assert!(error().await.contains("the role `admin`"));

    for permission in ["operator", "mortise:role:admin"] {
        change(json!({ "permissions": [permission] })).await.fails_saying(400, "no plugin can be granted");
    }
    change(json!({ "permissions": ["users:wirte"] })).await.fails_saying(400, "no resource gives");
    change(json!({ "permissions": ["mortise:role:nope"] })).await.fails_saying(400, "no such role");
    for permission in ["mortise:group:Nope", "mortise:group:CREW"] {
        change(json!({ "permissions": [permission] })).await.fails_saying(400, "no group has exactly that name");
    }
}

#[tokio::test]
async fn a_hook_changes_the_user_who_is_signing_in_under_its_own_name() {
    let server = start();
    add_steward(&server, json!({ "user": "sam" }), &BOTH).await.ok();
    server.login("sam", PASSWORD).await.ok();
    assert_eq!(attributes_of_sam(&server).await["seen"], true);

    let events = server.admin("GET", "/events?type=user.updated").await.ok();
    assert!(events["items"].as_array().unwrap().iter().any(|event| event["actor"] == "plugin/hook:it"));
}

#[tokio::test]
async fn a_plugin_creates_a_user_only_within_its_permissions() {
    let server = start();
    add_steward(&server, json!({ "user": "kim", "creates_with": ["admin"] }), &BOTH).await.ok();
    let error = run_due(&server).await["last_run"]["error"].to_string();
    assert!(error.contains("the role `admin`"), "{error}");
    server.admin("GET", "/users/kim").await.fails(404, "not_found");

    server.admin("PATCH", "/hooks/it").json(json!({ "config": { "creates_with": [] } })).await.ok();
    server.admin("POST", "/jobs/hook:it/run").await.ok();
    assert_eq!(run_due(&server).await["last_run"]["error"], Value::Null);
    let created = server.admin("GET", "/events?type=user.created&user_id=kim").await.ok();
    assert_eq!(created["items"][0]["actor"], "plugin/hook:it");
}

#[tokio::test]
async fn of_two_nodes_one_runs_a_job() {
    let server = start();
    add_steward(&server, json!({ "user": "sam" }), &BOTH).await.ok();
    let other = server.second_node();
    tokio::join!(run_due(&server), run_due(&other));
    assert_eq!(attributes_of_sam(&server).await["runs"], 1);
}

#[tokio::test]
async fn the_form_shows_what_a_plugin_asks_for() {
    let server = start();
    let page = Browser::new(&server).sign_in("/console/new-hook/steward", "ada").await;
    assert!(page.text.contains("asks for <code>users:read</code>, <code>users:write</code>"), "{}", page.text);
}

#[tokio::test]
async fn two_listeners_that_answer_each_others_changes_are_stopped() {
    let server = start();
    let add = |id: &str| {
        let config = json!({ "user": "sam" });
        let listener =
            json!({ "id": id, "plugin": "steward", "events": ["user.updated"], "config": config, "permissions": BOTH });
        server.admin("POST", "/listeners").json(listener)
    };
    add("one").await.ok();
    server.admin("PATCH", "/users/sam").json(json!({ "display_name": "Samantha" })).await.ok();
    // This comes after the first change, so that there is only one chain.
    add("two").await.ok();
    for _round in 0..12 {
        server.run_job(Job::Listeners).await;
    }

    let events = server.admin("GET", "/events?type=user.updated").await.ok();
    let events = events["items"].as_array().unwrap();
    let mut chains: Vec<u64> = events.iter().filter_map(|event| event["details"]["chain"].as_u64()).collect();
    chains.sort_unstable();
    assert_eq!(chains, [1, 2, 3, 4, 5, 6, 7, 8]);
    let held = server.admin("GET", "/listeners/one/backlog").await.ok();
    assert!(text(&held["failure"]["cause"]).contains("as in a loop"), "{held}");
}

#[tokio::test]
async fn a_listener_is_told_of_the_roles_lost_by_its_change_to_a_group_only_if_anothers_change_overlaps() {
    for overlaps in [false, true] {
        let server = start();
        server.admin("POST", "/roles").json(json!({ "id": "editor" })).await.ok();
        server.admin("POST", "/groups").json(json!({ "id": "desk", "name": "desk", "roles": ["editor"] })).await.ok();
        server.admin("PUT", "/groups/desk/members/sam").await.ok();
        let listener = json!({
            "id": "it",
            "plugin": "steward",
            "events": ["role.created", "role.lost"],
            "config": { "user": "sam", "strips": "desk" },
            "permissions": ["users:read", "users:write", "mortise:group:desk", "mortise:role:editor"],
        });
        server.admin("POST", "/listeners").json(listener).await.ok();
        server.run_job(Job::RoleEvents).await;

        server.admin("POST", "/roles").json(json!({ "id": "reader" })).await.ok();
        if !overlaps {
            server.run_job(Job::RoleEvents).await;
        }
        for job in [Job::Listeners, Job::RoleEvents, Job::Listeners] {
            server.run_job(job).await;
        }

        let lost = server.admin("GET", "/events?type=role.lost").await.ok()["items"][0].clone();
        assert_eq!(lost["details"]["role"], "editor");
        assert_eq!(lost["actor"], if overlaps { Value::Null } else { json!("plugin/listener:it") });
        assert_eq!(attributes_of_sam(&server).await["answered"].is_string(), overlaps);
    }
}

#[tokio::test]
async fn a_records_key_does_not_pass_to_another_plugin() {
    let mut server = start();
    std::fs::write(server.path("data/plugins/porter.wasm"), guest("porter")).unwrap();
    server.restart();
    add_steward(&server, json!({ "user": "sam" }), &BOTH).await.ok();
    run_due(&server).await;
    let first = attributes_of_sam(&server).await;

    for (plugin, user) in [("porter", Value::Null), ("steward", json!("sam"))] {
        server.admin("PATCH", "/hooks/it").json(json!({ "plugin": plugin, "config": { "user": user } })).await.ok();
    }
    run_due(&server).await;
    assert_ne!(attributes_of_sam(&server).await["key"], first["key"]);
}
