//! The routes of plugins. They share Mortise's origin, so this decides what a plugin sees and what it may send.

use std::sync::Arc;

use axum::body::Body;
use axum::http::header::{
    CONTENT_SECURITY_POLICY, CONTENT_TYPE, LOCATION, REFERRER_POLICY, WWW_AUTHENTICATE, X_FRAME_OPTIONS,
};
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use axum::response::Response;
use mortise_identity::ErrorKind;
use mortise_identity::plugins::routes;
use mortise_sandbox::contract::{Extension, RouteRequest, RouteResponse};
use serde_json::json;
use url::Url;

use crate::http::guards::Anyone;
use crate::http::{Call, Cors, Door, ErrorShape, Reply, delete, get, patch, post, put};

const PATH: &str = "/plugins/{kind}/{id}/{*path}";
const SUMMARY: &str = "A route of a strategy, a hook, a listener or a sender";

/// The address of one of Mortise's own pages, which `referer` names, may hold a token.
const WITHHELD_HEADERS: [&str; 3] = ["cookie", "referer", "proxy-authorization"];

const ALLOWED_HEADERS: [&str; 8] = [
    "allow",
    "cache-control",
    "content-language",
    "etag",
    "last-modified",
    "location",
    "retry-after",
    "www-authenticate",
];
const MAX_HEADER_BYTES: usize = 8 * 1024;

/// No script and no style sheet is among them, so with `nosniff` nothing can load a response as either, or as a
/// service worker. Each is sent as it stands here, since browsers may find a second type among a plugin's parameters.
const MEDIA_TYPES: [&str; 12] = [
    "text/plain; charset=utf-8",
    "text/html; charset=utf-8",
    "text/xml",
    "application/xml",
    "application/samlmetadata+xml",
    "application/json",
    "application/problem+json",
    "application/scim+json",
    "application/jwk-set+json",
    "application/jwt",
    "image/png",
    "image/jpeg",
];
const DOWNLOAD: &str = "application/octet-stream";

/// `sandbox` gives a document an origin of its own, so Mortise's pages take its forms for another site's.
const POLICY: &str = "sandbox allow-forms; default-src 'none'; style-src 'unsafe-inline'; img-src data:; \
                      form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

pub fn door() -> Door {
    let routes = vec![
        get(PATH, SUMMARY, serve),
        post(PATH, SUMMARY, serve),
        put(PATH, SUMMARY, serve),
        patch(PATH, SUMMARY, serve),
        delete(PATH, SUMMARY, serve),
    ];
    Door { name: "Plugins", errors: ErrorShape::Problem, cors: Cors::None, routes }
}

async fn serve(call: Arc<Call>, _: Anyone) -> Reply {
    let request = request_of(&call);
    let answer = routes::serve(&call.tenant, call.at("kind"), call.at("id"), request, call.visitor.locale).await?;
    confined(answer)
}

fn request_of(call: &Call) -> RouteRequest {
    let mut headers = Vec::new();
    for (name, value) in &call.head.headers {
        if !WITHHELD_HEADERS.contains(&name.as_str())
            && let Ok(value) = value.to_str()
        {
            headers.push((name.to_string(), value.to_owned()));
        }
    }

    let mut extensions = Vec::new();
    if let Some(address) = call.visitor.device.address {
        extensions.push(Extension { name: "address".to_owned(), value: json!(address).to_string() });
    }

    let method = if call.head.method == Method::HEAD { "GET" } else { call.head.method.as_str() };
    RouteRequest {
        config: String::new(),
        method: method.to_owned(),
        path: format!("/{}", call.at("path")),
        query: call.raw_query().to_owned(),
        headers,
        body: call.body.to_vec(),
        extensions,
    }
}

fn confined(answer: RouteResponse) -> Reply {
    let Some(status) = allowed_status(answer.status) else {
        tracing::warn!(status = answer.status, "a plugin's route answered with a status that is not allowed");
        return Err(ErrorKind::Unavailable.because("The plugin could not answer."));
    };

    let mut headers = allowed_headers(&answer.headers);
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(media_type(&answer.headers)));
    headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    headers.insert(X_FRAME_OPTIONS, HeaderValue::from_static("DENY"));
    headers.insert(REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    headers.insert("cross-origin-resource-policy", HeaderValue::from_static("same-origin"));

    let mut response = Response::new(Body::from(answer.body));
    *response.status_mut() = status;
    *response.headers_mut() = headers;
    Ok(response)
}

/// A 307 or a 308 would have the browser post its body again, to an address of the plugin's choice.
fn allowed_status(status: u16) -> Option<StatusCode> {
    match status {
        200..=299 | 301..=304 | 400..=599 => StatusCode::from_u16(status).ok(),
        _ => None,
    }
}

/// Of each name, the last value.
fn allowed_headers(given: &[(String, String)]) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for (name, value) in given {
        if let Ok(name) = HeaderName::from_bytes(name.as_bytes())
            && is_allowed(&name, value)
            && let Ok(value) = HeaderValue::from_str(value)
        {
            headers.insert(name, value);
        }
    }
    headers
}

fn is_allowed(name: &HeaderName, value: &str) -> bool {
    if value.len() > MAX_HEADER_BYTES {
        return false;
    }
    if *name == LOCATION {
        return Url::parse(value).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
    }
    // Any other challenge has the browser ask for a password in Mortise's name.
    if *name == WWW_AUTHENTICATE {
        return value == "Bearer";
    }
    ALLOWED_HEADERS.contains(&name.as_str())
}

fn media_type(given: &[(String, String)]) -> &'static str {
    let Some((_, wanted)) = given.iter().find(|(name, _)| name.eq_ignore_ascii_case("content-type")) else {
        return MEDIA_TYPES[0];
    };
    let known = MEDIA_TYPES.into_iter().find(|known| essence(known).eq_ignore_ascii_case(essence(wanted)));
    known.unwrap_or(DOWNLOAD)
}

fn essence(media_type: &str) -> &str {
    media_type.split(';').next().unwrap_or_default().trim()
}
