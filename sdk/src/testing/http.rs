//! Scripted web servers.

use serde_json::Value;

use crate::Result;
use crate::http::{Request, Response, first_header};

type Handler = Box<dyn FnMut(&Request) -> Result<Response>>;

struct Route {
    method: String,
    url: String,
    handler: Handler,
}

impl Route {
    /// A route without a query matches a request with any query.
    fn matches(&self, request: &Request) -> bool {
        let without_query = request.url.split_once('?').map_or(request.url.as_str(), |(address, _)| address);
        self.method == request.method && (self.url == request.url || self.url == without_query)
    }
}

#[derive(Default)]
pub(super) struct MockHttp {
    routes: Vec<Route>,
    pub requests: Vec<Request>,
}

impl MockHttp {
    pub fn route(&mut self, method: &str, url: &str, handler: Handler) {
        self.routes.push(Route { method: method.to_owned(), url: url.to_owned(), handler });
    }

    pub fn send(&mut self, request: &Request) -> Result<Response> {
        self.requests.push(request.clone());

        let Some(route) = self.routes.iter_mut().rev().find(|route| route.matches(request)) else {
            panic!("no response is scripted for {} {}", request.method, request.url);
        };
        let response = (route.handler)(request)?;
        Ok(Response { url: request.url.clone(), ..response })
    }
}

/// For tests: responses to script.
impl Response {
    /// A response with any status and body.
    pub fn new(status: u16, body: &str) -> Self {
        Self { status, headers: Vec::new(), body: body.into(), url: String::new(), extensions: Vec::new() }
    }

    /// Status 200 with a JSON body.
    pub fn ok(body: Value) -> Self {
        Self::new(200, &body.to_string()).with_header("content-type", "application/json")
    }

    /// Adds a header.
    #[must_use]
    pub fn with_header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_ascii_lowercase(), value.to_owned()));
        self
    }
}

/// For tests: reading what a plugin sent.
impl Request {
    /// The first header of this name.
    pub fn header_value(&self, name: &str) -> Option<&str> {
        first_header(&self.headers, name)
    }

    /// A parameter of the URL's query, decoded.
    pub fn query_param(&self, name: &str) -> Option<String> {
        let (_, query) = self.url.split_once('?')?;
        form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
    }

    /// A field of a form-encoded body.
    pub fn form_field(&self, name: &str) -> Option<String> {
        form_urlencoded::parse(&self.body).find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
    }

    /// The body as JSON, or null if it is something else.
    pub fn json_body(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_default()
    }
}
