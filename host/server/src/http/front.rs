//! Finds the tenant that a request is for, and passes the request on without the tenant's path prefix.

use std::net::IpAddr;
use std::sync::Arc;

use axum::body::Body;
use axum::http::header::{CACHE_CONTROL, HOST, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderMap, HeaderName, HeaderValue, Request, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use ipnet::IpNet;
use mortise_identity::crypto::random_token;
use mortise_identity::{Core, Result, Tenant};
use mortise_model::{TenantId, TenantKind};
use tower::Service;
use tracing::Instrument;

use super::listen::MAX_HEAD_BYTES;
use super::{App, ErrorShape, no_such_route};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const MAX_REQUEST_ID_BYTES: usize = 64;
const OWN_REQUEST_ID_BYTES: usize = 16;
/// These are also served outside the issuer's path, which a health probe does not know.
pub(super) const PROBE_PATHS: [&str; 2] = ["/healthz", "/readyz"];

/// These hold nothing secret and grant nothing, and apps need them to check tokens while the database is away.
const PUBLIC_DOCUMENT_PATHS: [&str; 3] =
    ["/.well-known/openid-configuration", "/.well-known/oauth-authorization-server", "/.well-known/jwks.json"];

/// What the router is told besides the request.
#[derive(Clone)]
pub(super) struct RequestContext {
    pub(super) app: Arc<App>,
    pub(super) tenant: Tenant,
    pub(super) peer: IpAddr,
}

/// The tenant that a URL names, and the path within that tenant.
struct Target<'a> {
    tenant: TenantId,
    path: &'a str,
    is_named_by_host: bool,
}

impl Target<'_> {
    fn is_served_by(&self, tenant: &Tenant) -> bool {
        let record = &tenant.setup.record;
        // A tenant with an issuer of its own is served only at that host, and any other only at the shared one.
        record.enabled && record.kind == TenantKind::Full && record.issuer.is_some() == self.is_named_by_host
    }
}

/// With `log.requests`, the reply and every line that is logged on the way carry the request's id.
pub async fn answer(app: Arc<App>, peer: IpAddr, request: Request<Body>) -> Response {
    let keys = app.keys();
    if !keys.log.requests {
        return route(app, peer, request).await;
    }

    let id = request_id(request.headers(), peer, &keys.trusted_proxies);
    let span = tracing::error_span!("request", request_id = id);
    let mut response = Box::pin(route(app, peer, request)).instrument(span).await;
    if let Ok(id) = HeaderValue::try_from(id) {
        response.headers_mut().insert(REQUEST_ID, id);
    }
    response
}

/// The id that a trusted proxy gave the request, or else a random one.
fn request_id(headers: &HeaderMap, peer: IpAddr, trusted_proxies: &[IpNet]) -> String {
    let is_from_proxy = trusted_proxies.iter().any(|range| range.contains(&peer.to_canonical()));
    if is_from_proxy
        && let Some(given) = headers.get(REQUEST_ID)
        && given.len() <= MAX_REQUEST_ID_BYTES
        && let Ok(given) = given.to_str()
    {
        return given.to_owned();
    }
    random_token().map(|token| token[..OWN_REQUEST_ID_BYTES].to_owned()).unwrap_or_default()
}

async fn route(app: Arc<App>, peer: IpAddr, mut request: Request<Body>) -> Response {
    // Hyper applies its own limit only to a head that takes more than one read.
    if head_bytes(&request) > MAX_HEAD_BYTES {
        return StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE.into_response();
    }

    let host = request.headers().get(HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
    let mut response = match find_tenant(&app, host, request.uri()).await {
        Ok((tenant, uri)) => {
            *request.uri_mut() = uri;
            let mut router = app.router.clone();
            request.extensions_mut().insert(RequestContext { app, tenant, peer });
            let Ok(response) = router.call(request).await;
            response
        }
        Err(error) => ErrorShape::problem_in_english(&error),
    };

    let headers = response.headers_mut();
    // RFC 6749 §5.1. Nearly every reply is private, so a cacheable one sets this header itself.
    headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

fn head_bytes(request: &Request<Body>) -> usize {
    let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    let headers: usize = request.headers().iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    target + headers
}

/// Returns the tenant, and the URI without the tenant's prefix.
async fn find_tenant(app: &App, host: &str, uri: &Uri) -> Result<(Tenant, Uri)> {
    let moved = move_well_known_to_the_end(uri.path());
    let path = moved.as_deref().unwrap_or(uri.path());
    let last_known = |paths: &[&str]| find_last_known(&app.core, host, path, paths);

    let (tenant, path) = if let Some(probed) = last_known(&PROBE_PATHS) {
        probed
    } else if !app.core.is_ready()
        && let Some(outdated) = last_known(&PUBLIC_DOCUMENT_PATHS)
    {
        outdated
    } else {
        match find_current(&app.core, host, path).await {
            Err(error) if error.is_transient() => last_known(&PUBLIC_DOCUMENT_PATHS).ok_or(error)?,
            found => found?,
        }
    };
    Ok((tenant, with_path(uri, path)?))
}

/// Returns the tenant, and the path within it.
async fn find_current<'a>(core: &Arc<Core>, host: &str, path: &'a str) -> Result<(Tenant, &'a str)> {
    let target = target(&core.issuer, core.tenant_at(host).await?, path)?;
    match core.tenant(&target.tenant).await? {
        Some(tenant) if target.is_served_by(&tenant) => Ok((tenant, target.path)),
        _ => Err(no_such_route()),
    }
}

/// Like [`find_current`], without asking the database, and only if the path within the tenant is one of `paths`.
fn find_last_known<'a>(core: &Arc<Core>, host: &str, path: &'a str, paths: &[&str]) -> Option<(Tenant, &'a str)> {
    // This spares all other requests the lookups.
    if !paths.iter().any(|listed| path.ends_with(listed)) {
        return None;
    }

    let target = target(&core.issuer, core.last_known_tenant_at(host), path).ok()?;
    let tenant = core.last_known_tenant(&target.tenant)?;
    if !paths.contains(&target.path) || !target.is_served_by(&tenant) {
        return None;
    }
    Some((tenant, target.path))
}

fn target<'a>(issuer: &str, named_by_host: Option<TenantId>, path: &'a str) -> Result<Target<'a>> {
    match named_by_host {
        Some(tenant) => Ok(Target { tenant, path, is_named_by_host: true }),
        None => target_on_shared_host(issuer, path),
    }
}

/// Below the server's issuer, `/t/{id}` names a tenant. Every other path belongs to the default tenant.
fn target_on_shared_host<'a>(issuer: &str, path: &'a str) -> Result<Target<'a>> {
    let issuer_path = issuer.splitn(4, '/').nth(3).unwrap_or_default();
    let path = match strip_segments(path, issuer_path) {
        Some(rest) => rest,
        None if PROBE_PATHS.contains(&path) => path,
        None => return Err(no_such_route()),
    };

    if let Some(rest) = strip_segments(path, "t")
        && let Some(id) = rest.split('/').nth(1)
    {
        let tenant = TenantId::from(id);
        if !tenant.is_default() {
            return Ok(Target { tenant, path: &rest["/".len() + id.len()..], is_named_by_host: false });
        }
    }
    Ok(Target { tenant: TenantId::default_tenant(), path, is_named_by_host: false })
}

/// What follows `/{prefix}`, if the prefix ends where a segment ends.
fn strip_segments<'a>(path: &'a str, prefix: &str) -> Option<&'a str> {
    if prefix.is_empty() {
        return Some(path);
    }
    let rest = path.strip_prefix('/')?.strip_prefix(prefix)?;
    if rest.is_empty() || rest.starts_with('/') { Some(rest) } else { None }
}

fn with_path(uri: &Uri, path: &str) -> Result<Uri> {
    if path == uri.path() {
        return Ok(uri.clone());
    }

    let path = if path.is_empty() { "/" } else { path };
    let parsed = match uri.query() {
        Some(query) => format!("{path}?{query}").parse(),
        None => path.parse(),
    };
    parsed.map_err(|_| no_such_route())
}

/// RFC 8414 §3.1 puts the well-known segment between the host and the issuer's path; OpenID Connect puts it last.
fn move_well_known_to_the_end(path: &str) -> Option<String> {
    let (name, issuer_path) = path.strip_prefix("/.well-known/")?.split_once('/')?;
    Some(format!("/{issuer_path}/.well-known/{name}"))
}
