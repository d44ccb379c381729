//! GitHub's times, as milliseconds since 1970.

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use mortise_sdk::clock;
use mortise_sdk::http::Response;

pub fn parse(text: &str) -> Option<i64> {
    text.parse::<Timestamp>().ok().map(Timestamp::as_millisecond)
}

/// The time in a response's `Date` header, or else the host's own time.
pub fn of_response(response: &Response) -> i64 {
    let date = response.header("date").and_then(|date| DateTimeParser::new().parse_timestamp(date).ok());
    match date {
        Some(date) => date.as_millisecond(),
        None => clock::now().cast_signed() * 1000,
    }
}

/// The query parameter, with its `&`, that selects what changed at or after this time. It is empty for time zero.
pub fn since_param(millis: i64) -> String {
    if millis <= 0 {
        return String::new();
    }

    // `since` takes whole seconds and may be exclusive, so send the last whole second before the time.
    let second = (millis - 1).div_euclid(1000);
    let Ok(since) = Timestamp::from_second(second) else { return String::new() };
    format!("&since={since}")
}
