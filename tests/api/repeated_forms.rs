//! Sending a form of the sign-in twice does what sending it once does.
//!
//! A clone of a browser stands for a click whose reply the browser has dropped, with its cookies.

use futures_util::future::join_all;

use crate::support::*;

const SAM: [(&str, &str); 2] = [("username", "sam"), ("password", PASSWORD)];

/// The hidden fields of a page that has one form.
fn hidden_fields(page: &Reply) -> Vec<(&str, &str)> {
    let mut fields = Vec::new();
    for input in page.text.split("<input type=\"hidden\" name=\"").skip(1) {
        let (name, rest) = input.split_once("\" value=\"").unwrap();
        fields.push((name, rest.split_once('"').unwrap().0));
    }
    fields
}

/// Redeems the code with which the browser has come back, and returns the id of its session.
async fn session_of(server: &Server, back: &Reply) -> Value {
    let tokens = server.redeem(&back.redirected("code").expect(&back.text)).await.ok();
    claims(&tokens["id_token"])["sid"].clone()
}

#[tokio::test]
async fn a_repeat_gets_the_same_session_and_a_code_of_its_own() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let page = browser.open(&authorize_url("&prompt=login")).await;

    let first = browser.clone().submit(&page, &SAM).await;
    Browser::new(&server).submit(&page, &SAM).await.fails_saying(400, "begun in another browser");
    let second = browser.submit(&page, &SAM).await;

    assert_eq!(first.cookie("_session").split(';').next(), second.cookie("_session").split(';').next());
    assert_ne!(first.redirected("code"), second.redirected("code"));
    assert_eq!(session_of(&server, &first).await, session_of(&server, &second).await);
    server.redeem(&second.redirected("code").unwrap()).await.fails(400, "invalid_grant");
    assert!(browser.open(&authorize_url("&prompt=none")).await.redirected("code").is_some());
}

#[tokio::test]
async fn repeats_at_once_on_two_nodes_spend_one_recovery_code_and_make_one_session() {
    let server = Server::start("[[strategies]]\nid = 'totp'\nplugin = 'totp'");
    let recovery_codes = enrol_totp(&server, &server.token_of("sam", "login").await).await;
    let other = server.second_node();
    let mut browser = Browser::new(&server);
    let page = browser.sign_in(&authorize_url(""), "sam").await;
    let mut fields = hidden_fields(&page);
    fields.push(("code", &recovery_codes[0]));

    let clicks = [&server, &other].repeat(4).into_iter().map(|node| {
        let mut browser = browser.clone();
        let request = node.post("/signin").form(&fields);
        async move { browser.send(request).await }
    });
    let replies = join_all(clicks).await;

    let session = session_of(&server, &replies[0]).await;
    for reply in &replies[1..] {
        assert_eq!(session_of(&server, reply).await, session);
    }
}

#[tokio::test]
async fn a_repeat_of_one_step_shows_the_next_and_does_not_answer_it() {
    let server = Server::start("terms.url = 'https://example.org/terms'");
    let mut browser = Browser::new(&server);
    let page = browser.open(&authorize_url("&prompt=consent")).await;
    browser.submit(&page, &SAM).await;
    let terms = browser.submit(&page, &SAM).await;
    assert!(terms.status == 200 && terms.text.contains("accept the terms"), "{terms:?}");

    browser.submit(&terms, &[]).await;
    server.advance(Span::minutes(1));
    let consent = browser.submit(&terms, &[]).await;
    assert!(consent.text.contains("Allow web?"), "{consent:?}");

    let first = browser.clone().submit(&consent, &[]).await;
    let second = browser.submit(&consent, &[]).await;
    assert_eq!(session_of(&server, &first).await, session_of(&server, &second).await);
}

#[tokio::test]
async fn a_repeat_does_not_finish_the_request_of_another_attempt() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    browser.sign_in("/signin", "sam").await;
    let demanding = browser.open(&authorize_url("&prompt=login")).await;
    let consent = browser.open(&authorize_url("&prompt=consent")).await;

    let mut fields = hidden_fields(&consent);
    fields.retain(|(name, _)| *name != "mortise_request");
    fields.extend(hidden_fields(&demanding).into_iter().find(|(name, _)| *name == "mortise_request"));
    assert!(browser.send(server.post("/signin").form(&fields)).await.redirected("code").is_some());

    let page = browser.send(server.post("/signin").form(&fields)).await;
    assert!(page.text.contains("it has started again") && page.text.contains("Username or email"), "{page:?}");
}

#[tokio::test]
async fn a_repeated_refusal_reaches_the_app_again() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let consent = browser.sign_in(&authorize_url("&prompt=consent"), "sam").await;
    for _ in 0..2 {
        let back = browser.submit(&consent, &[("action", "decline")]).await;
        assert_eq!(back.redirected("error").unwrap(), "access_denied");
    }
}

#[tokio::test]
async fn a_repeated_wrong_password_counts_once() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let page = browser.open(&authorize_url("")).await;
    for _ in 0..8 {
        let refused = browser.submit(&page, &[("username", "sam"), ("password", "wrong")]).await;
        refused.fails_saying(401, "The username or the password is wrong.");
    }
    assert!(browser.submit(&page, &SAM).await.redirected("code").is_some());
}

#[tokio::test]
async fn without_a_nonce_each_sending_counts() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let page = browser.open(&authorize_url("")).await;
    let mut fields = hidden_fields(&page);
    fields.retain(|(name, _)| ["attempt", "instance"].contains(name));
    fields.extend([("username", "sam"), ("password", "wrong")]);

    for _ in 0..5 {
        browser.send(server.post("/signin").form(&fields)).await.fails_saying(401, "the password is wrong");
    }
    browser.send(server.post("/signin").form(&fields)).await.fails_saying(429, "Too many attempts");
}

#[tokio::test]
async fn a_repeat_signs_nobody_in_after_a_sign_out_or_after_thirty_seconds() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let page = browser.open(&authorize_url("")).await;
    browser.submit(&page, &SAM).await;
    let question = browser.open("/oauth/logout").await;
    browser.submit(&question, &[]).await;

    let page = browser.submit(&page, &SAM).await;
    assert!(page.text.contains("it has started again") && page.cookie("_session").is_empty(), "{page:?}");

    assert!(browser.clone().submit(&page, &SAM).await.redirected("code").is_some());
    server.advance(Span::secs(30));
    let page = browser.submit(&page, &SAM).await;
    assert!(page.text.contains("it has started again") && page.cookie("_session").is_empty(), "{page:?}");
}

#[tokio::test]
async fn a_device_that_is_allowed_twice_gets_one_session() {
    let server = Server::start("");
    let begun = server.oauth("device_authorization", &[]).await.ok();
    let mut browser = Browser::new(&server);
    let page = browser.open("/device").await;
    let page = browser.submit(&page, &[("user_code", text(&begun["user_code"]))]).await;
    let question = browser.submit(&page, &SAM).await;

    browser.clone().submit(&question, &[]).await;
    assert!(browser.submit(&question, &[]).await.text.contains("Your device is signed in"));
    assert!(browser.open(&authorize_url("&prompt=none")).await.redirected("code").is_some());

    let listed = server.admin("GET", "/users/sam/sessions").await.ok();
    assert_eq!(listed["items"].as_array().unwrap().len(), 2, "the browser's and the device's");
}

#[tokio::test]
async fn a_password_that_is_saved_twice_is_saved() {
    let server = Server::start("");
    server.post("/v1/auth/forgot-password").json(json!({ "email": "sam@example.org" })).await.ok();
    let token = server.mailed("sam@example.org", "token=").await;
    let mut browser = Browser::new(&server);
    let page = browser.open(&format!("/reset-password?token={token}")).await;

    let typed = [("password", "quiet violet harbour 3")];
    for _ in 0..2 {
        assert!(browser.submit(&page, &typed).await.text.contains("Your password is saved"));
    }
    Browser::new(&server).submit(&page, &typed).await.fails_saying(400, "This link is invalid");
    browser.submit(&page, &[("password", "other amber meadow 7")]).await.fails_saying(400, "This link is invalid");
}

#[tokio::test]
async fn a_first_admin_who_is_created_twice_is_created() {
    let server = Server::start("");
    let tenant = server.admin("POST", "/tenants").json(json!({ "id": "acme" })).await.ok();
    let mut browser = Browser::new(&server);
    let page = browser.open(text(&tenant["setup_link"]).trim_start_matches(&server.issuer)).await;

    for _ in 0..2 {
        let created = browser.submit(&page, &[("username", "kim"), ("password", PASSWORD)]).await;
        assert!(created.text.contains("The admin is created"), "{created:?}");
    }
}
