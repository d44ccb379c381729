use super::service::Service;
use super::{answer, start_with};
use crate::support::*;

const NUMBER: &str = "+4915112345678";
const QUEUED: &str = r#"{"status": "queued"}"#;

/// Has `sam` begin to enrol a number, and hands the code to the gateway.
async fn send_code(gateway: &Service) -> (Server, Value) {
    let config = format!(
        "[[strategies]]\nid = 'sms'\nplugin = 'sms-code'\nconfig.countries = ['+49']\n\
         [[senders]]\nid = 'gateway'\nplugin = 'sms-gateway'\nchannel = 'sms'\n\
         config = {{ url = '{}', account = 'user', key = 'pass', from = 'Acme' }}",
        gateway.url
    );
    let server = start_with("sms-gateway", &config);
    let token = server.token_of("sam", "login").await;
    let asked = server.post("/v1/auth/identities").bearer(&token).json(json!({ "instance": "sms" })).await.ok();
    let asked = answer(&server, &asked, json!({ "phone": NUMBER })).await.ok();
    server.run_job(Job::Sms).await;
    (server, asked)
}

async fn try_again(server: &Server) {
    server.advance(Span::secs(30));
    server.run_job(Job::Sms).await;
}

#[tokio::test]
async fn a_code_arrives_once_the_gateway_is_no_longer_busy() {
    let gateway = Service::start(200, r#"{"status": "busy"}"#).await;
    let (server, asked) = send_code(&gateway).await;
    let first = gateway.take_one();

    gateway.reply(200, QUEUED);
    try_again(&server).await;
    try_again(&server).await;
    let second = gateway.take_one();
    assert_eq!(second.headers["idempotency-key"], first.headers["idempotency-key"]);
    assert_eq!(second.headers["authorization"], "Basic dXNlcjpwYXNz");

    let message = second.json();
    assert_eq!(message["to"], NUMBER);
    answer(&server, &asked, json!({ "code": text(&message["text"]).rsplit('#').next() })).await.ok();
    server.login("sam", PASSWORD).await.fails(401, "challenge_required");
}

#[tokio::test]
async fn a_message_that_is_rejected_or_may_have_been_billed_is_not_sent_again() {
    for receipt in [r#"{"status": "rejected"}"#, "<html>"] {
        let gateway = Service::start(200, receipt).await;
        let (server, _) = send_code(&gateway).await;
        try_again(&server).await;
        assert_eq!(gateway.take().len(), 1, "{receipt}");
        let events = server.admin("GET", "/events?type=sms.undelivered").await.ok();
        assert_eq!(events["items"].as_array().unwrap().len(), 1, "{receipt}");
    }
}
