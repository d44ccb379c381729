//! A tenant's colour and logo, and the operator's style sheet. The policy allows no inline style, so they are files.

use std::sync::Arc;

use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::IntoResponse;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mortise_identity::ErrorKind;
use mortise_identity::crypto::digest;
use mortise_model::brand::{parse_colour, parse_logo};
use serde_json::{Value, json};

use crate::http::guards::Anyone;
use crate::http::{Call, Reply, Route, get};

const KEEP: &str = "max-age=604800";
/// The luminances that give a contrast of 4.5 (WCAG 2.2 §1.4.3) on every light and on every dark surface.
const BRIGHTEST_ON_LIGHT: f64 = 0.13;
const DARKEST_ON_DARK: f64 = 0.36;

pub fn routes() -> Vec<Route> {
    vec![
        get("/brand/style.css", "The tenant's colour", serve_style),
        get("/brand/logo", "The tenant's logo", serve_logo),
    ]
}

/// The addresses of what the tenant has. Each changes with its content, so that browsers can keep it.
pub fn links(call: &Call) -> Value {
    let base = call.tenant.base_path();
    let link = |file: &str, content: &str| format!("{base}/brand/{file}?v={}", &digest(content).0[..10]);
    let style = Some(style(call)).filter(|style| !style.is_empty()).map(|style| link("style.css", &style));
    let logo = call.tenant.settings().logo.as_deref().map(|logo| link("logo", logo));
    json!({ "style": style, "logo": logo })
}

async fn serve_style(call: Arc<Call>, _: Anyone) -> Reply {
    Ok(([(CONTENT_TYPE, "text/css; charset=utf-8"), (CACHE_CONTROL, KEEP)], style(&call)).into_response())
}

async fn serve_logo(call: Arc<Call>, _: Anyone) -> Reply {
    let missing = || ErrorKind::NotFound.because("There is no logo.");
    let (media_type, encoded) = call.tenant.settings().logo.as_deref().and_then(parse_logo).ok_or_else(missing)?;
    let image = STANDARD.decode(encoded).map_err(|_| missing())?;
    Ok(([(CONTENT_TYPE, media_type), (CACHE_CONTROL, KEEP)], image).into_response())
}

fn style(call: &Call) -> String {
    let mut style = call.tenant.settings().colour.as_deref().and_then(parse_colour).map(accents).unwrap_or_default();
    style.push_str(&call.app.templates.custom_style);
    style
}

fn accents(colour: [u8; 3]) -> String {
    let light = blend_until(colour, 0, |luminance| luminance <= BRIGHTEST_ON_LIGHT);
    let dark = blend_until(colour, 255, |luminance| luminance >= DARKEST_ON_DARK);
    format!(":root {{ --accent: {light}; }}\n@media (prefers-color-scheme: dark) {{ :root {{ --accent: {dark}; }} }}\n")
}

/// Moves a colour towards black or white, no further than it takes to be legible.
fn blend_until(colour: [u8; 3], towards: u8, is_legible: impl Fn(f64) -> bool) -> String {
    let blend = |percent: u16| {
        colour.map(|part| ((u16::from(part) * (100 - percent) + u16::from(towards) * percent) / 100) as u8)
    };
    let [red, green, blue] = (0..=100).map(blend).find(|mixed| is_legible(luminance(*mixed))).unwrap_or([towards; 3]);
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// WCAG's relative luminance.
fn luminance(colour: [u8; 3]) -> f64 {
    let [red, green, blue] = colour.map(|part| {
        let part = f64::from(part) / 255.0;
        if part <= 0.04045 { part / 12.92 } else { ((part + 0.055) / 1.055).powf(2.4) }
    });
    0.2126 * red + 0.7152 * green + 0.0722 * blue
}
