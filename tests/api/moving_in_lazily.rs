//! People move in from an old system at their first sign-in, or by resetting their password.

use std::sync::LazyLock;

use crate::notices::{MAIL_SERVER, queued_for};
use crate::support::*;

const NEW_PASSWORD: &str = "quinces keep until spring";
const KEEP_IDS: &str = "keep_user_ids = true";

static PLUGIN: LazyLock<Vec<u8>> = LazyLock::new(|| guest("mover"));

fn config(kim: &str, keys: &str) -> String {
    format!(
        "{MAIL_SERVER}\n[[strategies]]\nid = 'password'\nplugin = 'mover'\nprovision = true\ntrust_email = true\n\
         map_attributes = {{ department = 'dept' }}\nconfig.people.kim = {{ {kim} }}\n{keys}\n"
    )
}

fn start(id: &str, password: &str, keys: &str) -> Server {
    let mut server = Server::prepare(&config(&format!("id = '{id}', password = '{password}'"), keys));
    std::fs::write(server.path("data/plugins/mover.wasm"), &*PLUGIN).unwrap();
    server.restart();
    server
}

/// The token of the link, if one is mailed.
async fn forgot(server: &Server, email: &str) -> Option<String> {
    let earlier = queued_for(server, "kim@old.example").len();
    server.post("/v1/auth/forgot-password").json(json!({ "email": email })).await.ok();
    let mail = queued_for(server, "kim@old.example").into_iter().nth(earlier)?;
    Some(mail.split_once("token=").unwrap().1.split_whitespace().next().unwrap().to_owned())
}

fn reset(server: &Server, token: &str, password: &str) -> Request {
    server.post("/v1/auth/reset-password").json(json!({ "token": token, "password": password }))
}

#[tokio::test]
async fn the_id_and_the_attributes_come_along_and_stay() {
    let server = start("42", PASSWORD, KEEP_IDS);
    for _ in 0..3 {
        server.login("kim", PASSWORD).await.ok();
        assert_eq!(server.admin("GET", "/users/42").await.ok()["attributes"]["department"], "sales");
    }
}

#[tokio::test]
async fn a_weak_password_is_accepted_and_must_be_changed() {
    let server = start("42", "abc", KEEP_IDS);
    let asked = server.login("kim", "abc").await.fails(401, "challenge_required");
    assert_eq!(asked["challenge"]["stage"], "new_password");

    // Leaving the form is no way around it, and does not lock them out.
    server.advance(Span::days(30));
    let asked = server.login("kim", "abc").await.fails(401, "challenge_required");
    let choose = |password: &str| {
        let body = json!({ "continuation_token": asked["continuation_token"], "fields": { "password": password } });
        server.post("/v1/auth/continue").json(body)
    };
    choose("abc").await.fails(400, "weak_password");
    choose(NEW_PASSWORD).await.ok();

    server.login("kim", "abc").await.fails(401, "wrong_credentials");
    server.login("kim", NEW_PASSWORD).await.ok();
}

#[tokio::test]
async fn an_id_is_chosen_only_with_the_operators_leave() {
    let server = start("42", PASSWORD, "");
    server.login("kim", PASSWORD).await.fails_saying(503, "unavailable");
    server.admin("GET", "/users/42").await.fails(404, "not_found");
}

#[tokio::test]
async fn the_id_of_a_user_or_a_client_is_never_taken() {
    for id in ["ada", "web"] {
        let server = start(id, PASSWORD, KEEP_IDS);
        server.login("kim", PASSWORD).await.fails_saying(409, "That id is, or has been");
    }
}

#[tokio::test]
async fn someone_who_has_not_moved_resets_their_password() {
    let server = start("42", "forgotten", KEEP_IDS);
    assert_eq!(forgot(&server, "kim@other.example").await, None);
    let token = forgot(&server, "kim@old.example").await.unwrap();
    reset(&server, &token, "abc").await.fails(400, "weak_password");
    server.admin("GET", "/users/42").await.fails(404, "not_found");

    reset(&server, &token, NEW_PASSWORD).await.ok();
    reset(&server, &token, PASSWORD).await.fails(400, "invalid_code");
    server.login("kim", "forgotten").await.fails(401, "wrong_credentials");
    server.login("kim", NEW_PASSWORD).await.ok();
    assert_eq!(server.admin("GET", "/users/42").await.ok()["attributes"]["department"], "sales");
}

#[tokio::test]
async fn a_link_is_void_once_the_person_has_moved() {
    let server = start("42", PASSWORD, KEEP_IDS);
    let token = forgot(&server, "kim@old.example").await.unwrap();
    server.login("kim", PASSWORD).await.ok();
    reset(&server, &token, NEW_PASSWORD).await.fails(400, "invalid_code");
}

#[tokio::test]
async fn someone_whom_the_old_system_has_disabled_cannot_reset() {
    let server = start("42", PASSWORD, KEEP_IDS);
    let token = forgot(&server, "kim@old.example").await.unwrap();
    server.configure(&config("id = '42', password = 'x', disabled = true", KEEP_IDS));

    reset(&server, &token, NEW_PASSWORD).await.fails(400, "invalid_code");
    assert_eq!(forgot(&server, "kim@old.example").await, None);
}
