//! The listener `scim-push` in the real sandbox, and its job's orders and report in the API and the console.

#[path = "../../plugins/scim-push/src/tests/fake_app.rs"]
mod fake_app;

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::extract::State;
use axum::http::{Method, StatusCode, Uri};
use fake_app::FakeApp;
use tokio::net::TcpListener;

use crate::support::*;

type SharedApp = Arc<Mutex<FakeApp>>;

async fn answer(State(app): State<SharedApp>, method: Method, uri: Uri, body: String) -> (StatusCode, String) {
    let mut query = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes());
    let filter = query.find(|(name, _)| name == "filter").map(|(_, value)| value.into_owned());
    let body: Value = serde_json::from_str(&body).unwrap_or_default();
    let (status, reply) = app.lock().unwrap().answer(method.as_str(), &uri.path()[1..], filter.as_deref(), &body);
    (StatusCode::from_u16(status).unwrap(), reply.to_string())
}

/// A server whose listener `app` pushes to a stand-in on loopback.
async fn start(mut config: Value) -> (Server, SharedApp) {
    let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
    config["url"] = json!(format!("http://{}", socket.local_addr().unwrap()));
    config["token"] = json!("t0ken-of-the-app");
    let app = SharedApp::default();
    let router = Router::new().fallback(answer).with_state(app.clone());
    tokio::spawn(async move { axum::serve(socket, router).await.unwrap() });

    let server = Server::start("");
    let listener = json!({
        "id": "app",
        "plugin": "scim-push",
        "events": ["user.*", "group.*"],
        "config": config,
        "permissions": ["users:read"],
    });
    server.admin("POST", "/listeners").json(listener).await.ok();
    (server, app)
}

fn order(server: &Server, name: &str) -> Request {
    server.admin("POST", &format!("/jobs/listener:app/{name}"))
}

/// Runs the job until its report is whole. The clock stands still, since there is no pause between the steps.
async fn reconcile(server: &Server) -> Value {
    let job = async || server.admin("GET", "/jobs").await.ok()["items"][0].clone();
    loop {
        // The job looks only at the set-ups that this node has read.
        job().await;
        server.run_job(Job::Schedules).await;
        let rested = until("the job's end", async || Some(job().await).filter(|job| job["running"] == false)).await;
        assert_eq!(rested["last_run"]["error"], Value::Null);
        if rested["report"]["in_progress"] == false {
            return rested["report"].clone();
        }
    }
}

#[tokio::test]
async fn a_dry_run_is_read_and_then_everyone_is_pushed_within_the_limits_of_a_call() {
    let (server, app) = start(json!({ "dry_run": true })).await;
    order(&server, "dry-run").await.fails_saying(409, "no dry run");
    let group = server.admin("POST", "/groups").json(json!({ "name": "<b>Staff</b>" })).await.ok();
    let members = format!("/groups/{}/members", text(&group["id"]));
    for number in 0..55 {
        server.admin("POST", "/users").json(json!({ "username": format!("user{number}") })).await.ok();
    }
    server.run_job(Job::Listeners).await;

    let planned = reconcile(&server).await;
    assert_eq!(planned["counts"], json!({ "Groups created": 1, "Users created": 57 }));
    assert!(planned["lines"].as_array().unwrap().iter().any(|line| line["user_name"] == "sam"), "{planned}");
    let page = Browser::new(&server).sign_in("/console/jobs", "ada").await;
    assert!(page.text.contains("Users created: 57") && page.text.contains("group &lt;b&gt;Staff"), "{}", page.text);
    assert!(page.text.contains("Succeeded") && !page.text.contains("Needs attention"), "{}", page.text);
    assert_eq!(app.lock().unwrap().writes, 0);

    server.advance(Span::secs(1));
    server.admin("PATCH", "/listeners/app").json(json!({ "config": { "dry_run": false } })).await.ok();
    assert_eq!(reconcile(&server).await["counts"], planned["counts"]);

    server.admin("PUT", &format!("{members}/sam")).json(json!({})).await.ok();
    server.run_job(Job::Listeners).await;
    assert_eq!(app.lock().unwrap().members("<b>Staff</b>"), ["sam"]);
    server.admin("PATCH", "/users/sam").json(json!({ "enabled": false })).await.ok();
    server.run_job(Job::Listeners).await;
    assert_eq!(app.lock().unwrap().named("sam")["active"], false);
}

#[tokio::test]
async fn removals_past_the_brake_wait_for_an_approval() {
    let (server, app) = start(json!({ "max_removals": 1, "users_only": true })).await;
    reconcile(&server).await;
    order(&server, "approve").await.fails_saying(409, "holds nothing back");

    server.admin("POST", "/groups").json(json!({ "name": "Nobody" })).await.ok();
    server.advance(Span::secs(1));
    server.admin("PATCH", "/listeners/app").json(json!({ "config": { "groups": ["Nobody"] } })).await.ok();
    assert!(text(&reconcile(&server).await["held"]).starts_with("2 users"));
    let page = Browser::new(&server).sign_in("/console/jobs", "ada").await;
    for words in ["2 users and groups would be removed", "That may not be possible to undo.", "Yes, approve"] {
        assert!(page.text.contains(words), "no `{words}` in {}", page.text);
    }
    assert!(page.text.contains("Needs attention") && !page.text.contains("Succeeded"), "{}", page.text);
    assert_eq!(app.lock().unwrap().named("sam")["active"], true);

    order(&server, "approve").await.ok();
    assert_eq!(reconcile(&server).await["counts"], json!({ "Users deactivated": 2 }));
    assert_eq!(app.lock().unwrap().named("sam")["active"], false);
}
