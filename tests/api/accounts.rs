//! Recovery, confirmed addresses and privacy.

use crate::support::*;

const NEW: &str = "quiet violet harbour 3";
const VERIFYING: &str = "registration = { open = true, verify_email = true }";

async fn reset_token(server: &Server, email: &str) -> String {
    server.post("/v1/auth/forgot-password").json(json!({ "email": email })).await.ok();
    server.mailed(email, "token=").await
}

fn reset(server: &Server, token: &str) -> Request {
    server.post("/v1/auth/reset-password").json(json!({ "token": token, "password": NEW }))
}

#[tokio::test]
async fn a_reset_ends_sessions_and_other_links_but_not_the_second_factor() {
    let server = Server::start("[[strategies]]\nid = 'totp'\nplugin = 'totp'");
    let session = server.token_of("sam", "login").await;
    enrol_totp(&server, &session).await;
    let earlier = reset_token(&server, "sam@example.org").await;
    let token = reset_token(&server, "sam@example.org").await;
    assert_eq!(server.get(&format!("/reset-password?token={token}")).await.status, 200);
    assert_eq!(server.post("/v1/auth/validate-token").json(json!({ "token": token })).await.ok()["purpose"], "reset");

    reset(&server, &token).await.ok();
    reset(&server, &earlier).await.fails(400, "invalid_code");
    assert!(!server.is_active(&session).await);
    server.login("sam", PASSWORD).await.fails(401, "wrong_credentials");
    server.login("sam", NEW).await.fails(401, "challenge_required");
}

#[tokio::test]
async fn a_reset_that_first_proves_the_address_removes_earlier_factors() {
    let server = Server::start("registration.open = true\n[[strategies]]\nid = 'totp'\nplugin = 'totp'");
    let squatter = server.post("/v1/auth/register").json(json!({ "email": "kim@example.org", "password": PASSWORD }));
    enrol_totp(&server, text(&squatter.await.ok()["access_token"])).await;
    reset(&server, &reset_token(&server, "kim@example.org").await).await.ok();
    assert_eq!(server.login("kim@example.org", NEW).await.ok()["user"]["email_verified"], true);
    assert_eq!(
        server.admin("GET", "/events?type=identity.unlinked").await.ok()["items"][0]["details"]["instance"],
        "totp"
    );
}

#[tokio::test]
async fn no_reply_tells_whether_an_address_has_an_account() {
    let server = Server::start(VERIFYING);
    server.admin("POST", "/users").json(json!({ "email": "nopassword@example.org" })).await.ok();
    for (route, more) in [("forgot-password", None), ("resend-code", None), ("register", Some(NEW))] {
        let mut replies = Vec::new();
        for email in ["sam@example.org", "nopassword@example.org", "kim@example.org"] {
            let body =
                more.map_or(json!({ "email": email }), |password| json!({ "email": email, "password": password }));
            let mut reply = server.post(&format!("/v1/auth/{route}")).json(body).await;
            reply.json["continuation_token"].take();
            replies.push((reply.status, reply.json.to_string().replace(email, "")));
        }
        assert!(replies.iter().all(|reply| *reply == replies[0]), "{replies:?}");
    }
}

#[tokio::test]
async fn an_unconfirmed_registration_holds_nothing_and_a_code_allows_few_guesses() {
    let server = Server::start(VERIFYING);
    let register = async |password: &str| {
        server.post("/v1/auth/register").json(json!({ "email": "kim@example.org", "password": password })).await.ok();
        server.mailed("kim@example.org", "Your code is").await
    };
    let verify =
        |code: &str| server.post("/v1/auth/verify-email").json(json!({ "email": "kim@example.org", "code": code }));
    let squatters = register(PASSWORD).await;
    for _ in 0..5 {
        verify("wrong").await.fails(400, "invalid_code");
    }
    verify(&squatters).await.fails(400, "invalid_code");

    assert!(verify(&register(NEW).await).await.ok()["access_token"].is_string());
    server.login("kim@example.org", PASSWORD).await.fails(401, "wrong_credentials");
    server.login("kim@example.org", NEW).await.ok();
}

#[tokio::test]
async fn an_invitation_sets_a_first_password_once_and_can_lead_to_the_teams_app() {
    let server = Server::start("app.set_password_url = 'https://app.example.org/welcome'");
    server.admin("POST", "/users").json(json!({ "email": "kim+work@example.org", "invite": true })).await.ok();
    let token = server.mailed("kim+work@example.org", "https://app.example.org/welcome?token=").await;
    reset(&server, &token).await.fails(400, "invalid_code");
    let set = || server.post("/v1/auth/set-password").json(json!({ "token": token, "password": NEW }));
    set().await.ok();
    set().await.fails(400, "invalid_code");
    server.login("kim+work@example.org", NEW).await.ok();
}

#[tokio::test]
async fn a_new_password_ends_other_sessions_and_a_new_address_counts_once_confirmed() {
    let server = Server::start("");
    let own = server.token_of("sam", "login").await;
    let other = server.token_of("sam", "login").await;
    let post = |route: &str, body| server.post(&format!("/v1/auth/{route}")).bearer(&own).json(body);
    post("change-password", json!({ "current_password": "x", "new_password": NEW })).await.fails(403, "wrong_password");
    post("change-password", json!({ "current_password": PASSWORD, "new_password": NEW })).await.ok();
    assert!(!server.is_active(&other).await);

    post("change-email", json!({ "email": "sam@example.net" })).await.ok();
    assert_eq!(server.get("/v1/auth/me").bearer(&own).await.ok()["email"], "sam@example.org");
    let code = server.mailed("sam@example.net", "Your code is").await;
    assert_eq!(post("confirm-email", json!({ "code": code })).await.ok()["email"], "sam@example.net");
    server
        .request("PATCH", "/v1/auth/me")
        .bearer(&own)
        .json(json!({ "roles": ["admin"] }))
        .await
        .fails(400, "invalid_request");
}

#[tokio::test]
async fn terms_are_recorded_and_asked_for_again() {
    let server = Server::start("terms.url = 'https://example.org/terms'");
    let accepting = json!({ "username": "sam", "password": PASSWORD, "accept_terms": true });
    assert!(server.post("/v1/auth/login").json(accepting).await.ok()["user"]["terms_accepted_at"].is_string());
    server.advance(Span::days(395));
    server.login("sam", PASSWORD).await.ok();
    server.advance(Span::days(1));
    assert_eq!(server.login("sam", PASSWORD).await.fails(401, "challenge_required")["challenge"]["stage"], "terms");
}

#[tokio::test]
async fn a_user_exports_and_erases_all_that_is_held_and_the_feed_says_so() {
    let mut server = Server::start("");
    let token = server.token_of("sam", "login").await;
    let export = server.get("/v1/auth/me/export").bearer(&token).await;
    assert_eq!(export.json["user"]["email"], "sam@example.org");
    assert!(export.text.contains("signin.succeeded") && !export.text.contains("argon2"));

    let cursor = server.admin("GET", "/events").await.ok()["next_cursor"].take();
    server.request("DELETE", "/v1/auth/me").bearer(&token).await.ok();
    let news = server.admin("GET", &format!("/events?cursor={}&type=user.", text(&cursor))).await.ok();
    assert_eq!(json!([news["items"][0]["type"], news["items"][0]["user_id"]]), json!(["user.deleted", "sam"]));
    assert!(!server.admin("GET", "/events?user_id=sam").await.text.contains("127.0.0.1"));
    server.restart();
    server.login("sam", PASSWORD).await.fails(401, "wrong_credentials");
    server.admin("POST", "/users").json(json!({ "id": "sam", "username": "new" })).await.fails(409, "conflict");
}

#[tokio::test]
async fn an_invitation_dies_when_its_user_gets_a_password_in_another_way() {
    let server = Server::start("");
    server.admin("POST", "/users").json(json!({ "id": "kim", "email": "kim@example.org", "invite": true })).await.ok();
    let token = server.mailed("kim@example.org", "token=").await;
    let form = [("grant_type", "password"), ("password", PASSWORD)];
    let pending = server.post("/authenticate/oauth/password/token/register").basic("web", "web-secret").form(&form);
    let link = json!({ "register_token": pending.await.ok()["access_token"], "userIdToLink": "kim" });
    let admin = server.token_of("ada", "login admin").await;
    server.post("/login/registration/admin-link").bearer(&admin).json(link).await.ok();

    let set = server.post("/v1/auth/set-password").json(json!({ "token": token, "password": NEW }));
    set.await.fails(400, "invalid_code");
}

#[tokio::test]
async fn no_reset_is_mailed_for_a_password_that_signs_nobody_in() {
    let server = Server::start("[[strategies]]\nid = 'password'\nplugin = 'userpass'\nlogin = false");
    server.post("/v1/auth/forgot-password").json(json!({ "email": "sam@example.org" })).await.ok();
    assert_eq!(server.admin("GET", "/events?type=password.").await.ok()["items"], json!([]));
}
