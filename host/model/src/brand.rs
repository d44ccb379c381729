//! A tenant's colour and logo.

use crate::Invalid;

/// The same as the limit on one field of a request.
const MAX_LOGO_BYTES: usize = 64 * 1024;
/// No SVG, which can carry script.
const LOGO_TYPES: [&str; 3] = ["image/png", "image/jpeg", "image/webp"];

/// The value of each of red, green and blue.
const BLACK: u8 = 0;
const WHITE: u8 = 255;
/// The luminances that give a contrast of 4.5 (WCAG 2.2 §1.4.3) on every light and on every dark surface.
const BRIGHTEST_ON_LIGHT: f64 = 0.13;
const DARKEST_ON_DARK: f64 = 0.36;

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

/// A colour as `#rrggbb`, darkened until it is legible on a light surface.
pub fn accent_on_light(colour: [u8; 3]) -> String {
    blend_until(colour, BLACK, |luminance| luminance <= BRIGHTEST_ON_LIGHT)
}

/// A colour as `#rrggbb`, lightened until it is legible on a dark surface.
pub fn accent_on_dark(colour: [u8; 3]) -> String {
    blend_until(colour, WHITE, |luminance| luminance >= DARKEST_ON_DARK)
}

/// Moves a colour towards black or white, no further than it takes to be legible.
fn blend_until(colour: [u8; 3], towards: u8, is_legible: impl Fn(f64) -> bool) -> String {
    let [red, green, blue] = (0..=100)
        .map(|percent| blend(colour, towards, percent))
        .find(|blended| is_legible(luminance(*blended)))
        .unwrap_or([towards; 3]);
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn blend(colour: [u8; 3], towards: u8, percent: u16) -> [u8; 3] {
    colour.map(|part| ((u16::from(part) * (100 - percent) + u16::from(towards) * percent) / 100) as u8)
}

/// WCAG's relative luminance.
fn luminance(colour: [u8; 3]) -> f64 {
    let [red, green, blue] = colour.map(|part| {
        let part = f64::from(part) / 255.0;
        if part <= 0.04045 { part / 12.92 } else { ((part + 0.055) / 1.055).powf(2.4) }
    });
    0.2126 * red + 0.7152 * green + 0.0722 * blue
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
