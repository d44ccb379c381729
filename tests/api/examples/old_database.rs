//! People move in from an old system at their first sign-in, or by resetting their password.

use super::service::Service;
use super::start_with;
use crate::notices::{MAIL_SERVER, queued_for};
use crate::support::*;

const NEW_PASSWORD: &str = "quinces keep until spring";
const KEEP_IDS: &str = "keep_user_ids = true";

/// Has the old system know `kim`. It ignores the domain of an address, as a careless search would.
fn know_kim(old_system: &Service, id: &'static str, password: &'static str, may_move: bool) {
    old_system.reply_with(move |request| {
        assert!(request.has_token());
        let asked = request.json();
        if text(&asked["login"]).split('@').next() != Some("kim") {
            return (200, "null".to_owned());
        }
        let kim = json!({
            "id": id,
            "username": "kim",
            "verified_email": "kim@old.example",
            "department": "sales",
            "may_move": may_move,
            "password_matches": asked["password"] == password,
        });
        (200, kim.to_string())
    });
}

async fn start(id: &'static str, password: &'static str, keys: &str) -> (Server, Service) {
    let old_system = Service::start(503, "").await;
    know_kim(&old_system, id, password, true);
    (start_with("old-database", &config(&old_system, keys)), old_system)
}

fn config(old_system: &Service, keys: &str) -> String {
    format!(
        "{MAIL_SERVER}\n[[strategies]]\nid = 'password'\nplugin = 'old-database'\nprovision = true\n\
         map_attributes = {{ department = 'dept' }}\n{}{keys}\n",
        old_system.config()
    )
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
    let (server, _) = start("42", PASSWORD, KEEP_IDS).await;
    for _ in 0..3 {
        server.login("kim", PASSWORD).await.ok();
        assert_eq!(server.admin("GET", "/users/42").await.ok()["attributes"]["department"], "sales");
    }
}

#[tokio::test]
async fn a_weak_password_is_accepted_and_must_be_changed() {
    let (server, _) = start("42", "abc", KEEP_IDS).await;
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
    let (server, _) = start("42", PASSWORD, "").await;
    server.login("kim", PASSWORD).await.fails_saying(503, "unavailable");
    server.admin("GET", "/users/42").await.fails(404, "not_found");
}

#[tokio::test]
async fn the_id_of_a_user_or_a_client_is_never_taken() {
    for id in ["ada", "web"] {
        let (server, _) = start(id, PASSWORD, KEEP_IDS).await;
        server.login("kim", PASSWORD).await.fails_saying(409, "That id is, or has been");
    }
}

#[tokio::test]
async fn someone_who_has_not_moved_resets_their_password() {
    let (server, _) = start("42", "forgotten", KEEP_IDS).await;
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
    let (server, _) = start("42", PASSWORD, KEEP_IDS).await;
    let token = forgot(&server, "kim@old.example").await.unwrap();
    server.login("kim", PASSWORD).await.ok();
    reset(&server, &token, NEW_PASSWORD).await.fails(400, "invalid_code");
}

#[tokio::test]
async fn someone_whom_the_old_system_has_disabled_cannot_reset() {
    let (server, old_system) = start("42", PASSWORD, KEEP_IDS).await;
    let token = forgot(&server, "kim@old.example").await.unwrap();
    know_kim(&old_system, "42", PASSWORD, false);
    server.login("kim", PASSWORD).await.fails(401, "wrong_credentials");

    reset(&server, &token, NEW_PASSWORD).await.fails(400, "invalid_code");
    assert_eq!(forgot(&server, "kim@old.example").await, None);
}

#[tokio::test]
async fn an_outage_of_the_old_system_stops_only_those_who_have_not_moved() {
    let (server, old_system) = start("42", PASSWORD, KEEP_IDS).await;
    server.login("lee", PASSWORD).await.fails(401, "wrong_credentials");
    server.login("kim", PASSWORD).await.ok();

    old_system.reply(500, "");
    server.login("kim", PASSWORD).await.ok();
    server.login("lee", PASSWORD).await.fails_saying(503, "unavailable");
}

#[tokio::test]
async fn the_old_name_and_password_do_not_reach_someone_who_has_moved() {
    let (server, _) = start("42", PASSWORD, KEEP_IDS).await;
    server.login("kim", PASSWORD).await.ok();
    server.admin("PATCH", "/users/42").json(json!({ "username": "kim2", "password": NEW_PASSWORD })).await.ok();

    server.login("kim", PASSWORD).await.fails(401, "wrong_credentials");
    server.login("kim2", NEW_PASSWORD).await.ok();
}

#[tokio::test]
async fn guesses_at_someone_who_has_not_moved_lock_the_account_under_any_login() {
    let (server, _) = start("42", PASSWORD, KEEP_IDS).await;
    for _ in 0..5 {
        server.login("kim@old.example", "wrong").await.fails(401, "wrong_credentials");
    }
    assert_eq!(server.login("kim", PASSWORD).await.status, 429);
    server.admin("GET", "/users/42").await.fails(404, "not_found");
}

const SIEVE: &str = "[[hooks]]\nplugin = 'sieve'\npermissions = ['mortise:passwords:screen']";
const LEAKED: &str = "leaked walnut ferry 71";

async fn start_with_sieve(password: &'static str) -> Server {
    let (server, old_system) = start("42", password, KEEP_IDS).await;
    server.with_sieve(&config(&old_system, &format!("{KEEP_IDS}\n{SIEVE}")))
}

#[tokio::test]
async fn a_breached_password_is_accepted_and_must_be_changed() {
    let server = start_with_sieve(LEAKED).await;
    let asked = server.login("kim", LEAKED).await.fails(401, "challenge_required");
    assert_eq!(asked["challenge"]["stage"], "new_password");

    let choose = |password: &str| {
        let body = json!({ "continuation_token": asked["continuation_token"], "fields": { "password": password } });
        server.post("/v1/auth/continue").json(body)
    };
    choose("another leaked ferry 72").await.fails_saying(400, "The sieve knows");
    choose(NEW_PASSWORD).await.ok();
    server.login("kim", LEAKED).await.fails(401, "wrong_credentials");
}

#[tokio::test]
async fn a_reset_before_moving_takes_no_breached_password() {
    let server = start_with_sieve("forgotten").await;
    let token = forgot(&server, "kim@old.example").await.unwrap();
    reset(&server, &token, LEAKED).await.fails_saying(400, "The sieve knows");
    server.admin("GET", "/users/42").await.fails(404, "not_found");
    reset(&server, &token, NEW_PASSWORD).await.ok();
}
