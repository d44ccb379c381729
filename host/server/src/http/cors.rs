//! Which other origins' pages may read a door's replies (Fetch §3.2).

use axum::http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ORIGIN, VARY,
};
use axum::http::{HeaderValue, Method};
use axum::response::Response;

use super::Call;

#[derive(Clone, Copy, PartialEq)]
pub enum Cors {
    None,
    /// Public documents.
    Any,
    /// The origins of the tenant's clients, without cookies.
    Clients,
    /// `app.allowed_origins`, with cookies.
    App,
}

impl Cors {
    pub(super) fn apply(self, call: &Call, response: &mut Response) {
        let origin = call.head.headers.get(ORIGIN);
        let is_listed = |origin: &&HeaderValue| match (self, origin.to_str()) {
            (Self::Clients, Ok(origin)) => call.tenant.setup.origins.contains(origin),
            (Self::App, Ok(origin)) => call.tenant.settings().app.allowed_origins.iter().any(|listed| listed == origin),
            _ => false,
        };
        let headers = response.headers_mut();
        let allowed = match self {
            Self::None => return,
            Self::Any => Some(HeaderValue::from_static("*")),
            Self::Clients | Self::App => {
                headers.append(VARY, HeaderValue::from_static("origin"));
                origin.filter(is_listed).cloned()
            }
        };
        let Some(allowed) = allowed else { return };
        headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, allowed);
        let mut set = |name, value| headers.insert(name, HeaderValue::from_static(value));
        if self == Self::App {
            set(ACCESS_CONTROL_ALLOW_CREDENTIALS, "true");
        }
        if call.head.method == Method::OPTIONS {
            set(ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, PATCH, DELETE");
            set(ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type, accept-language, x-requested-with");
            set(ACCESS_CONTROL_MAX_AGE, "600");
        } else {
            set(
                ACCESS_CONTROL_EXPOSE_HEADERS,
                "www-authenticate, retry-after, x-ratelimit-limit, x-ratelimit-remaining, x-ratelimit-reset",
            );
        }
    }
}
