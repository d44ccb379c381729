//! Outbound HTTP. Needs [`Capability::Http`](crate::Capability).
//!
//! ```
//! use mortise_sdk::http::{Request, Response};
//! use mortise_sdk::testing::{Host, Value, json};
//! use mortise_sdk::{Capability, Result};
//!
//! fn plan() -> Result<Value> {
//!     Request::get("https://api.example/plan").bearer("t0ken").send()?.success()?.json()
//! }
//!
//! let host = Host::lending([Capability::Http]);
//! host.allow_host("api.example");
//! host.on("GET", "https://api.example/plan", Response::ok(json!({ "name": "gold" })));
//! assert_eq!(host.call(plan).unwrap()["name"], "gold");
//! ```

mod paging;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
pub use paging::{next_page, pages};
use serde::de::DeserializeOwned;
use serde_json::Value;

pub use crate::bindings::mortise::plugin::http::{Request, Response};
use crate::{Error, Result, clock, host};

/// How long to wait after status 429 without a usable `Retry-After` header.
const DEFAULT_RETRY_AFTER_SECONDS: u32 = 60;

/// Adds percent-encoded parameters to a URL, which may already have some.
pub fn with_query<'a>(url: &str, params: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let separator = if url.contains('?') { '&' } else { '?' };
    format!("{url}{separator}{}", form_encode(params))
}

/// The credentials of HTTP Basic authentication (RFC 7617), without the scheme's name.
pub fn basic_credentials(user: &str, password: &str) -> String {
    STANDARD.encode(format!("{user}:{password}"))
}

/// Whether a token can go into an `Authorization` header as it is.
pub fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic())
}

/// `Retry-After` is a number of seconds or a date (RFC 9110, section 10.2.3).
fn seconds_to_wait(value: &str) -> Option<u32> {
    if let Ok(seconds) = value.parse() {
        return Some(seconds);
    }
    let date = httpdate::parse_http_date(value).ok()?;
    let until = date.duration_since(std::time::UNIX_EPOCH).ok()?.as_secs();
    Some(until.saturating_sub(clock::now()).max(1).try_into().unwrap_or(u32::MAX))
}

fn form_encode<'a>(params: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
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

    /// Authenticates with a name and a password (RFC 7617).
    #[must_use]
    pub fn basic(self, user: &str, password: &str) -> Self {
        self.header("authorization", format!("Basic {}", basic_credentials(user, password)))
    }

    /// Sets a form-encoded body.
    #[must_use]
    pub fn form<'a>(self, fields: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        Self { body: form_encode(fields).into_bytes(), ..self }
            .header("content-type", "application/x-www-form-urlencoded")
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

/// The case of a header's name does not matter (RFC 9110 §5.1).
pub(crate) fn first_header<'a>(headers: &'a [(String, String)], name: &str) -> Option<&'a str> {
    let (_, value) = headers.iter().find(|(key, _)| key.eq_ignore_ascii_case(name))?;
    Some(value.as_str())
}

impl Response {
    /// The first header of this name.
    pub fn header(&self, name: &str) -> Option<&str> {
        first_header(&self.headers, name)
    }

    /// Turns a status outside 2xx into an error: `RetryAfter` if the reply asks for a pause, else `Unavailable`.
    pub fn success(self) -> Result<Self> {
        if self.is_success() {
            return Ok(self);
        }

        if let Some(seconds) = self.header("retry-after").and_then(seconds_to_wait) {
            return Err(Error::RetryAfter(seconds));
        }
        if self.status == 429 {
            return Err(Error::RetryAfter(DEFAULT_RETRY_AFTER_SECONDS));
        }
        Err(Error::unavailable(format!("{} answered with status {}", self.loggable_url(), self.status)))
    }

    /// Reads the body as JSON. The error never quotes the body, which may hold a token.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        let mut deserializer = serde_json::Deserializer::from_slice(&self.body);
        serde_path_to_error::deserialize(&mut deserializer).map_err(|error| {
            let url = self.loggable_url();
            Error::unavailable(format!("{url} did not answer with the expected JSON (at {})", error.path()))
        })
    }

    fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// The URL without its query, which may hold a secret.
    fn loggable_url(&self) -> &str {
        self.url.split_once('?').map_or(&self.url, |(address, _)| address)
    }
}
