//! Times, ids, booleans and base64, as SAML writes them.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use jiff::Timestamp;

use crate::{Error, Result};

const BAD_TIME: Error = Error::Invalid("a time");

/// An `xs:dateTime`, as seconds since 1970 without their fraction. No zone means UTC (SAML Core 1.3.3).
pub fn parse_time(text: &str) -> Result<i64> {
    let text = text.trim_ascii();
    // jiff also reads the other forms of ISO 8601.
    let (clock, rest) = text.split_at_checked(19).ok_or(BAD_TIME)?;
    let zone = match rest.strip_prefix('.') {
        Some(fraction) if fraction.starts_with(|first: char| first.is_ascii_digit()) => {
            fraction.trim_start_matches(|digit: char| digit.is_ascii_digit())
        }
        _ => rest,
    };
    let zone = if zone.is_empty() { "Z" } else { zone };
    if !has_shape(clock, "0000-00-00T00:00:00") || !["Z", "+00:00", "-00:00"].iter().any(|form| has_shape(zone, form)) {
        return Err(BAD_TIME);
    }
    // Some write this day for "never", and it is just past jiff's range.
    if clock.starts_with("9999-12-31") {
        return Ok(Timestamp::MAX.as_second());
    }
    let time: Timestamp = format!("{clock}{zone}").parse().map_err(|_| BAD_TIME)?;
    Ok(time.as_second())
}

/// In `shape`, 0 stands for any digit.
fn has_shape(text: &str, shape: &str) -> bool {
    text.bytes().map(|byte| if byte.is_ascii_digit() { b'0' } else { byte }).eq(shape.bytes())
}

/// Seconds since 1970 as `2026-01-02T03:04:05Z`. A time out of range becomes the nearest one.
pub fn format_time(seconds: i64) -> String {
    let seconds = seconds.clamp(0, Timestamp::MAX.as_second());
    Timestamp::from_second(seconds).unwrap_or(Timestamp::UNIX_EPOCH).to_string()
}

/// An ID of 160 bits (SAML Core 1.3.4). It never starts with a digit, which Entra refuses.
pub fn new_id(random: &[u8; 20]) -> String {
    format!("_{}", hex::encode(random))
}

/// Whether a peer's ID is fit to be stored and sent back: an `xs:ID` in ASCII, of at most 256 bytes.
pub fn is_id(text: &str) -> bool {
    text.len() <= 256
        && text.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte))
}

pub fn parse_boolean(text: &str) -> Result<bool> {
    match text.trim_ascii() {
        "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err(Error::Invalid("a boolean")),
    }
}

/// Base64 that may be wrapped or indented, and may lack its padding.
pub fn decode_base64(text: &str) -> Result<Vec<u8>> {
    const CONFIG: GeneralPurposeConfig =
        GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent);
    const ENGINE: GeneralPurpose = GeneralPurpose::new(&base64::alphabet::STANDARD, CONFIG);
    let compact: Vec<u8> = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).collect();
    ENGINE.decode(compact).map_err(|_| Error::Invalid("base64"))
}
