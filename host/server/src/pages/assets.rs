//! The style sheets, scripts and images that are embedded in the binary.

use std::sync::Arc;

use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::IntoResponse;
use mortise_identity::ErrorKind;
use mortise_identity::crypto::digest;

use crate::http::guards::Anyone;
use crate::http::{Call, Reply, Route, get};

/// A week. It is safe because the URL of a file changes with its content.
pub const LONG_CACHE: &str = "max-age=604800";
const FINGERPRINT_LENGTH: usize = 10;

/// The name, media type and content of each.
const ASSETS: [(&str, &str, &str); 6] = [
    ("mortise.css", "text/css; charset=utf-8", include_str!("assets/mortise.css")),
    ("mortise.js", "text/javascript; charset=utf-8", include_str!("assets/mortise.js")),
    ("time.js", "text/javascript; charset=utf-8", include_str!("assets/time.js")),
    ("console.css", "text/css; charset=utf-8", include_str!("assets/console.css")),
    ("console.js", "text/javascript; charset=utf-8", include_str!("assets/console.js")),
    ("icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
];

/// Pages put this in each asset's URL, so that browsers can keep one until it changes.
pub fn version() -> String {
    let contents = ASSETS.map(|(_, _, content)| content);
    fingerprint(&contents.concat())
}

/// A short hash of a file's content, for its URL.
pub fn fingerprint(content: &str) -> String {
    digest(content).0[..FINGERPRINT_LENGTH].to_owned()
}

pub fn routes() -> Vec<Route> {
    vec![get("/assets/{file}", "A style sheet, script or image of the pages", serve)]
}

async fn serve(call: Arc<Call>, _: Anyone) -> Reply {
    let file = call.at("file");
    let Some((_, media_type, content)) = ASSETS.into_iter().find(|(name, ..)| *name == file) else {
        return Err(ErrorKind::NotFound.because("There is no such asset."));
    };
    Ok(([(CONTENT_TYPE, media_type), (CACHE_CONTROL, LONG_CACHE)], content).into_response())
}
