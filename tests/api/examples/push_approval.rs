use super::service::{Service, TOKEN};
use super::{answer, start_with};
use crate::support::*;

const ROUTE: &str = "/plugins/strategies/push/answer";
const CALLBACK_TOKEN: &str = "the-callbacks-token";
const NOT_APPROVED: &str = "The sign-in was not approved.";

/// A server at which `sam` has enrolled his phone.
async fn start() -> (Server, Service) {
    let service = Service::start(202, "").await;
    let instance = "[[strategies]]\nid = 'push'\nplugin = 'push-approval'";
    let config = format!("{instance}\n{}config.callback_token = '{CALLBACK_TOKEN}'", service.config());
    let server = start_with("push-approval", &config);

    let token = server.token_of("sam", "login").await;
    let asked = server.post("/v1/auth/identities").bearer(&token).json(json!({ "instance": "push" })).await.ok();
    let asked = answer(&server, &asked, json!({ "account": "sams-phone" })).await.ok();
    call_back(&server, &service.take_one().json(), Some(number_in(&asked))).await.ok();
    answer(&server, &asked, json!({})).await.ok();
    (server, service)
}

fn number_in(asked: &Value) -> &str {
    text(&asked["challenge"]["message"]).rsplit(' ').next().unwrap()
}

fn call_back(server: &Server, push: &Value, number: Option<&str>) -> Request {
    server.post(ROUTE).bearer(CALLBACK_TOKEN).json(json!({ "id": push["id"], "number": number }))
}

/// The challenge that waits, and the push that was sent for it.
async fn sign_in(server: &Server, service: &Service) -> (Value, Value) {
    let asked = server.login("sam", PASSWORD).await.fails(401, "challenge_required");
    let request = service.take_one();
    assert!(request.has_token());
    (asked, request.json())
}

#[tokio::test]
async fn only_the_service_can_approve_and_only_its_own_sign_in() {
    let (server, service) = start().await;
    let (other, _) = sign_in(&server, &service).await;
    let (asked, push) = sign_in(&server, &service).await;
    let callback_url = format!("{}{ROUTE}", server.issuer);
    assert_eq!(push, json!({ "id": push["id"], "account": "sams-phone", "callback_url": callback_url }));

    let approval = json!({ "id": push["id"], "number": number_in(&asked) });
    assert_eq!(server.post(ROUTE).json(approval.clone()).await.status, 401);
    assert_eq!(server.post(ROUTE).bearer(TOKEN).json(approval).await.status, 401);
    answer(&server, &asked, json!({})).await.fails(401, "challenge_required");

    call_back(&server, &push, Some(number_in(&asked))).await.ok();
    answer(&server, &other, json!({})).await.fails(401, "challenge_required");
    assert!(answer(&server, &asked, json!({})).await.ok()["access_token"].is_string());
}

#[tokio::test]
async fn a_refusal_or_a_wrong_number_is_final() {
    let (server, service) = start().await;
    for typed in [None, Some("1000")] {
        let (asked, push) = sign_in(&server, &service).await;
        call_back(&server, &push, typed).await.ok();
        assert_eq!(call_back(&server, &push, Some(number_in(&asked))).await.status, 410);
        answer(&server, &asked, json!({})).await.fails_saying(401, NOT_APPROVED);
    }
}

#[tokio::test]
async fn a_late_approval_is_void() {
    let (server, service) = start().await;
    let (asked, push) = sign_in(&server, &service).await;
    server.advance(Span::secs(121));
    assert_eq!(call_back(&server, &push, Some(number_in(&asked))).await.status, 410);
    assert_eq!(answer(&server, &asked, json!({})).await.code(), Some("access_denied"));
}

#[tokio::test]
async fn a_phone_is_not_flooded() {
    let (server, service) = start().await;
    for _ in 0..7 {
        assert!(server.login("sam", PASSWORD).await.json["access_token"].is_null());
    }
    assert_eq!(service.take().len(), 5);
}
