//! Outbound HTTP. Needs [`Capability::Http`](crate::Capability).

mod paging;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
pub use paging::{next_page, pages};
use serde::de::DeserializeOwned;
use serde_json::Value;

pub use crate::bindings::mortise::plugin::http::{Request, Response};
use crate::{Error, Result, host};

/// Adds percent-encoded parameters to a URL, which may already have some.
pub fn with_query<'a>(url: &str, params: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    format!("{url}{}{}", if url.contains('?') { '&' } else { '?' }, encode(params))
}

/// The credentials of HTTP Basic authentication (RFC 7617), without the scheme's name.
pub fn basic_credentials(user: &str, password: &str) -> String {
    STANDARD.encode(format!("{user}:{password}"))
}

/// Whether a token can go into an `Authorization` header as it is.
pub fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic())
}

fn encode<'a>(params: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(params).finish()
}

impl Request {
    /// A request with no header and no body.
    pub fn new(method: &str, url: impl Into<String>) -> Self {
        Self { method: method.to_owned(), url: url.into(), headers: vec![], body: vec![], extensions: vec![] }
    }

    /// A GET request.
    pub fn get(url: impl Into<String>) -> Self {
        Self::new("GET", url)
    }

    /// A POST request.
    pub fn post(url: impl Into<String>) -> Self {
        Self::new("POST", url)
    }

    /// Adds a header.
    #[must_use]
    pub fn header(mut self, name: &str, value: impl Into<String>) -> Self {
        self.headers.push((name.to_owned(), value.into()));
        self
    }

    /// Authenticates with a Bearer token.
    #[must_use]
    pub fn bearer(self, token: &str) -> Self {
        self.header("authorization", format!("Bearer {token}"))
    }

    /// Sets a form-encoded body.
    #[must_use]
    pub fn form<'a>(self, fields: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        Self { body: encode(fields).into_bytes(), ..self }.header("content-type", "application/x-www-form-urlencoded")
    }

    /// Sets a JSON body.
    #[must_use]
    pub fn json(self, body: &Value) -> Self {
        Self { body: body.to_string().into_bytes(), ..self }.header("content-type", "application/json")
    }

    /// Sends the request. Any status is a response; see [`Response::success`].
    pub fn send(&self) -> Result<Response> {
        host::http::send(self)
    }
}

impl Response {
    /// The first header of this name.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    /// Turns a status outside 2xx into an error: a pause if the reply asks for one, else `Unavailable`.
    pub fn success(self) -> Result<Self> {
        match (self.status, self.header("retry-after").and_then(|seconds| seconds.parse().ok())) {
            (200..300, _) => Ok(self),
            (_, Some(seconds)) => Err(Error::RetryAfter(seconds)),
            (429, None) => Err(Error::RetryAfter(60)),
            (status, None) => Err(Error::unavailable(format!("{} answered with status {status}", self.source()))),
        }
    }

    /// Reads the body as JSON. The error never quotes the body, which may hold a token.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_slice(&self.body)).map_err(|error| {
            Error::unavailable(format!("{} did not answer with the expected JSON (at {})", self.source(), error.path()))
        })
    }

    /// The URL without its query, which may hold a secret.
    fn source(&self) -> &str {
        self.url.split_once('?').map_or(&self.url, |(address, _)| address)
    }
}
