//! A receiver of webhooks, on loopback, whose answers the test chooses.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::sync::watch;

#[derive(Clone, Copy, PartialEq)]
pub enum Answer {
    Accept,
    Fail,
    /// Asks for a pause of two minutes.
    Pause,
    /// Answers once another answer is chosen.
    Hang,
}

#[derive(Clone)]
pub struct Receiver {
    url: String,
    answer: Arc<watch::Sender<Answer>>,
    requests: Arc<Mutex<Vec<Value>>>,
}

impl Receiver {
    /// Serves on the test's runtime.
    pub async fn start(answer: Answer) -> Self {
        let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/events", socket.local_addr().unwrap());
        let receiver = Self { url, answer: Arc::new(watch::Sender::new(answer)), requests: Arc::default() };
        let router = Router::new().route("/events", post(receive)).with_state(receiver.clone());
        tokio::spawn(async move { axum::serve(socket, router).await.unwrap() });
        receiver
    }

    /// The configuration of a listener that posts the events of one type or pattern here.
    pub fn listener(&self, id: &str, events: &str) -> String {
        let config = format!("{{ url = '{}', secret = 'whsec_AAECAwQFBgcICQoLDA0ODxAREhMUFRYX' }}", self.url);
        format!("[[listeners]]\nid = '{id}'\nplugin = 'webhook'\nevents = ['{events}']\nconfig = {config}\n")
    }

    pub fn answer(&self, answer: Answer) {
        self.answer.send_replace(answer);
    }

    /// The body of every request so far, accepted or not, with its `webhook-id` as `id`.
    pub fn requests(&self) -> Vec<Value> {
        self.requests.lock().unwrap().clone()
    }

    /// The role that each request was about.
    pub fn roles(&self) -> Vec<String> {
        self.requests().iter().map(|request| request["data"]["role"].as_str().unwrap().to_owned()).collect()
    }
}

async fn receive(State(receiver): State<Receiver>, headers: HeaderMap, body: String) -> Response {
    let mut request: Value = serde_json::from_str(&body).unwrap();
    request["id"] = headers["webhook-id"].to_str().unwrap().into();
    receiver.requests.lock().unwrap().push(request);

    let mut answers = receiver.answer.subscribe();
    let answer = *answers.wait_for(|answer| *answer != Answer::Hang).await.unwrap();
    match answer {
        Answer::Accept | Answer::Hang => StatusCode::NO_CONTENT.into_response(),
        Answer::Fail => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
        Answer::Pause => (StatusCode::TOO_MANY_REQUESTS, [("retry-after", "120")]).into_response(),
    }
}
