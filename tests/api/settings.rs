//! The default tenant's settings, which the file and its admins share.

use crate::support::*;

const DEFAULT: &str = "/tenants/default";

async fn settings(server: &Server) -> Value {
    server.admin("GET", DEFAULT).await.ok()["settings"].clone()
}

async fn save(server: &Server, settings: Value) -> Reply {
    server.admin("PATCH", DEFAULT).json(json!({ "settings": settings })).await
}

#[tokio::test]
async fn what_was_saved_stays_until_the_file_sets_it() {
    let mut server = Server::start("lockout.after = 7");
    save(&server, json!({ "name": "Saved", "lockout": { "mails_per_hour": 3 } })).await.ok();

    server.restart();
    server.configure("lockout.after = 8");
    let shown = settings(&server).await;
    assert_eq!(shown["name"], "Saved");
    assert_eq!((&shown["lockout"]["after"], &shown["lockout"]["mails_per_hour"]), (&json!(8), &json!(3)));
    assert_eq!(settings(&server.second_node()).await, shown);

    server.configure("name = 'Written'");
    assert_eq!(settings(&server).await["name"], "Written");
    server.configure("");
    let shown = settings(&server).await;
    assert_eq!((&shown["name"], &shown["lockout"]["after"]), (&json!("Mortise"), &json!(5)));
}

#[tokio::test]
async fn what_the_file_sets_is_locked_even_at_its_default() {
    let server = Server::start("name = 'Mortise'\napp.access_cookie = {}\nsessions = {}");
    assert_eq!(server.admin("GET", DEFAULT).await.ok()["locked_settings"], json!(["app.access_cookie", "name"]));

    save(&server, json!({ "name": "Other" })).await.fails_saying(409, "sets `name`");
    save(&server, json!({ "app": null })).await.fails_saying(409, "sets `app.access_cookie`");
    save(&server, json!({ "app": { "access_cookie": { "name": "token" } } })).await.ok();
    server.admin("PATCH", DEFAULT).json(json!({ "enabled": false })).await.fails_saying(409, "only the settings");
    server.admin("DELETE", DEFAULT).await.fails(409, "declared");

    let page = Browser::new(&server).sign_in("/console/settings", "ada").await;
    assert!(page.text.contains("<code>name</code>") && !page.text.contains("name=\"settings.name\""), "{}", page.text);
    assert!(!page.text.contains("As JSON"), "{}", page.text);
}

#[tokio::test]
async fn a_saved_value_that_contradicts_the_file_gives_way() {
    let server = Server::start("");
    save(&server, json!({ "name": "Saved", "keys": { "publish_ahead": "10d" } })).await.ok();

    server.configure("keys.rotate_every = '5d'");
    let shown = settings(&server).await;
    assert_eq!((&shown["name"], &shown["keys"]["publish_ahead"]), (&json!("Saved"), &json!("1h")));
}

#[tokio::test]
async fn only_the_file_sets_a_time_that_erases_the_log_or_keeps_admins_out() {
    let server = Server::start("lifetimes.attempt = '30s'");
    save(&server, json!({ "events": { "retention": "1s" } })).await.fails_saying(400, "below 7d");
    save(&server, json!({ "sessions": { "idle": "1s" } })).await.fails_saying(400, "below 1m");
    save(&server, json!({ "events": { "retention": "7d" } })).await.ok();
}

#[tokio::test]
async fn the_access_cookie_leaves_with_the_file_that_turned_it_on() {
    let server = Server::start("app.access_cookie = {}");
    save(&server, json!({ "app": { "access_cookie": { "name": "token" } } })).await.ok();

    server.configure("");
    assert_eq!(settings(&server).await["app"]["access_cookie"], Value::Null);
}
