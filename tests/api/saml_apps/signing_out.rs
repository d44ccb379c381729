//! Signing out at an app's request.

use mortise_saml_xml::binding::Redirect;

use super::{LAUNCH, at, published, redirect_to, request, response_in, start, status, trust};
use crate::support::*;

const LOGOUT_URL: &str = "saml.logout_url = 'https://wiki.example.org/slo'";

fn logout_url(index: &str) -> String {
    redirect_to("/saml/slo", &request("LogoutRequest", "", &format!("<p:SessionIndex>{index}</p:SessionIndex>")))
}

async fn session_index(browser: &mut Browser<'_>, user: &str) -> String {
    let response = response_in(&browser.sign_in(LAUNCH, user).await);
    at(response.root(), "Assertion/AuthnStatement").attribute("SessionIndex").unwrap().to_owned()
}

async fn has_session(server: &Server, user: &str) -> bool {
    server.admin("GET", &format!("/users/{user}/sessions")).await.ok()["items"] != json!([])
}

#[tokio::test]
async fn the_named_session_ends_and_the_app_gets_a_signed_answer() {
    let server = start(LOGOUT_URL);
    let certificates = published(&server).await;
    let mut browser = Browser::new(&server);
    let index = session_index(&mut browser, "sam").await;

    for _ in 0..2 {
        let back = browser.open(&logout_url(&index)).await;
        let query = back.header("location").strip_prefix("https://wiki.example.org/slo?").expect(&back.text);
        let answer = Redirect::parse(query).unwrap();
        answer.verify(&trust(&certificates)).unwrap();
        assert_eq!(status(answer.document()), "Success");
        assert_eq!(answer.document().root().attribute("InResponseTo"), Some("_r1"));
        assert_eq!(answer.relay_state(), Some("page-7"));
    }
    assert!(!has_session(&server, "sam").await);
}

#[tokio::test]
async fn without_the_sessions_own_index_the_person_is_asked() {
    let server = start(LOGOUT_URL);
    let mut browser = Browser::new(&server);
    let index = session_index(&mut browser, "sam").await;

    let (session, _) = index.rsplit_once('.').unwrap();
    for guess in [String::new(), session.to_owned(), format!("{session}.guessed")] {
        assert!(browser.open(&logout_url(&guess)).await.text.contains("Sign out?"));
        assert!(has_session(&server, "sam").await);
    }
    let late = request("LogoutRequest", "NotOnOrAfter=\"2001-01-01T00:00:00Z\"", "");
    browser.open(&redirect_to("/saml/slo", &late)).await.fails_saying(400, "it has expired");
}

#[tokio::test]
async fn another_persons_session_in_the_browser_stays() {
    let server = start(&format!("{LOGOUT_URL}\nsaml.logout_by_post = true"));
    let index = session_index(&mut Browser::new(&server), "sam").await;
    let mut browser = Browser::new(&server);
    session_index(&mut browser, "ada").await;

    assert_eq!(status(&response_in(&browser.open(&logout_url(&index)).await)), "Success");
    assert!(!has_session(&server, "sam").await);
    assert!(browser.open(LAUNCH).await.text.contains("SAMLResponse"));
}

#[tokio::test]
async fn a_request_without_the_cookie_does_not_clear_it() {
    let server = start(LOGOUT_URL);
    let reply = server.get(&logout_url("guessed")).await;
    assert!(reply.header("location").starts_with("https://wiki.example.org/slo?"), "{reply:?}");
    assert!(!reply.headers.contains_key("set-cookie"), "{reply:?}");
}
