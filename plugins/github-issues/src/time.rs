//! GitHub's times, as milliseconds since 1970.

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use mortise_sdk::clock;
use mortise_sdk::http::Response;

pub fn parse(text: &str) -> Option<i64> {
    text.parse::<Timestamp>().ok().map(Timestamp::as_millisecond)
}

/// GitHub's clock at a reply; the server's own if the reply does not say.
pub fn of_reply(response: &Response) -> i64 {
    let date = response.header("date").and_then(|date| DateTimeParser::new().parse_timestamp(date).ok());
    date.map_or_else(|| clock::now().cast_signed() * 1000, Timestamp::as_millisecond)
}

/// The query parameter for what changed from this time on. It takes whole seconds, and may mean "after".
pub fn since_param(millis: i64) -> String {
    let before = Timestamp::from_second((millis - 1).div_euclid(1000)).ok().filter(|_| millis > 0);
    before.map(|time| format!("&since={time}")).unwrap_or_default()
}
