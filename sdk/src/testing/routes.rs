//! Sends requests to a plugin's routes.

use super::Host;
use crate::bindings::routes::exports::mortise::routes::handler::Guest as _;
use crate::glue::AsRoutes;
use crate::routes::{Request, Response, Routes};
use crate::{Extension, Result};

/// What [`routes::url`](crate::routes::url) puts before a path.
pub const ROUTES_URL: &str = "https://id.example.org/plugins/strategies/test";

impl Host {
    /// Sends a request to the plugin's routes, whatever its kind. The request's `config` is filled in here.
    pub fn serve<P: Routes>(&self, request: Request) -> Result<Response> {
        let config = self.state.borrow().config.clone();
        self.state.borrow_mut().is_serving = true;
        let response = self.call(|| AsRoutes::<P>::serve(Request { config, ..request }));
        self.state.borrow_mut().is_serving = false;
        response
    }
}

impl Request {
    /// A request for [`Host::serve`]. `target` is a path, perhaps with a query.
    pub fn new(method: &str, target: &str, body: impl Into<Vec<u8>>) -> Self {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        Self {
            config: String::new(),
            method: method.to_owned(),
            path: path.to_owned(),
            query: query.to_owned(),
            headers: Vec::new(),
            body: body.into(),
            extensions: Vec::new(),
        }
    }

    /// Adds a header.
    #[must_use]
    pub fn with_header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_ascii_lowercase(), value.to_owned()));
        self
    }

    /// Marks the request as the host's own.
    #[must_use]
    pub fn internal(mut self) -> Self {
        self.extensions.push(Extension { name: "internal".to_owned(), value: "true".to_owned() });
        self
    }
}

/// Stands in for `mortise:routes/context`.
pub(crate) mod context {
    use super::ROUTES_URL;
    use crate::testing::state;

    pub fn url() -> Option<String> {
        Some(ROUTES_URL.to_owned())
    }

    pub fn end_sessions(subject: &str) {
        let shared = state::current();
        let mut state = shared.borrow_mut();
        assert!(state.is_serving, "only a route may end sessions");
        state.signed_out.push(subject.to_owned());
    }
}
