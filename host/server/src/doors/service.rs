//! What the server says about itself.

use std::sync::Arc;

use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use mortise_identity::{Error, ErrorKind, oauth};
use serde_json::json;
use utoipa_swagger_ui::Config;

use crate::http::guards::Anyone;
use crate::http::reply::{json, redirect};
use crate::http::{Call, Cors, Door, ErrorShape, Reply, get};

const VIEWER_POLICY: &str =
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'";

pub fn doors() -> [Door; 2] {
    let documents = vec![
        get("/.well-known/openid-configuration", "OpenID Connect discovery", metadata).even_under_overload(),
        get("/.well-known/oauth-authorization-server", "Authorization server metadata (RFC 8414)", metadata)
            .even_under_overload(),
        get("/.well-known/jwks.json", "The public signing keys", jwks).even_under_overload(),
        get("/openapi.json", "This document", openapi),
    ];
    let service = vec![
        get("/healthz", "Whether the server is up", health).even_under_overload(),
        get("/readyz", "Whether it can read its database", readiness).even_under_overload(),
        get("/api-docs", "A viewer for this document", open_viewer).status(302),
        get("/api-docs/{file}", "A file of the viewer", viewer_file),
    ];
    [
        Door { name: "Discovery", errors: ErrorShape::Problem, cors: Cors::Any, routes: documents },
        Door { name: "Service", errors: ErrorShape::Problem, cors: Cors::None, routes: service },
    ]
}

async fn metadata(call: Arc<Call>, _: Anyone) -> Reply {
    json(oauth::metadata(&call.tenant)).map(briefly_cached)
}

async fn jwks(call: Arc<Call>, _: Anyone) -> Reply {
    json(call.tenant.setup.keys.jwks(call.tenant.now())).map(briefly_cached)
}

async fn openapi(call: Arc<Call>, _: Anyone) -> Reply {
    let mut document = call.app.openapi().clone();
    document["servers"] = json!([{ "url": call.tenant.issuer() }]);
    json(document)
}

async fn health(_: Arc<Call>, _: Anyone) -> Reply {
    json(json!({ "status": "ok" }))
}

async fn readiness(call: Arc<Call>, _: Anyone) -> Reply {
    if !call.app.core.is_ready() {
        return Err(ErrorKind::Unavailable.because("The database cannot be read."));
    }
    json(json!({ "status": "ok" }))
}

async fn open_viewer(call: Arc<Call>, _: Anyone) -> Reply {
    redirect(&call, &format!("{}/api-docs/index.html", call.tenant.base_path()))
}

async fn viewer_file(call: Arc<Call>, _: Anyone) -> Reply {
    let config = Config::new(["../openapi.json"]).validator_url("none").use_base_layout();
    let file = utoipa_swagger_ui::serve(call.at("file"), Arc::new(config)).map_err(Error::internal)?;
    let file = file.ok_or_else(|| ErrorKind::NotFound.because("The viewer has no such file."))?;

    let headers = [(CONTENT_TYPE, file.content_type.as_str()), (CONTENT_SECURITY_POLICY, VIEWER_POLICY)];
    Ok(briefly_cached((headers, file.bytes.to_vec()).into_response()))
}

/// Lets others cache a reply for only a minute, because a withdrawn key must leave their caches too.
fn briefly_cached(mut response: Response) -> Response {
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("max-age=60"));
    response
}
