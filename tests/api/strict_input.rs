//! Every reader of a request takes it to mean the same thing.

use crate::support::*;

fn limit_by_account(path: &str, keys: &str) -> String {
    format!("[[throttle.rules]]\nname = 'own'\npaths = ['{path}']\nkey = 'account'\nlimit = 2\nwindow = '1h'\n{keys}\n")
}

#[tokio::test]
async fn a_field_cannot_be_given_twice() {
    let server = Server::start("registration.open = true");
    let decoy = json!({ "username": "decoy", "password": PASSWORD, "fields": { "username": "sam" } });
    let refusal = server.post("/v1/auth/login").json(decoy).await.fails(400, "invalid_request");
    assert_eq!(refusal["detail"], "`username` must not be repeated");

    let two_addresses =
        json!({ "email": "a@example.org", "password": PASSWORD, "fields": { "email": "b@example.org" } });
    let refusal = server.post("/v1/auth/register").json(two_addresses).await.fails(400, "invalid_request");
    assert_eq!(refusal["detail"], "`email` must not be repeated");
}

#[tokio::test]
async fn a_decoy_in_another_field_does_not_dodge_a_limit_by_account() {
    let server = Server::start(&limit_by_account("/v1/auth/login", ""));
    let guess = |decoy: u32| {
        let body = json!({ "email": format!("{decoy}@example.org"), "password": "x", "fields": { "username": "sam" } });
        server.post("/v1/auth/login").json(body)
    };
    guess(1).await.fails(401, "wrong_credentials");
    guess(2).await.fails(401, "wrong_credentials");
    guess(3).await.fails(429, "too_many_requests");
    server.login("ada", PASSWORD).await.ok();
}

#[tokio::test]
async fn the_account_that_the_plugin_judged_is_counted_whatever_its_field_is_called() {
    for keys in ["", "only_failures = true"] {
        let server = Server::with_roster(&(roster("sam = []", "") + &limit_by_account("/v1/auth/login", keys))).await;
        let guess = |decoy: &str, pin: &str| {
            let body = json!({ "instance": "corp", "username": decoy, "fields": { "who": "sam", "pin": pin } });
            server.post("/v1/auth/login").json(body)
        };
        guess("one", "0000").await.fails(401, "wrong_credentials");
        guess("two", "0001").await.fails(401, "wrong_credentials");
        guess("three", "0002").await.fails(429, "too_many_requests");
        guess("four", "1234").await.fails(429, "too_many_requests");
    }
}

#[tokio::test]
async fn a_name_that_nobody_reads_buys_no_fresh_count() {
    let limits = limit_by_account("/authenticate/oauth/*", "")
        + &limit_by_account("/v1/auth/continue", "").replace("'own'", "'codes'");
    let server = Server::start(&format!("registration.verify_email = true\n{limits}"));
    server.admin("PATCH", "/users/sam").json(json!({ "email_verified": false })).await.ok();
    let asked = server.login("sam", PASSWORD).await.fails(401, "challenge_required");

    for (decoy, status) in [("one", 400), ("two", 400), ("three", 429)] {
        let form = [("grant_type", "refresh_token"), ("refresh_token", "stale"), ("username", decoy)];
        let refresh = server.post("/authenticate/oauth/password/token").basic("web", "web-secret").form(&form).await;
        assert_eq!(refresh.status, status, "{}", refresh.text);

        let fields = json!({ "code": "x", "username": decoy });
        let guess = json!({ "continuation_token": asked["continuation_token"], "fields": fields });
        let code = if status == 400 { "invalid_code" } else { "too_many_requests" };
        server.post("/v1/auth/continue").json(guess).await.fails(status, code);
    }
}

#[tokio::test]
async fn a_users_name_and_address_share_one_count() {
    let server = Server::start(&limit_by_account("/v1/auth/login", ""));
    server.login("sam", PASSWORD).await.ok();
    server.login("SAM@example.org", PASSWORD).await.ok();
    server.login("sam", PASSWORD).await.fails(429, "too_many_requests");
}

#[tokio::test]
async fn a_name_in_the_body_does_not_replace_the_tokens_own() {
    let server = Server::start(&limit_by_account("/v1/auth/me", ""));
    let token = server.token_of("sam", "login").await;
    let rename = |name: &str| server.request("PATCH", "/v1/auth/me").bearer(&token).json(json!({ "username": name }));
    rename("one").await.ok();
    rename("two").await.ok();
    rename("three").await.fails(429, "too_many_requests");
}

#[tokio::test]
async fn only_a_yes_accepts_the_terms() {
    let server = Server::start("terms.url = 'https://example.org/terms'");
    let asked = server.login("sam", PASSWORD).await.fails(401, "challenge_required");
    let answer = |accept: Value| {
        let body = json!({ "continuation_token": asked["continuation_token"], "fields": { "accept": accept } });
        server.post("/v1/auth/continue").json(body)
    };

    for not_yes in [json!("no"), json!("False"), json!("nein"), json!(0), json!(false), json!({})] {
        let refusal = answer(not_yes).await.fails(400, "invalid_request");
        assert_eq!(refusal["errors"][0]["field"], "accept");
    }
    assert_eq!(server.admin("GET", "/users/sam").await.ok()["terms_accepted_at"], Value::Null);
    answer(json!(true)).await.ok();
}

#[tokio::test]
async fn only_a_yes_erases_an_account_or_ticks_a_box_in_the_console() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let page = browser.sign_in("/signin", "ada").await;
    let token = page.text.split("name=\"form_token\" value=\"").nth(1).unwrap().split('"').next().unwrap();

    let erase = [("form_token", token), ("action", "erase"), ("sure", "false")];
    browser.send(server.post("/account").form(&erase)).await.fails_saying(400, "must be ticked");

    let role = [("form_token", token), ("id", "plain"), ("require_second_factor", "false")];
    browser.send(server.post("/console/new-role").form(&role)).await;
    assert_eq!(server.admin("GET", "/roles/plain").await.ok()["require_second_factor"], false);
}

#[tokio::test]
async fn only_a_yes_makes_the_proxy_check_redirect() {
    let server = Server::start("forward_auth = { audience = 'app', return_hosts = ['127.0.0.1'] }");
    let check = |redirect: &str| {
        let request = server.get(&format!("/v1/auth/check?redirect={redirect}"));
        request.header("accept", "text/html").header("x-original-url", "http://127.0.0.1/wiki")
    };
    assert_eq!(check("true").await.status, 302);
    check("no").await.fails(401, "missing_token");
    check("perhaps").await.fails(400, "invalid_request");
}
