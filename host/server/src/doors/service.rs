//! What the server says about itself.

use std::sync::Arc;

use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::response::IntoResponse;
use mortise_identity::{Error, ErrorKind};
use serde_json::json;
use utoipa_swagger_ui::Config;

use crate::http::guards::Anyone;
use crate::http::reply::{json, redirect};
use crate::http::{Call, Cors, Door, ErrorShape, Reply, get};

const VIEWER_POLICY: &str =
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'";

pub fn doors() -> [Door; 2] {
    let documents = vec![
        get("/.well-known/openid-configuration", "OpenID Connect discovery", metadata),
        get("/.well-known/oauth-authorization-server", "Authorization server metadata (RFC 8414)", metadata),
        get("/.well-known/jwks.json", "The public signing keys", async |call: Arc<Call>, Anyone| {
            briefly_cached(json(call.tenant.setup.keys.jwks(call.tenant.now())))
        }),
        get("/openapi.json", "This document", async |call: Arc<Call>, Anyone| {
            let mut document = call.app.openapi().clone();
            document["servers"] = json!([{ "url": call.tenant.issuer() }]);
            json(document)
        }),
    ];
    let service = vec![
        get("/healthz", "Whether the server is up", async |_, Anyone| json(json!({ "status": "ok" }))),
        get("/readyz", "Whether it can read its database", async |call: Arc<Call>, Anyone| {
            ErrorKind::Unavailable.unless(call.app.core.is_ready(), "The database cannot be read.")?;
            json(json!({ "status": "ok" }))
        }),
        get("/api-docs", "A viewer for this document", async |call: Arc<Call>, Anyone| {
            redirect(&call, &format!("{}/api-docs/index.html", call.tenant.base_path()))
        })
        .status(302),
        get("/api-docs/{file}", "A file of the viewer", viewer),
    ];
    [
        Door { name: "Discovery", errors: ErrorShape::Problem, cors: Cors::Any, routes: documents },
        Door { name: "Service", errors: ErrorShape::Problem, cors: Cors::None, routes: service },
    ]
}

async fn metadata(call: Arc<Call>, _: Anyone) -> Reply {
    briefly_cached(json(call.tenant.metadata()))
}

/// Short, since a withdrawn key must leave other caches too.
fn briefly_cached(reply: Reply) -> Reply {
    reply.map(|response| ([(CACHE_CONTROL, HeaderValue::from_static("max-age=60"))], response).into_response())
}

async fn viewer(call: Arc<Call>, _: Anyone) -> Reply {
    let config = Config::new(["../openapi.json"]).validator_url("none").use_base_layout();
    let file = utoipa_swagger_ui::serve(call.at("file"), Arc::new(config)).map_err(Error::internal)?;
    let file = file.ok_or_else(|| ErrorKind::NotFound.because("The viewer has no such file."))?;
    let headers = [(CONTENT_TYPE, file.content_type.as_str()), (CONTENT_SECURITY_POLICY, VIEWER_POLICY)];
    briefly_cached(Ok((headers, file.bytes.to_vec()).into_response()))
}
