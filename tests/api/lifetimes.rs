//! What expires works until shortly before its time, and not after it.

use crate::support::*;

const NEW_PASSWORD: &str = "quiet violet harbour 3";
const VERIFYING: &str = "registration = { open = true, verify_email = true }";
const MARGIN: Span = Span::secs(5);

fn advance_to_just_before(server: &Server, lifetime: Span) {
    server.advance(Span::millis(lifetime.as_millis() - MARGIN.as_millis()));
}

/// After [`advance_to_just_before`].
fn advance_past_expiry(server: &Server) {
    server.advance(MARGIN.doubled(1));
}

#[tokio::test]
async fn an_unfinished_sign_in_lasts_thirty_minutes() {
    let server = Server::start("");
    let typed = [("username", "sam"), ("password", PASSWORD)];
    let mut prompt = Browser::new(&server);
    let mut late = Browser::new(&server);
    let prompt_page = prompt.open(&authorize_url("")).await;
    let late_page = late.open(&authorize_url("")).await;

    advance_to_just_before(&server, Span::minutes(30));
    assert!(prompt.submit(&prompt_page, &typed).await.redirected("code").is_some());
    advance_past_expiry(&server);
    let again = late.submit(&late_page, &typed).await;
    assert!(again.text.contains("it has started again") && again.cookie("_session").is_empty(), "{again:?}");
}

#[tokio::test]
async fn an_authorization_code_lasts_a_minute() {
    let server = Server::start("");
    let prompt = server.code_of("sam").await;
    let late = server.code_of("sam").await;

    advance_to_just_before(&server, Span::minutes(1));
    server.redeem(&prompt).await.ok();
    advance_past_expiry(&server);
    server.redeem(&late).await.fails(400, "invalid_grant");
}

#[tokio::test]
async fn a_registration_token_lasts_ten_minutes() {
    let server = Server::start(VERIFYING);
    let form = [("grant_type", "password"), ("username", "kim"), ("password", PASSWORD)];
    let request = server.post("/authenticate/oauth/password/token/register").basic("web", "web-secret").form(&form);
    let tokens = request.await.ok();
    let suggest = || {
        server.post("/login/registration/data-suggestion").form(&[("register_token", text(&tokens["access_token"]))])
    };

    advance_to_just_before(&server, Span::minutes(10));
    suggest().await.ok();
    advance_past_expiry(&server);
    suggest().await.fails_saying(401, "has expired");
}

#[tokio::test]
async fn a_mailed_code_lasts_fifteen_minutes_and_can_be_sent_again() {
    let server = Server::start(VERIFYING);
    for email in ["kim@example.org", "lee@example.org"] {
        server.post("/v1/auth/register").json(json!({ "email": email, "password": PASSWORD })).await.ok();
    }
    let verify_with_mailed_code = async |email: &str| {
        let code = server.mailed(email, "Your code is").await;
        server.post("/v1/auth/verify-email").json(json!({ "email": email, "code": code })).await
    };

    advance_to_just_before(&server, Span::minutes(15));
    verify_with_mailed_code("kim@example.org").await.ok();
    advance_past_expiry(&server);
    verify_with_mailed_code("lee@example.org").await.fails(400, "invalid_code");

    server.post("/v1/auth/resend-code").json(json!({ "email": "lee@example.org" })).await.ok();
    verify_with_mailed_code("lee@example.org").await.ok();
}

#[tokio::test]
async fn the_code_for_a_new_address_expires_too() {
    let server = Server::start("lifetimes.email_code = '5m'");
    let token = server.token_of("sam", "login").await;
    server.post("/v1/auth/change-email").bearer(&token).json(json!({ "email": "sam@example.net" })).await.ok();
    let code = server.mailed("sam@example.net", "Your code is").await;

    server.advance(Span::minutes(5));
    server.post("/v1/auth/confirm-email").bearer(&token).json(json!({ "code": code })).await.fails(400, "invalid_code");
}

#[tokio::test]
async fn an_unconfirmed_registration_lasts_a_day_however_often_its_code_is_sent() {
    let server = Server::start(VERIFYING);
    let registration = json!({ "email": "kim@example.org", "password": PASSWORD });
    let waiting = server.post("/v1/auth/register").json(registration).await.ok();
    let resend = json!({ "continuation_token": waiting["continuation_token"], "action": "resend" });

    advance_to_just_before(&server, Span::days(1));
    server.post("/v1/auth/continue").json(resend.clone()).await.ok();
    advance_past_expiry(&server);
    server.post("/v1/auth/continue").json(resend).await.fails(400, "attempt_expired");
}

#[tokio::test]
async fn a_reset_link_lasts_fifteen_minutes() {
    let server = Server::start("");
    server.post("/v1/auth/forgot-password").json(json!({ "email": "sam@example.org" })).await.ok();
    let token = server.mailed("sam@example.org", "token=").await;

    advance_to_just_before(&server, Span::minutes(15));
    server.post("/v1/auth/validate-token").json(json!({ "token": token })).await.ok();
    advance_past_expiry(&server);
    let reset = json!({ "token": token, "password": NEW_PASSWORD });
    server.post("/v1/auth/reset-password").json(reset).await.fails(400, "invalid_code");
}

#[tokio::test]
async fn an_invitation_lasts_seven_days() {
    let server = Server::start("");
    server.admin("POST", "/users").json(json!({ "email": "kim@example.org", "invite": true })).await.ok();
    let token = server.mailed("kim@example.org", "token=").await;

    advance_to_just_before(&server, Span::days(7));
    server.post("/v1/auth/validate-token").json(json!({ "token": token })).await.ok();
    advance_past_expiry(&server);
    let set = json!({ "token": token, "password": NEW_PASSWORD });
    server.post("/v1/auth/set-password").json(set).await.fails(400, "invalid_code");
}

#[tokio::test]
async fn a_device_code_lasts_ten_minutes() {
    let server = Server::start("");
    let begun = server.oauth("device_authorization", &[]).await.ok();

    advance_to_just_before(&server, Span::minutes(10));
    server.poll_device(&begun).await.fails(400, "authorization_pending");
    server.poll_device(&begun).await.fails(400, "slow_down");
    advance_past_expiry(&server);
    server.poll_device(&begun).await.fails(400, "expired_token");
}

#[tokio::test]
async fn a_pushed_request_lasts_ninety_seconds() {
    let server = Server::start("");
    let push = async || {
        let pushed = server.oauth("par", &[("response_type", "code"), ("redirect_uri", CALLBACK)]).await.ok();
        format!("/oauth/authorize?client_id=web&request_uri={}", text(&pushed["request_uri"]))
    };
    let prompt = push().await;
    let late = push().await;

    advance_to_just_before(&server, Span::secs(90));
    assert!(Browser::new(&server).sign_in(&prompt, "sam").await.redirected("code").is_some());
    advance_past_expiry(&server);
    Browser::new(&server).open(&late).await.fails_saying(400, "request_uri");
}

#[tokio::test]
async fn an_access_token_lasts_fifteen_minutes() {
    let server = Server::start("");
    let token = server.token_of("sam", "login").await;

    advance_to_just_before(&server, Span::minutes(15));
    server.get("/v1/auth/me").bearer(&token).await.ok();
    advance_past_expiry(&server);
    server.get("/v1/auth/me").bearer(&token).await.fails(401, "invalid_token");
}

#[tokio::test]
async fn a_refresh_token_lasts_seven_days_even_in_a_session_that_lasts_longer() {
    let server = Server::start("sessions.idle = '20d'");
    let prompt = server.password_grant("sam", "openid").await.ok();
    let late = server.password_grant("sam", "openid").await.ok();

    advance_to_just_before(&server, Span::days(7));
    server.refresh(&prompt).await.ok();
    advance_past_expiry(&server);
    server.refresh(&late).await.fails(400, "invalid_grant");
}

#[tokio::test]
async fn each_use_of_a_session_restarts_its_idle_time() {
    let server = Server::start("sessions.idle = '1h'");
    let mut tokens = server.password_grant("sam", "openid").await.ok();
    for _ in 0..3 {
        advance_to_just_before(&server, Span::hours(1));
        tokens = server.refresh(&tokens).await.ok();
    }

    server.advance(Span::hours(1));
    server.refresh(&tokens).await.fails(400, "invalid_grant");
}

#[tokio::test]
async fn a_session_ends_after_thirty_days_however_much_it_is_used() {
    let server = Server::start("");
    let mut tokens = server.password_grant("sam", "openid").await.ok();
    for _ in 0..5 {
        server.advance(Span::days(5));
        tokens = server.refresh(&tokens).await.ok();
    }

    advance_to_just_before(&server, Span::days(5));
    tokens = server.refresh(&tokens).await.ok();
    advance_past_expiry(&server);
    server.refresh(&tokens).await.fails(400, "invalid_grant");
    assert!(!server.is_active(text(&tokens["access_token"])).await);
}

#[tokio::test]
async fn a_sign_in_is_recent_for_ten_minutes() {
    let server = Server::start("");
    let token = server.token_of("sam", "login").await;
    let change = || server.post("/v1/auth/change-email").bearer(&token).json(json!({ "email": "sam@example.net" }));

    advance_to_just_before(&server, Span::minutes(10));
    change().await.ok();
    advance_past_expiry(&server);
    change().await.fails(403, "recent_sign_in_required");
}

#[tokio::test]
async fn the_lockout_doubles_with_each_wrong_guess_up_to_its_longest_wait() {
    let server = Server::start("");
    for _ in 0..4 {
        server.login("sam", "wrong").await.fails(401, "wrong_credentials");
    }

    for seconds in [30, 60, 120, 240, 480, 900, 900] {
        server.login("sam", "wrong").await.fails(401, "wrong_credentials");
        let locked = server.login("sam", PASSWORD).await;
        assert_eq!(locked.header("retry-after"), seconds.to_string());
        locked.fails(429, "too_many_requests");
        server.advance(Span::secs(seconds));
    }
    server.login("sam", PASSWORD).await.ok();
}

#[tokio::test]
async fn an_api_token_that_reads_cannot_write_and_ends_at_its_expiry() {
    let server = Server::start("");
    server.admin("POST", "/trackables").json(json!({ "id": "garden", "name": "Garden" })).await.ok();
    let expires_at = server.now() + Span::days(30);
    let new = json!({ "name": "Report", "trackables": { "garden": "read" }, "expires_at": expires_at });
    let issued = server.admin("POST", "/api-tokens").json(new.clone()).await.ok();
    let issues = |method: &str| server.request(method, "/v1/trackables/garden/issues").bearer(text(&issued["token"]));

    advance_to_just_before(&server, Span::days(30));
    issues("GET").await.ok();
    issues("POST").json(json!({ "title": "No" })).await.fails(403, "forbidden");
    advance_past_expiry(&server);
    issues("GET").await.fails(401, "invalid_token");
    server.admin("POST", "/api-tokens").json(new).await.fails_saying(400, "future");
}

#[tokio::test]
async fn a_plugin_checks_a_foreign_token_against_the_servers_clock() {
    let ci = OtherIssuer::new();
    let server = Server::start(&ci.instance("provision = true"));
    // Each token is good for ten minutes from now by the system's clock.
    let present =
        || server.post("/v1/auth/login").json(json!({ "instance": "ci", "fields": { "token": ci.token("7") } }));

    present().await.ok();
    server.advance(Span::hours(1));
    present().await.fails(401, "wrong_credentials");
}

#[tokio::test]
async fn a_plugin_reads_the_time_from_the_servers_clock() {
    let server = Server::start("[[strategies]]\nid = 'totp'\nplugin = 'totp'");
    server.advance(Span::days(1));
    // Enrolling takes a code for the server's time, which is a day ahead of the system's.
    enrol_totp(&server, &server.token_of("sam", "login").await).await;
    server.login("sam", PASSWORD).await.fails(401, "challenge_required");
}
