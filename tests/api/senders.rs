//! Mail and text messages that go through `http-sender`, to a stand-in on loopback.

use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::http::StatusCode;
use axum::routing::post;
use tokio::net::TcpListener;

use crate::forms::html::PageForm;
use crate::notices::{MAIL_SERVER, queued_for};
use crate::support::*;

const NUMBER: &str = "+4915112345678";
const SMS_CODE: &str = "[[strategies]]\nid = 'sms'\nplugin = 'sms-code'\nconfig.countries = ['+49']\n";

/// As a status: mail to `sam` gets no answer until another is chosen, and any other message is accepted.
const HANG_FOR_SAM: u16 = 0;

/// A service that takes messages, and answers each with `status`.
struct Service {
    url: String,
    status: Arc<AtomicU16>,
    received: Arc<Mutex<Vec<Value>>>,
}

impl Service {
    async fn start(status: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/send", listener.local_addr().unwrap());
        let service = Self { url, status: Arc::new(AtomicU16::new(status)), received: Arc::default() };

        let status = service.status.clone();
        let received = service.received.clone();
        let accept = move |body: String| async move {
            received.lock().unwrap().push(serde_json::from_str(&body).unwrap());
            while body.contains("sam@example.org") && status.load(Ordering::SeqCst) == HANG_FOR_SAM {
                tokio::time::sleep(std::time::Duration::from_millis(20)).await;
            }
            StatusCode::from_u16(status.load(Ordering::SeqCst)).unwrap_or(StatusCode::ACCEPTED)
        };
        let router = Router::new().route("/send", post(accept));
        tokio::spawn(async move { axum::serve(listener, router).await.unwrap() });
        service
    }

    fn sender(&self, channel: &str) -> String {
        let body = "{ id = '{{id}}', to = '{{to}}', text = '{{text}}' }";
        format!(
            "[[senders]]\nid = 'api'\nplugin = 'http-sender'\nchannel = '{channel}'\n\
             config.url = '{}'\nconfig.body = {body}\n",
            self.url
        )
    }

    fn take(&self) -> Vec<Value> {
        std::mem::take(&mut *self.received.lock().unwrap())
    }

    fn take_code(&self) -> Value {
        let message = self.take().pop().unwrap();
        assert_eq!(message["to"], NUMBER);
        json!({ "code": text(&message["text"]).rsplit('#').next() })
    }
}

fn answer(server: &Server, asked: &Value, fields: Value) -> Request {
    let body = json!({ "continuation_token": asked["continuation_token"], "fields": fields });
    server.post("/v1/auth/continue").json(body)
}

async fn offer_number(server: &Server) -> Value {
    let token = server.token_of("sam", "login").await;
    let asked = server.post("/v1/auth/identities").bearer(&token).json(json!({ "instance": "sms" })).await.ok();
    answer(server, &asked, json!({ "phone": NUMBER })).await.ok()
}

async fn ask_for_reset(server: &Server) {
    server.post("/v1/auth/forgot-password").json(json!({ "email": "sam@example.org" })).await.ok();
}

async fn count_events(server: &Server, kind: &str) -> usize {
    let events = server.admin("GET", &format!("/events?type={kind}")).await.ok();
    events["items"].as_array().unwrap().len()
}

#[tokio::test]
async fn mail_goes_through_the_sender_and_is_tried_again_under_the_same_id() {
    let service = Service::start(503).await;
    let server = Server::start(&service.sender("mail"));
    ask_for_reset(&server).await;
    server.run_job(Job::SenderMail).await;
    let failed = service.take().remove(0);
    assert_eq!(failed["to"], "sam@example.org");
    assert!(text(&failed["text"]).contains("token="));

    service.status.store(202, Ordering::SeqCst);
    for _round in 0..2 {
        server.advance(Span::minutes(1));
        server.run_job(Job::SenderMail).await;
    }
    assert_eq!(service.take(), [failed]);
    assert_eq!(count_events(&server, "mail.undelivered").await, 0);
}

#[tokio::test]
async fn mail_that_the_service_refuses_is_given_up() {
    let service = Service::start(422).await;
    let server = Server::start(&service.sender("mail"));
    ask_for_reset(&server).await;
    server.run_job(Job::SenderMail).await;
    assert_eq!(count_events(&server, "mail.undelivered").await, 1);

    let sender = server.admin("GET", "/senders/api").await.ok();
    assert!(text(&sender["fault"]["cause"]).contains("422"), "{sender}");
    let overview = Browser::new(&server).sign_in("/console", "ada").await;
    assert!(overview.text.contains("The Log of the sender api has the cause."), "{}", overview.text);
}

#[tokio::test]
async fn an_enrolled_number_confirms_a_sign_in() {
    let service = Service::start(201).await;
    let server = Server::start(&format!("{SMS_CODE}{}", service.sender("sms")));
    let asked = offer_number(&server).await;
    server.run_job(Job::Sms).await;
    answer(&server, &asked, service.take_code()).await.ok();

    let second_step = server.login("sam", PASSWORD).await.fails(401, "challenge_required");
    server.run_job(Job::Sms).await;
    answer(&server, &second_step, service.take_code()).await.ok();
}

#[tokio::test]
async fn a_text_is_not_sent_once_its_code_has_expired() {
    let service = Service::start(201).await;
    let server = Server::start(&format!("{SMS_CODE}{}", service.sender("sms")));
    offer_number(&server).await;

    server.advance(Span::minutes(5));
    server.run_job(Job::Sms).await;
    assert!(service.take().is_empty());
    assert_eq!(count_events(&server, "sms.undelivered").await, 1);
    let overview = Browser::new(&server).sign_in("/console", "ada").await;
    assert!(overview.text.contains("Text messages were not delivered"), "{}", overview.text);
}

#[tokio::test]
async fn a_tenant_uses_the_default_sender_and_does_not_wait_for_anothers_mail() {
    let service = Service::start(HANG_FOR_SAM).await;
    let acme = "[[tenants]]\nid = 'acme'\n[[tenants.users]]\nid = 'kim'\nusername = 'kim'\nemail = 'kim@example.org'\n";
    let kim = format!("email_verified = true\npassword = '{PASSWORD}'\n");
    let server = Server::start(&format!("{}{acme}{kim}", service.sender("mail")));
    ask_for_reset(&server).await;

    tokio::join!(server.run_job(Job::SenderMail), async {
        until("the mail that hangs", async || service.take().pop()).await;
        server.post("/t/acme/v1/auth/forgot-password").json(json!({ "email": "kim@example.org" })).await.ok();
        server.run_job(Job::SenderMail).await;
        let sent = service.take();
        service.status.store(202, Ordering::SeqCst);
        assert_eq!(sent.len(), 1);
        assert_eq!(sent[0]["to"], "kim@example.org");
    });
}

#[tokio::test]
async fn a_mail_server_in_the_file_wins_over_a_sender_that_was_enabled_earlier() {
    let service = Service::start(202).await;
    let mut server = Server::start("");
    let config = json!({ "url": service.url, "body": { "to": "{{to}}", "text": "{{text}}" } });
    let sender = json!({ "id": "api", "plugin": "http-sender", "channel": "mail", "config": config });
    server.admin("POST", "/senders").json(sender).await.ok();

    let file = std::fs::read_to_string(server.path("mortise.toml")).unwrap();
    std::fs::write(server.path("mortise.toml"), format!("{MAIL_SERVER}\n{file}")).unwrap();
    server.restart();
    ask_for_reset(&server).await;
    assert_eq!(queued_for(&server, "sam@example.org").len(), 1);
    let sender = server.admin("GET", "/senders/api").await.ok();
    assert!(text(&sender["problem"]).contains("mail.smtp_url"), "{sender}");
}

#[tokio::test]
async fn the_test_of_mail_goes_through_the_sender() {
    let service = Service::start(202).await;
    let server = Server::start(&service.sender("mail"));
    let mut browser = Browser::new(&server);
    let page = browser.sign_in("/console/mail", "ada").await;
    let test = PageForm::of(&page, "test").with("email", "kim@example.org");
    let tested = browser.send(test.request(&server)).await;
    assert!(tested.text.contains("The sender accepted a mail to kim@example.org"), "{}", tested.text);
    assert_eq!(service.take()[0]["to"], "kim@example.org");
}

#[tokio::test]
async fn a_users_limit_of_texts_outlasts_a_rename() {
    let service = Service::start(201).await;
    let server = Server::start(&format!("{SMS_CODE}config.daily_per_user = 1\n{}", service.sender("sms")));
    server.admin("POST", "/users").json(json!({ "id": "kim", "username": "kim", "password": PASSWORD })).await.ok();
    for (name, is_limited) in [("kim", false), ("lee", true)] {
        server.admin("PATCH", "/users/kim").json(json!({ "username": name })).await.ok();
        let token = server.token_of(name, "login").await;
        let asked = server.post("/v1/auth/identities").bearer(&token).json(json!({ "instance": "sms" })).await.ok();
        let reply = answer(&server, &asked, json!({ "phone": NUMBER })).await;
        assert_eq!(reply.status == 429, is_limited, "{reply:?}");
    }
}

#[tokio::test]
async fn a_text_is_not_repeated_after_its_sender_has_crashed() {
    let sender = "[[senders]]\nid = 'it'\nplugin = 'sieve'\nchannel = 'sms'\nconfig.act = 'trap'\n";
    let server = Server::start("").with_sieve(&format!("{SMS_CODE}{sender}"));
    offer_number(&server).await;
    server.run_job(Job::Sms).await;
    assert_eq!(count_events(&server, "sms.undelivered").await, 1);
}
