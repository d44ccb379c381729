//! A tenant's colour and logo.

use crate::Invalid;

/// The same as the limit on one field of a request.
const MAX_LOGO_BYTES: usize = 64 * 1024;
/// No SVG, which can carry script.
const LOGO_TYPES: [&str; 3] = ["image/png", "image/jpeg", "image/webp"];

/// The red, green and blue of `#rrggbb`.
pub fn parse_colour(colour: &str) -> Option<[u8; 3]> {
    let digits = colour.strip_prefix('#')?;
    if digits.len() != 6 || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return None;
    }
    let number = u32::from_str_radix(digits, 16).ok()?;
    let [_, red, green, blue] = number.to_be_bytes();
    Some([red, green, blue])
}

/// The media type and the base64 of a `data:` URL (RFC 2397).
pub fn parse_logo(logo: &str) -> Option<(&'static str, &str)> {
    let (given, encoded) = logo.strip_prefix("data:")?.split_once(";base64,")?;
    let media_type = LOGO_TYPES.into_iter().find(|known| *known == given)?;
    if !is_base64(encoded) {
        return None;
    }
    Some((media_type, encoded))
}

fn is_base64(encoded: &str) -> bool {
    let digits = encoded.trim_end_matches('=');
    !digits.is_empty()
        && encoded.len().is_multiple_of(4)
        && encoded.len() - digits.len() <= 2
        && digits.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/".contains(&byte))
}

pub(crate) fn check(colour: Option<&str>, logo: Option<&str>) -> Result<(), Invalid> {
    let is_colour = colour.is_none_or(|colour| parse_colour(colour).is_some());
    Invalid::unless(is_colour, "colour", "must be `#` and six hexadecimal digits, such as `#1f5c4d`")?;

    let Some(logo) = logo else { return Ok(()) };
    Invalid::unless(logo.len() <= MAX_LOGO_BYTES, "logo", "must take at most 64 KiB as a `data:` URL")?;
    let rule = "must be a PNG, JPEG or WebP image, written as `data:image/png;base64,…`";
    Invalid::unless(parse_logo(logo).is_some(), "logo", rule)
}
