//! Turns GitHub's responses into values and errors.

use mortise_sdk::http::Response;
use mortise_sdk::ims::shorten;
use mortise_sdk::{Error, Result};
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::time;

/// The wait that GitHub's guide asks for when a rate-limited response names no time.
const DEFAULT_RETRY_AFTER_SECONDS: u32 = 60;
/// How much of GitHub's own text an error message quotes.
const MAX_MESSAGE_CHARS: usize = 500;
pub const TOO_LARGE: &str = "it is larger than the sandbox can receive";

/// The entries of a list, still unparsed, so that one malformed entry does not fail the others.
pub type Entries = Vec<Box<RawValue>>;

pub fn parse_entries(response: &Response) -> Result<Entries> {
    serde_json::from_slice(&response.body).map_err(|_| Error::unavailable("GitHub did not answer with a list"))
}

/// Parses the response to a write. If that fails, the write may still have happened.
pub fn parse_write_response<T: DeserializeOwned>(response: &Response) -> Result<T> {
    response.json().map_err(|_| Error::OutcomeUnknown("GitHub's reply to a write cannot be read".to_owned()))
}

/// Turns `Error::NotFound` into `None`.
pub fn optional<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(Error::NotFound(_)) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Turns a status outside 2xx into an error.
pub fn error_for_status(response: Response) -> Result<Response> {
    if (200..300).contains(&response.status) {
        return Ok(response);
    }

    let message = error_message(&response);
    if matches!(response.status, 403 | 429 | 503)
        && let Some(seconds) = retry_after(&response, &message)
    {
        return Err(Error::RetryAfter(seconds));
    }

    Err(match response.status {
        401 => Error::CredentialsDead("GitHub does not accept the token".to_owned()),
        404 | 410 => Error::NotFound(message),
        408 | 409 => Error::Unavailable(message),
        400..500 => Error::Refused(message),
        _ => Error::Unavailable(message),
    })
}

/// The seconds to wait, if the response asks for a pause or reports a rate limit. The status cannot tell: GitHub may
/// answer 403 for its primary and secondary rate limits, and also for a missing permission.
fn retry_after(response: &Response, message: &str) -> Option<u32> {
    if let Some(seconds) = response.header("retry-after").and_then(|seconds| seconds.parse::<u32>().ok()) {
        return Some(seconds);
    }
    if response.status >= 500 {
        return None;
    }

    if response.header("x-ratelimit-remaining") == Some("0") {
        return Some(seconds_until_reset(response).unwrap_or(DEFAULT_RETRY_AFTER_SECONDS));
    }
    if response.status == 429 || message.contains("rate limit") {
        return Some(DEFAULT_RETRY_AFTER_SECONDS);
    }
    None
}

fn seconds_until_reset(response: &Response) -> Option<u32> {
    let reset_at: i64 = response.header("x-ratelimit-reset")?.parse().ok()?;
    let now = time::of_response(response) / 1000;
    u32::try_from((reset_at - now).max(1)).ok()
}

/// The status, GitHub's message, and the details of each validation error.
pub fn error_message(response: &Response) -> String {
    let body: Value = response.json().unwrap_or_default();

    let mut parts = vec![&body["message"]];
    if let Some(errors) = body["errors"].as_array() {
        for error in errors {
            parts.extend([&error["field"], &error["code"], &error["message"]]);
        }
    }

    let texts: Vec<&str> = parts.into_iter().filter_map(Value::as_str).collect();
    format!("GitHub answered {}: {}", response.status, shorten(&texts.join(", "), MAX_MESSAGE_CHARS))
}
