//! What works once, tried 32 times at once.

use std::collections::BTreeSet;

use futures_util::future::join_all;

use crate::support::*;

/// Returns the successes. Every other reply must have the error code `losers_code`.
async fn winners(losers_code: &str, request: impl Fn() -> Request) -> Vec<Reply> {
    let replies = join_all((0..32).map(|_| request().into_future())).await;
    let (won, lost): (Vec<_>, Vec<_>) = replies.into_iter().partition(|reply| reply.status < 300);
    assert!(lost.iter().all(|reply| reply.code() == Some(losers_code)), "{lost:?}");
    won
}

#[tokio::test]
async fn a_refresh_token_has_one_winner_whose_tokens_work() {
    let server = Server::start("");
    let tokens = server.password_grant("sam", "openid").await.ok();
    let won = winners("invalid_grant", || server.refresh(&tokens)).await;
    assert_eq!(won.len(), 1);
    server.refresh(&won[0].json).await.ok();
}

#[tokio::test]
async fn a_refresh_cookie_has_one_shared_successor() {
    let server = Server::start("");
    let signed_in = server.post("/v1/auth/login").json(json!({ "username": "sam", "password": PASSWORD })).await;
    let cookie = |reply: &Reply| reply.cookie("_refresh").split(';').next().unwrap().to_owned();
    let won = winners("invalid_grant", || server.post("/v1/auth/refresh").header("cookie", &cookie(&signed_in))).await;
    assert_eq!((won.len(), won.iter().map(cookie).collect::<BTreeSet<_>>().len()), (32, 1));
    server.post("/v1/auth/refresh").header("cookie", &cookie(&won[0])).await.ok();
}

#[tokio::test]
async fn a_code_has_one_winner() {
    let server = Server::start("");
    let code = server.code_of("sam").await;
    assert_eq!(winners("invalid_grant", || server.redeem(&code)).await.len(), 1);
}

#[tokio::test]
async fn a_reset_link_has_one_winner() {
    let server = Server::start("");
    server.post("/v1/auth/forgot-password").json(json!({ "email": "sam@example.org" })).await.ok();
    let body =
        json!({ "token": server.mailed("sam@example.org", "token=").await, "password": "quiet violet harbour 3" });
    assert_eq!(winners("invalid_code", || server.post("/v1/auth/reset-password").json(body.clone())).await.len(), 1);
}

#[tokio::test]
async fn an_address_and_its_mailed_code_have_one_winner() {
    let server = Server::start("registration = { open = true, verify_email = true }");
    server.post("/v1/auth/register").json(json!({ "email": "kim@example.org", "password": PASSWORD })).await.ok();
    let body = json!({ "email": "kim@example.org", "code": server.mailed("kim@example.org", "Your code is").await });
    assert_eq!(winners("invalid_code", || server.post("/v1/auth/verify-email").json(body.clone())).await.len(), 1);
}

#[tokio::test]
async fn a_name_is_registered_once() {
    let server = Server::start("");
    assert_eq!(
        winners("conflict", || server.admin("POST", "/users").json(json!({ "username": "kim" }))).await.len(),
        1
    );
}

#[tokio::test]
async fn two_admins_cannot_remove_each_other() {
    let server = Server::start("");
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["admin"] })).await.ok();
    let replies = join_all(["/users/ada", "/users/sam"].map(|path| server.admin("DELETE", path).into_future())).await;
    assert_eq!(replies.iter().map(|reply| reply.status).collect::<BTreeSet<_>>(), [204, 409].into());
}

#[tokio::test]
async fn of_guesses_sent_at_once_none_is_tried_past_the_lock() {
    let server = Server::start("[[strategies]]\nid = 'totp'\nplugin = 'totp'");
    let codes = enrol_totp(&server, &server.token_of("sam", "login").await).await;
    let asked = server.login("sam", PASSWORD).await.json;
    let guess = |code: &str| {
        let answer = json!({ "continuation_token": asked["continuation_token"], "fields": { "code": code } });
        server.post("/v1/auth/continue").json(answer).into_future()
    };
    let calls = async || {
        let plugins = server.admin("GET", "/plugins").await.ok();
        let totp = plugins["items"].as_array().unwrap().iter().find(|plugin| plugin["name"] == "totp");
        totp.unwrap()["calls"].as_u64().unwrap()
    };
    let calls_before = calls().await;
    let mut replies = join_all((0..80).map(|_| guess("wrong"))).await;
    replies.push(guess(&codes[0]).await);
    let count = |status| replies.iter().filter(|reply| reply.status == status).count();
    assert_eq!([count(401), count(429)], [5, 76]);
    assert_eq!(calls().await - calls_before, 5, "a right guess among the others would not have been looked at");
}
