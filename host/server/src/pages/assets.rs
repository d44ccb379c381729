use std::sync::Arc;

use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::IntoResponse;
use mortise_identity::ErrorKind;
use mortise_identity::crypto::digest;

use crate::http::guards::Anyone;
use crate::http::{Call, Route, get};

const ASSETS: [(&str, &str, &str); 5] = [
    ("mortise.css", "text/css; charset=utf-8", include_str!("assets/mortise.css")),
    ("mortise.js", "text/javascript; charset=utf-8", include_str!("assets/mortise.js")),
    ("console.css", "text/css; charset=utf-8", include_str!("assets/console.css")),
    ("console.js", "text/javascript; charset=utf-8", include_str!("assets/console.js")),
    ("icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
];

/// Pages put this in each asset's URL, so that browsers can keep one until it changes.
pub fn version() -> String {
    digest(&ASSETS.map(|(.., content)| content).concat()).0[..10].to_owned()
}

pub fn routes() -> Vec<Route> {
    vec![get("/assets/{file}", "A style sheet, script or image of the pages", async |call: Arc<Call>, Anyone| {
        let asset = ASSETS.into_iter().find(|(name, ..)| *name == call.at("file"));
        let (_, media_type, content) = asset.ok_or_else(|| ErrorKind::NotFound.because("There is no such asset."))?;
        Ok(([(CONTENT_TYPE, media_type), (CACHE_CONTROL, "max-age=604800")], content).into_response())
    })]
}
