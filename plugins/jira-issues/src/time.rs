//! Jira's times, as milliseconds since 1970.

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use mortise_sdk::clock;
use mortise_sdk::http::Response;

/// Takes RFC 3339, and Jira's own form, whose offset has no colon.
pub fn parse(text: &str) -> Option<i64> {
    text.parse::<Timestamp>().ok().map(Timestamp::as_millisecond)
}

/// Jira's clock at a reply; the server's own if the reply does not say.
pub fn of_reply(response: &Response) -> i64 {
    let date = response.header("date").and_then(|date| DateTimeParser::new().parse_timestamp(date).ok());
    date.map_or_else(|| clock::now().cast_signed() * 1000, Timestamp::as_millisecond)
}

pub fn to_rfc3339(millis: i64) -> Option<String> {
    Timestamp::from_millisecond(millis).ok().map(|time| time.to_string())
}

/// The only form in which Jira takes a time.
pub fn to_jira(millis: i64) -> Option<String> {
    Some(format!("{}.{:03}+0000", to_rfc3339(millis)?.get(..19)?, millis.rem_euclid(1000)))
}

pub fn date_of(millis: i64) -> Option<String> {
    to_rfc3339(millis)?.get(..10).map(str::to_owned)
}
