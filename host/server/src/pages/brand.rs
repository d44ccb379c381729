//! A tenant's colour and logo, and the operator's style sheet. They are served as files, because the content
//! security policy allows no inline style.

use std::sync::Arc;

use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::IntoResponse;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mortise_identity::ErrorKind;
use mortise_model::brand::{accent_on_dark, accent_on_light, parse_colour, parse_logo};
use serde_json::{Value, json};

use super::assets::{LONG_CACHE, fingerprint};
use crate::http::guards::Anyone;
use crate::http::{Call, Reply, Route, get};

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
    let light = accent_on_light(colour);
    let dark = accent_on_dark(colour);
    format!(":root {{ --accent: {light}; }}\n@media (prefers-color-scheme: dark) {{ :root {{ --accent: {dark}; }} }}\n")
}
