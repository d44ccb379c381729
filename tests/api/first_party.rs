//! Signing up, in and out at the first-party API.

use crate::support::*;

fn pair(cookie: &str) -> &str {
    cookie.split(';').next().unwrap()
}

#[tokio::test]
async fn registering_signs_in_and_the_cookie_refreshes_until_logout() {
    let server = Server::start("registration.open = true");
    let new = json!({ "email": "kim@example.org", "password": PASSWORD, "display_name": "Kim" });
    let reply = server.post("/v1/auth/register").json(new).await;
    assert_eq!(reply.status, 201);
    assert_eq!(json!([reply.json["user"]["roles"], reply.json["refresh_token"]]), json!([["user"], null]));
    for attribute in ["HttpOnly", "SameSite=Strict", "Path=/v1/auth"] {
        assert!(reply.cookie("_refresh").contains(attribute));
    }

    let refreshed = server.post("/v1/auth/refresh").header("cookie", pair(reply.cookie("_refresh"))).await;
    let cookie = pair(refreshed.cookie("_refresh"));
    let token = text(&refreshed.json["access_token"]);
    assert_eq!(server.get("/v1/auth/me").bearer(token).await.ok()["display_name"], "Kim");
    let out = server.post("/v1/auth/logout").header("cookie", cookie).await;
    assert!(out.status == 204 && out.cookie("_refresh").contains("Max-Age=0"));
    server.post("/v1/auth/refresh").header("cookie", cookie).await.fails(401, "invalid_grant");
    server.get("/v1/auth/me").bearer(token).await.fails(401, "invalid_token");
    server.post("/v1/auth/refresh").await.fails(400, "invalid_request");

    let taken = json!({ "email": "KIM@example.org", "password": "quiet violet harbour 3" });
    server.post("/v1/auth/register").json(taken).await.fails(409, "conflict");
}

#[tokio::test]
async fn registration_is_closed_unless_opened() {
    let server = Server::start("");
    let new = json!({ "email": "kim@example.org", "password": PASSWORD });
    server.post("/v1/auth/register").json(new).await.fails(403, "registration_closed");
}

#[tokio::test]
async fn a_mobile_app_sends_its_refresh_token_in_any_of_three_ways_and_once() {
    let server = Server::start("");
    let first = server.login("sam", PASSWORD).await.ok();
    let refresh = || server.post("/v1/auth/refresh");
    let second = refresh().json(json!({ "refresh_token": first["refresh_token"] })).await.ok();
    let third = refresh().json(json!({ "refreshToken": second["refresh_token"] })).await.ok();
    refresh().bearer(text(&third["refresh_token"])).await.ok();
    refresh().bearer(text(&third["refresh_token"])).await.fails(401, "invalid_grant");
}

#[tokio::test]
async fn cookies_count_only_from_listed_origins_and_a_shared_one_opens_nothing_here() {
    let app = "app = { allowed_origins = ['https://app.example.org'], access_cookie = { name = 'at', domain = 'example.org' } }";
    let server = Server::start(app);
    let login = |origin| {
        server.post("/v1/auth/login").header("origin", origin).json(json!({ "username": "ada", "password": PASSWORD }))
    };
    login("https://example.net").await.fails(403, "forbidden");
    let reply = login("https://app.example.org").await;
    assert_eq!(reply.header("access-control-allow-credentials"), "true");
    let forged = server.post("/v1/auth/logout").header("cookie", pair(reply.cookie("_refresh")));
    forged.header("origin", "https://example.net").await.fails(403, "forbidden");

    assert!(reply.cookie("at").contains("Domain=example.org"));
    server.get("/v1/auth/me").header("cookie", pair(reply.cookie("at"))).await.fails(403, "insufficient_scope");
    server.get("/v1/auth/check?audience=app").header("cookie", pair(reply.cookie("at"))).await.ok();
}

#[tokio::test]
async fn a_user_sees_and_ends_only_their_own_sessions() {
    let server = Server::start("");
    let phone = json!({ "username": "sam", "password": PASSWORD, "device_id": "phone" });
    let phone = server.post("/v1/auth/login").json(phone).await.ok()["access_token"].take();
    let own = server.token_of("sam", "login").await;
    let other = server.token_of("ada", "login").await;
    let sessions = server.get("/v1/auth/sessions").bearer(&own).await.ok();
    let listed = sessions["items"].as_array().unwrap().iter().find(|one| one["device_id"] == "phone").unwrap();
    assert_eq!(json!([listed["address"], listed["current"]]), json!(["127.0.0.1", false]));

    let end = || server.request("DELETE", &format!("/v1/auth/sessions/{}", text(&listed["id"])));
    end().bearer(&other).await.fails(404, "not_found");
    end().bearer(&own).await.ok();
    server.get("/v1/auth/me").bearer(text(&phone)).await.fails(401, "invalid_token");
    server.post("/v1/auth/revoke-all").bearer(&own).await.ok();
    assert!(!server.is_active(&own).await && server.is_active(&other).await);
}

#[tokio::test]
async fn an_idle_session_ends_and_is_cleaned_up() {
    let server = Server::start("sessions.idle = '1h'");
    let tokens = server.password_grant("sam", "openid").await.ok();
    server.advance(Span::minutes(61));
    server.refresh(&tokens).await.fails(400, "invalid_grant");
    assert!(server.admin("POST", "/cleanup").await.ok()["deleted"].as_u64().unwrap() > 0);
}

#[tokio::test]
async fn the_policy_lists_each_broken_rule_and_welcomes_any_script() {
    let server =
        Server::start("registration.open = true\npassword_policy = { character_classes = true, no_runs = true }");
    let register = |password: &str| {
        server.post("/v1/auth/register").json(json!({ "email": "kimberly@example.org", "password": password }))
    };
    let refusal = register("kimberly123").await.fails(400, "weak_password");
    assert_eq!(refusal["errors"].as_array().unwrap().len(), 5, "{refusal}");
    register(&"Пароль 7 для входа, ".repeat(8)).await.ok();
}

#[tokio::test]
async fn errors_and_pages_speak_the_callers_language() {
    let server = Server::start("");
    let wrong = server.post("/v1/auth/login").json(json!({ "username": "sam", "password": "x" }));
    assert!(wrong.header("accept-language", "nl, de;q=0.8").await.text.contains("Passwort"));
    assert!(Browser::new(&server).open(&authorize_url("&ui_locales=fr")).await.text.contains("Mot de passe"));
}
