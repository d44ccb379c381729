//! Jira's times, as milliseconds since 1970.

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use mortise_sdk::clock;
use mortise_sdk::http::Response;

pub fn now() -> i64 {
    clock::now().cast_signed() * 1000
}

/// Parses RFC 3339, and Jira's own format, whose offset has no colon.
pub fn parse(text: &str) -> Option<i64> {
    text.parse::<Timestamp>().ok().map(Timestamp::as_millisecond)
}

/// Jira's time according to a reply's `Date` header, or the server's own time if there is none.
pub fn of_reply(response: &Response) -> i64 {
    let date = response.header("date").and_then(|date| DateTimeParser::new().parse_timestamp(date).ok());
    date.map_or_else(now, Timestamp::as_millisecond)
}

pub fn to_rfc3339(millis: i64) -> Option<String> {
    Timestamp::from_millisecond(millis).ok().map(|time| time.to_string())
}

/// Formats a time as `2030-01-01T00:00:00.000+0000`, the only format that Jira accepts.
pub fn to_jira(millis: i64) -> Option<String> {
    let rfc3339 = to_rfc3339(millis)?;
    let whole_seconds = rfc3339.get(.."YYYY-MM-DDThh:mm:ss".len())?;
    Some(format!("{whole_seconds}.{:03}+0000", millis.rem_euclid(1000)))
}

pub fn date_of(millis: i64) -> Option<String> {
    date_part(&to_rfc3339(millis)?)
}

/// The date at the start of an RFC 3339 date or time.
pub fn date_part(text: &str) -> Option<String> {
    text.get(.."YYYY-MM-DD".len()).map(str::to_owned)
}
