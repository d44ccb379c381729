//! Serves HTTP requests below a path of the instance's own.
//!
//! ```
//! use mortise_sdk::prelude::*;
//! use mortise_sdk::routes::{Request, Response, Routes};
//!
//! struct Status;
//!
//! impl Routes for Status {
//!     type Config = NoConfig;
//!
//!     fn serve(_: &NoConfig, request: &Request) -> Result<Response> {
//!         Ok(match (request.method.as_str(), request.path.as_str()) {
//!             ("GET", "/status") => Response::text("All is well."),
//!             _ => Response::new(404),
//!         })
//!     }
//! }
//!
//! # let host = mortise_sdk::testing::Host::lending([]);
//! assert_eq!(host.serve::<Status>(Request::new("GET", "/status", "")).unwrap().status, 200);
//! ```

use serde::de::DeserializeOwned;
use serde_json::Value;

pub use crate::bindings::routes::mortise::routes::types::{RouteRequest as Request, RouteResponse as Response};
use crate::http::first_header;
use crate::{Error, Extension, Form, Result, Secret, host};

/// Add it to a strategy, a hook, a listener or a sender, as in `export!(Push: Strategy + Routes)`.
pub trait Routes {
    /// The same type as that of the plugin's kind.
    type Config: DeserializeOwned;

    /// Answers a request. Anyone can send one, so check a signature or a secret before acting on it.
    ///
    /// [`Error::Refused`] becomes a 400, [`Error::NotFound`] a 404, [`Error::RetryAfter`] a 429, and any other error
    /// a 503. The caller is not shown the error's text.
    fn serve(config: &Self::Config, request: &Request) -> Result<Response>;
}

/// The URL of one of the instance's routes, for a path such as `/approve`. Any call may ask, except a test of the
/// connection and the check of a configuration.
pub fn url(path: &str) -> Result<String> {
    let base = host::routes::url().ok_or_else(|| Error::unavailable("this call is not told the URL of its routes"))?;
    Ok(format!("{base}{path}"))
}

/// Ends the sessions that one of this strategy's subjects has begun through it. It traps outside [`Routes::serve`].
pub fn end_sessions(subject: &str) {
    host::routes::end_sessions(subject);
}

impl Form {
    /// Has the form wait until [`storage`](crate::storage) has a value under `key`, which a route sets. The host then
    /// submits it, and that step should `take` the value and decide. The host adds a button to cancel, and gives up
    /// after `timeout_seconds`.
    ///
    /// The step also runs if the person fills in a field or presses one of the form's own actions, so never take
    /// a submission for an approval.
    #[must_use]
    pub fn wait_for(mut self, key: &str, timeout_seconds: u32) -> Self {
        let value = serde_json::json!({ "key": key, "timeout": timeout_seconds }).to_string();
        self.extensions.push(Extension { name: "wait".to_owned(), value });
        self
    }
}

impl Request {
    /// The first header of this name, in any case.
    pub fn header(&self, name: &str) -> Option<&str> {
        first_header(&self.headers, name)
    }

    /// Whether the request has this secret as its Bearer token. An empty secret matches nothing.
    pub fn has_bearer(&self, secret: &Secret) -> bool {
        let Some((scheme, token)) = self.header("authorization").and_then(|value| value.split_once(' ')) else {
            return false;
        };
        scheme.eq_ignore_ascii_case("bearer") && !token.is_empty() && secret.matches(token)
    }

    /// A parameter of the query.
    pub fn param(&self, name: &str) -> Option<String> {
        find_pair(self.query.as_bytes(), name)
    }

    /// A field of the form in the body.
    pub fn field(&self, name: &str) -> Option<String> {
        find_pair(&self.body, name)
    }

    /// The body as JSON. Anything else is [`Error::Refused`].
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(&self.body).map_err(|_| Error::refused("the body is not the JSON that is expected"))
    }

    /// The caller's IP address.
    pub fn address(&self) -> Option<String> {
        serde_json::from_str(self.extension("address")?).ok()
    }

    /// Whether the host itself makes the request. No request from outside can claim that.
    pub fn is_internal(&self) -> bool {
        self.extension("internal") == Some("true")
    }

    fn extension(&self, name: &str) -> Option<&str> {
        let extension = self.extensions.iter().find(|extension| extension.name == name)?;
        Some(&extension.value)
    }
}

fn find_pair(encoded: &[u8], name: &str) -> Option<String> {
    let (_, value) = form_urlencoded::parse(encoded).find(|(key, _)| key == name)?;
    Some(value.into_owned())
}

impl Response {
    /// A response without a body.
    pub fn new(status: u16) -> Self {
        Self { status, headers: Vec::new(), body: Vec::new(), extensions: Vec::new() }
    }

    /// A 200 with a body of any type. The host serves a type that it does not know as a download.
    pub fn content(media_type: &str, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..Self::new(200) }.header("content-type", media_type)
    }

    /// A 200 with plain text.
    pub fn text(text: &str) -> Self {
        Self::content("text/plain", text)
    }

    /// A 200 with JSON.
    pub fn json(value: &Value) -> Self {
        Self::content("application/json", value.to_string())
    }

    /// Sends a browser to a web page.
    pub fn redirect(url: &str) -> Self {
        Self::new(303).header("location", url)
    }

    /// Sets the status.
    #[must_use]
    pub fn status(self, status: u16) -> Self {
        Self { status, ..self }
    }

    /// Adds a header. The host drops one that is not on its list, such as `set-cookie`.
    #[must_use]
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_secret_itself_is_its_bearer_token() {
        let has_bearer = |header: &str, secret: &str| {
            Request::new("POST", "/", "").with_header("Authorization", header).has_bearer(&secret.into())
        };
        assert!(has_bearer("bearer s3cret", "s3cret"));
        for (header, secret) in [("Bearer other", "s3cret"), ("Basic s3cret", "s3cret"), ("Bearer ", ""), ("", "")] {
            assert!(!has_bearer(header, secret), "{header}");
        }
    }
}
