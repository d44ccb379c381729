//! Finds the tenant that a request is for, and hands the request on with the tenant's prefix taken off.

use std::net::IpAddr;
use std::sync::Arc;

use axum::body::Body;
use axum::http::header::{CACHE_CONTROL, HOST, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, Request, Uri};
use axum::response::Response;
use mortise_identity::crypto::random_token;
use mortise_identity::{Error, ErrorKind, Result, Tenant};
use mortise_model::{TenantId, TenantKind};
use tower::Service;
use tracing::Instrument;

use super::{App, ErrorShape};

const REQUEST_ID: axum::http::HeaderName = axum::http::HeaderName::from_static("x-request-id");

/// What a route is told besides the request.
#[derive(Clone)]
pub(super) struct Arrival {
    pub(super) app: Arc<App>,
    pub(super) tenant: Tenant,
    pub(super) peer: IpAddr,
}

pub(super) fn no_such_route() -> Error {
    ErrorKind::NotFound.because(mortise_identity::text!("There is nothing at this address."))
}

/// With `log.requests`, the reply and every line that is logged on the way carry the request's id.
pub async fn answer(app: Arc<App>, peer: IpAddr, request: Request<Body>) -> Response {
    let keys = app.keys();
    if !keys.log.requests {
        return route(app, peer, request).await;
    }
    let is_proxy = keys.trusted_proxies.iter().any(|range| range.contains(&peer.to_canonical()));
    let given = request.headers().get(REQUEST_ID).filter(|id| is_proxy && id.len() <= 64);
    let given = given.and_then(|id| id.to_str().ok()).map(str::to_owned);
    let id = given.unwrap_or_else(|| random_token().map(|token| token[..16].to_owned()).unwrap_or_default());
    let mut response =
        Box::pin(route(app, peer, request)).instrument(tracing::error_span!("request", request_id = id)).await;
    response.headers_mut().extend(HeaderValue::try_from(id).map(|id| (REQUEST_ID, id)));
    response
}

async fn route(app: Arc<App>, peer: IpAddr, mut request: Request<Body>) -> Response {
    // Hyper's own limit holds only for a head that takes more than one read.
    let header_bytes: usize = request.headers().iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    if header_bytes + request.uri().path_and_query().map_or(0, |target| target.as_str().len())
        > super::listen::HEAD_BYTES
    {
        return axum::response::IntoResponse::into_response(axum::http::StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE);
    }
    let host = request.headers().get(HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
    let mut response = match locate(&app, host, request.uri()).await {
        Ok((tenant, uri)) => {
            *request.uri_mut() = uri;
            let mut router = app.router.clone();
            request.extensions_mut().insert(Arrival { app, tenant, peer });
            let Ok(response) = router.call(request).await;
            response
        }
        Err(error) => ErrorShape::problem_in_english(&error),
    };
    let headers = response.headers_mut();
    // RFC 6749 §5.1. Nearly every reply is someone's own, so one that may be kept has to say so.
    headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

async fn locate(app: &App, host: &str, uri: &Uri) -> Result<(Tenant, Uri)> {
    let moved = move_well_known_to_the_end(uri.path());
    let path = moved.as_deref().unwrap_or(uri.path());
    let (id, rest, is_own_host) = match app.core.tenant_at(host).await? {
        Some(id) => (id, path, true),
        None => {
            let base = app.core.issuer.splitn(4, '/').nth(3).unwrap_or_default();
            // A probe knows nothing of the issuer's path.
            let rest = below(path, base)
                .or(Some(path).filter(|path| ["/healthz", "/readyz"].contains(path)))
                .ok_or_else(no_such_route)?;
            match below(rest, "t").and_then(|rest| rest.split('/').nth(1).map(|slug| (slug, rest))) {
                Some((slug, rest)) if !TenantId::from(slug).is_default() => {
                    (slug.into(), &rest[slug.len() + 1..], false)
                }
                _ => (TenantId::default_tenant(), rest, false),
            }
        }
    };
    let is_served = |tenant: &Tenant| {
        let record = &tenant.setup.record;
        record.enabled && record.kind == TenantKind::Full && record.issuer.is_some() == is_own_host
    };
    let tenant = app.core.tenant(&id).await?.filter(is_served).ok_or_else(no_such_route)?;
    if rest == uri.path() {
        return Ok((tenant, uri.clone()));
    }
    let inner = format!(
        "{}{}{}",
        if rest.is_empty() { "/" } else { rest },
        uri.query().map_or("", |_| "?"),
        uri.query().unwrap_or_default()
    );
    Ok((tenant, inner.parse().map_err(|_| no_such_route())?))
}

/// What follows `/{prefix}`, if that is whole segments.
fn below<'a>(path: &'a str, prefix: &str) -> Option<&'a str> {
    if prefix.is_empty() {
        return Some(path);
    }
    path.strip_prefix('/')?.strip_prefix(prefix).filter(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// RFC 8414 §3.1 puts the well-known segment between the host and the issuer's path; OpenID Connect puts it last.
fn move_well_known_to_the_end(path: &str) -> Option<String> {
    let (name, issuer_path) = path.strip_prefix("/.well-known/")?.split_once('/')?;
    Some(format!("/{issuer_path}/.well-known/{name}"))
}
