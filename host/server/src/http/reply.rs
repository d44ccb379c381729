//! The usual replies.

use axum::body::Body;
use axum::http::header::{CONTENT_TYPE, LOCATION};
use axum::http::{HeaderValue, StatusCode};
use axum::response::IntoResponse;
use mortise_identity::Error;
use serde::Serialize;

use super::Reply;

const USUAL_BYTES: usize = 1024;

pub fn json_as(status: StatusCode, body: impl Serialize) -> Reply {
    let mut bytes = Vec::with_capacity(USUAL_BYTES);
    serde_json::to_writer(&mut bytes, &body).map_err(Error::internal)?;
    Ok((status, [(CONTENT_TYPE, HeaderValue::from_static("application/json"))], Body::from(bytes)).into_response())
}

pub fn json(body: impl Serialize) -> Reply {
    json_as(StatusCode::OK, body)
}

pub fn created(body: impl Serialize) -> Reply {
    json_as(StatusCode::CREATED, body)
}

pub fn no_content((): ()) -> Reply {
    Ok(StatusCode::NO_CONTENT.into_response())
}

/// After a POST it is 303, so that the browser does not post the password on (RFC 9700 §4.12).
pub fn redirect(call: &super::Call, location: &str) -> Reply {
    let status = if call.head.method.is_safe() { StatusCode::FOUND } else { StatusCode::SEE_OTHER };
    Ok((status, [(LOCATION, HeaderValue::try_from(location).map_err(Error::internal)?)]).into_response())
}

/// Adds to a URL's query, and leaves what it has untouched (RFC 6749 §3.1.2).
pub fn with_query<K: AsRef<str>, V: AsRef<str>>(url: &str, pairs: impl IntoIterator<Item = (K, V)>) -> String {
    match form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish() {
        query if query.is_empty() => url.to_owned(),
        query => format!("{url}{}{query}", if url.contains('?') { "&" } else { "?" }),
    }
}
