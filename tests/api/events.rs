//! Every door changes a user through one operation, so the same change has the same consequences.

use crate::support::*;

/// What each of the user's `user.updated` events says has changed, and who did it.
async fn updates_of_sam(server: &Server) -> Vec<Value> {
    let page = server.admin("GET", "/events?type=user.updated&user_id=sam").await.ok();
    let events = page["items"].as_array().unwrap();
    events.iter().map(|event| json!([event["actor"], event["details"]["changed"]])).collect()
}

#[tokio::test]
async fn an_event_says_what_has_changed_whichever_door_changed_it() {
    let hook = "[[hooks]]\nplugin = 'rules'\n\
                config.group_roles = [{ instance = 'corp', group = 'staff', roles = ['admin'] }]";
    let server = Server::with_roster(&(roster("sam = ['staff']", "") + hook)).await;

    let change = json!({ "display_name": "Sam", "roles": [] });
    server.admin("PATCH", "/users/sam").json(change.clone()).await.ok();
    server.admin("PATCH", "/users/sam").json(change).await.ok();
    let token = server.token_of("sam", "login").await;
    server.request("PATCH", "/v1/auth/me").bearer(&token).json(json!({ "locale": "de" })).await.ok();
    server.login_at_roster("sam", "1234").await.ok();

    let expected = [
        json!(["mortise-cli", ["display_name", "roles"]]),
        json!(["sam", ["locale"]]),
        json!([null, ["groups"]]),
        json!([null, ["hook_roles"]]),
    ];
    assert_eq!(updates_of_sam(&server).await, expected);
}

#[tokio::test]
async fn the_old_address_is_told_when_an_admin_changes_it() {
    let server = Server::start("");
    server.admin("PATCH", "/users/sam").json(json!({ "email": "sam@example.net" })).await.ok();
    assert_eq!(server.mailed("sam@example.org", "now uses").await, "sam@example.net.");
}

#[tokio::test]
async fn a_cursor_past_the_newest_entry_is_refused() {
    let server = Server::start("");
    let page = server.admin("GET", "/events?limit=500").await.ok();
    let newest: i64 = text(&page["next_cursor"]).parse().unwrap();

    assert_eq!(server.admin("GET", &format!("/events?cursor={newest}")).await.ok()["items"], json!([]));
    server.admin("GET", &format!("/events?cursor={}", newest + 1)).await.fails_saying(400, "past the newest entry");
}
