//! Mail and text messages that go through `http-sender`, to a stand-in on loopback.

use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::http::StatusCode;
use axum::routing::post;
use tokio::net::TcpListener;

use crate::support::*;

const NUMBER: &str = "+4915112345678";
const SMS_CODE: &str = "[[strategies]]\nid = 'sms'\nplugin = 'sms-code'\nconfig.countries = ['+49']\n";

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
            StatusCode::from_u16(status.load(Ordering::SeqCst)).unwrap()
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
