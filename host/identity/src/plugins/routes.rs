//! The routes that an instance, a hook, a listener or a sender serves below a path of its own.

use mortise_model::{BindsPlugin, Event, InstanceId, Locale, Origin, Span, Subject};
use mortise_sandbox::contract::{self, RouteRequest, RouteResponse};
use mortise_sandbox::{CallError, Fault, Interface, RouteCaller};
use mortise_store::SessionsOf;

use super::services;
use crate::setup::{Definitions, PluginRecord};
use crate::{Error, ErrorKind, Result, Tenant, sessions};

const MAX_RESPONSE_BYTES: usize = 1024 * 1024;

/// The prefix of each kind's scopes, and its segment in a URL. An instance's scope has no prefix.
const SEGMENTS: [(&str, &str); 4] =
    [("hook:", "hooks"), ("listener:", "listeners"), ("sender:", "senders"), ("", "strategies")];

/// The URL below which the record with this scope serves. An IMS has none.
pub fn url(tenant: &Tenant, scope: &str) -> Option<String> {
    for (prefix, segment) in SEGMENTS {
        if let Some(id) = scope.strip_prefix(prefix)
            && !id.contains(':')
        {
            return Some(tenant.url(&format!("/plugins/{segment}/{id}")));
        }
    }
    None
}

/// Passes a request from outside to the enabled record that its URL names.
pub async fn serve(
    tenant: &Tenant,
    kind: &str,
    id: &str,
    request: RouteRequest,
    locale: Locale,
) -> Result<RouteResponse> {
    let setup = &tenant.setup;
    match kind {
        "strategies" => serve_among(tenant, &setup.instances, id, request, locale).await,
        "hooks" => serve_among(tenant, &setup.hooks, id, request, locale).await,
        "listeners" => serve_among(tenant, &setup.listeners, id, request, locale).await,
        "senders" => serve_among(tenant, &setup.senders, id, request, locale).await,
        _ => Err(no_route()),
    }
}

async fn serve_among<R: PluginRecord>(
    tenant: &Tenant,
    records: &Definitions<R>,
    id: &str,
    request: RouteRequest,
    locale: Locale,
) -> Result<RouteResponse> {
    let record: &R = &records.get(id).ok_or_else(no_route)?.value;
    if !record.value().is_enabled() {
        return Err(no_route());
    }
    call(tenant, record, request, RouteCaller::Outside, locale).await
}

/// Calls a record's route for the host itself. The plugin sees the extension `internal`, which it can trust. The
/// caller decides whether the record must be enabled.
pub async fn serve_internally<R: PluginRecord>(
    tenant: &Tenant,
    record: &R,
    request: RouteRequest,
    locale: Locale,
) -> Result<RouteResponse> {
    call(tenant, record, request, RouteCaller::Host, locale).await
}

/// A failure leaves the record's health alone, since anyone can cause one.
async fn call<R: PluginRecord>(
    tenant: &Tenant,
    record: &R,
    request: RouteRequest,
    caller: RouteCaller,
    locale: Locale,
) -> Result<RouteResponse> {
    let scope = record.scope();
    let runner = record.runner(&tenant.core.plugins, tenant.id()).await.map_err(|_| unavailable())?;
    if !runner.plugin.exports(Interface::Routes) {
        return Err(no_route());
    }

    let services = services(tenant, &scope, locale);
    let response = Box::pin(runner.serve(request, caller, services)).await.map_err(error_of_call)?;
    if response.body.len() > MAX_RESPONSE_BYTES {
        runner.report_refused_answer("a route's response is larger than 1 MiB");
        return Err(unavailable());
    }
    Ok(response)
}

fn no_route() -> Error {
    Error::not_found("route")
}

fn unavailable() -> Error {
    ErrorKind::Unavailable.because("The plugin could not answer.")
}

/// The plugin's own words are for the operator, so a stranger gets none of them.
fn error_of_call(error: CallError) -> Error {
    match error {
        CallError::Fault(Fault::Busy) => Error::busy(),
        CallError::Answer(contract::Error::NotFound(_)) => no_route(),
        CallError::Answer(contract::Error::RetryAfter(seconds)) => Error::too_many(Span::secs(seconds.into())),
        CallError::Answer(contract::Error::Refused(cause)) => {
            tracing::debug!(?cause, "a plugin's route refused a request");
            ErrorKind::InvalidRequest.because("The plugin has refused the request.")
        }
        _ => unavailable(),
    }
}

/// Ends the sessions that began with a subject's identity at an instance. Offline access stays (OpenID Connect
/// Back-Channel Logout §2.7).
pub(super) async fn end_sessions(tenant: &Tenant, instance: &InstanceId, subject: &str) -> Result<()> {
    let Some(identity) = tenant.read().identity_by_subject(instance, subject).await? else { return Ok(()) };

    let mut tx = tenant.write().await?;
    let mut ended = 0;
    for session in tx.live_sessions_of(&identity.user_id, tenant.now()).await? {
        if session.identity_id == identity.id && session.offline_client.is_none() {
            ended += sessions::end(tenant, &mut tx, SessionsOf::Id(&session.id)).await?;
        }
    }
    if ended > 0 {
        let event = Event::SessionEnded { sessions: ended, instance: Some(instance.clone()) };
        let origin = Origin { actor: Some(Subject::plugin(instance.as_str())), ..Origin::server() };
        tx.record(event.by(origin).about(&identity.user_id));
    }
    Ok(tx.commit().await?)
}
