//! A web service on loopback, which notes each request and answers as the test says.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri};
use serde_json::Value;
use tokio::net::TcpListener;

pub const TOKEN: &str = "the-services-token";

#[derive(Debug)]
pub struct Received {
    /// The path and the query.
    pub target: String,
    pub headers: HeaderMap,
    pub body: String,
}

impl Received {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    pub fn has_token(&self) -> bool {
        self.headers["authorization"].to_str().unwrap() == format!("Bearer {TOKEN}")
    }
}

type Responder = Box<dyn Fn(&Received) -> (u16, String) + Send>;

#[derive(Clone)]
pub struct Service {
    pub url: String,
    responder: Arc<Mutex<Responder>>,
    received: Arc<Mutex<Vec<Received>>>,
}

impl Service {
    /// Serves on the test's runtime.
    pub async fn start(status: u16, body: &str) -> Self {
        let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", socket.local_addr().unwrap());
        let service = Self { url, responder: Arc::new(Mutex::new(fixed(status, body))), received: Arc::default() };
        let router = Router::new().fallback(receive).with_state(service.clone());
        tokio::spawn(async move { axum::serve(socket, router).await.unwrap() });
        service
    }

    /// The keys `url` and `token` of a plugin's configuration.
    pub fn config(&self) -> String {
        format!("config.url = '{}'\nconfig.token = '{TOKEN}'\n", self.url)
    }

    pub fn reply(&self, status: u16, body: &str) {
        *self.responder.lock().unwrap() = fixed(status, body);
    }

    pub fn reply_with(&self, responder: impl Fn(&Received) -> (u16, String) + Send + 'static) {
        *self.responder.lock().unwrap() = Box::new(responder);
    }

    /// The requests since the last call.
    pub fn take(&self) -> Vec<Received> {
        std::mem::take(&mut *self.received.lock().unwrap())
    }

    #[track_caller]
    pub fn take_one(&self) -> Received {
        let mut received = self.take();
        assert_eq!(received.len(), 1, "{received:?}");
        received.remove(0)
    }
}

fn fixed(status: u16, body: &str) -> Responder {
    let body = body.to_owned();
    Box::new(move |_: &Received| (status, body.clone()))
}

async fn receive(State(service): State<Service>, uri: Uri, headers: HeaderMap, body: String) -> (StatusCode, String) {
    let request = Received { target: uri.to_string(), headers, body };
    let (status, body) = (service.responder.lock().unwrap())(&request);
    service.received.lock().unwrap().push(request);
    (StatusCode::from_u16(status).unwrap(), body)
}
