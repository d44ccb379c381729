//! A tenant's colour and logo, and the operator's style sheet. They are served as files, because the content
//! security policy allows no inline style.

use std::sync::Arc;

use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::IntoResponse;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mortise_identity::ErrorKind;
use mortise_model::brand::{parse_colour, parse_logo};
use serde_json::{Value, json};

use super::assets::{LONG_CACHE, fingerprint};
use crate::http::guards::Anyone;
use crate::http::{Call, Reply, Route, get};

/// The value of each of red, green and blue.
const BLACK: u8 = 0;
const WHITE: u8 = 255;
/// The luminances that give a contrast of 4.5 (WCAG 2.2 §1.4.3) on every light and on every dark surface.
const BRIGHTEST_ON_LIGHT: f64 = 0.13;
const DARKEST_ON_DARK: f64 = 0.36;

pub fn routes() -> Vec<Route> {
    vec![
        get("/brand/style.css", "The tenant's colour", serve_style),
        get("/brand/logo", "The tenant's logo", serve_logo),
    ]
}

/// The URLs of the tenant's style sheet and logo, if it has them. Each changes with its content.
pub fn links(call: &Call) -> Value {
    let style = style(call);
    let style_url = if style.is_empty() { None } else { Some(url_of(call, "style.css", &style)) };
    let logo_url = call.tenant.settings().logo.as_deref().map(|logo| url_of(call, "logo", logo));
    json!({ "style": style_url, "logo": logo_url })
}

fn url_of(call: &Call, file: &str, content: &str) -> String {
    format!("{}/brand/{file}?v={}", call.tenant.base_path(), fingerprint(content))
}

async fn serve_style(call: Arc<Call>, _: Anyone) -> Reply {
    Ok(([(CONTENT_TYPE, "text/css; charset=utf-8"), (CACHE_CONTROL, LONG_CACHE)], style(&call)).into_response())
}

async fn serve_logo(call: Arc<Call>, _: Anyone) -> Reply {
    let missing = || ErrorKind::NotFound.because("There is no logo.");
    let (media_type, encoded) = call.tenant.settings().logo.as_deref().and_then(parse_logo).ok_or_else(missing)?;
    let image = STANDARD.decode(encoded).map_err(|_| missing())?;
    Ok(([(CONTENT_TYPE, media_type), (CACHE_CONTROL, LONG_CACHE)], image).into_response())
}

fn style(call: &Call) -> String {
    let mut style = call.tenant.settings().colour.as_deref().and_then(parse_colour).map(accents).unwrap_or_default();
    style.push_str(&call.app.templates.custom_style);
    style
}

fn accents(colour: [u8; 3]) -> String {
    let light = blend_until(colour, BLACK, |luminance| luminance <= BRIGHTEST_ON_LIGHT);
    let dark = blend_until(colour, WHITE, |luminance| luminance >= DARKEST_ON_DARK);
    format!(":root {{ --accent: {light}; }}\n@media (prefers-color-scheme: dark) {{ :root {{ --accent: {dark}; }} }}\n")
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
