//! Enrolling, losing and removing authenticator apps and passkeys.

use crate::support::*;

const TOTP: &str = "[[strategies]]\nid = 'totp'\nplugin = 'totp'\n";

fn value_of<'a>(asked: &'a Value, name: &str) -> &'a str {
    let fields = asked["challenge"]["fields"].as_array().unwrap();
    text(&fields.iter().find(|field| field["name"] == name).unwrap()["value"])
}

fn answer(server: &Server, asked: &Value, fields: Value) -> Request {
    server
        .post("/v1/auth/continue")
        .json(json!({ "continuation_token": asked["continuation_token"], "fields": fields }))
}

async fn begin_enrolment(server: &Server, token: &str, instance: &str) -> Value {
    server.post("/v1/auth/identities").bearer(token).json(json!({ "instance": instance })).await.ok()
}

#[tokio::test]
async fn an_app_is_kept_once_its_recovery_codes_are_shown() {
    let server = Server::start(TOTP);
    let asked = begin_enrolment(&server, &server.token_of("sam", "login").await, "totp").await;
    server.login("sam", PASSWORD).await.ok();

    let code = json!({ "code": code_at(value_of(&asked, "secret"), server.now()) });
    let shown = answer(&server, &asked, code.clone()).await.ok();
    let repeated = answer(&server, &asked, code).await.ok();
    let codes = value_of(&shown, "recovery_codes");
    assert_eq!(value_of(&repeated, "recovery_codes"), codes);

    let second_step = server.login("sam", PASSWORD).await.fails(401, "challenge_required");
    answer(&server, &second_step, json!({ "code": codes.lines().next() })).await.ok();
}
