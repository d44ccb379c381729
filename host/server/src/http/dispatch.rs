//! Takes a request to its route: reads the body, applies the limits, runs the handler and logs the outcome.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::Request;
use axum::http::header::ALLOW;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use mortise_identity::{Error, ErrorKind};

use super::front::RequestContext;
use super::{Call, Cors, Door, ErrorShape, Route, limits, no_such_route, refusals};

/// The routes at one path.
struct Endpoint {
    path: String,
    errors: ErrorShape,
    cors: Cors,
    routes: Vec<Route>,
}

pub(super) fn router(doors: Vec<Door>) -> Router {
    let mut endpoints: BTreeMap<String, Endpoint> = BTreeMap::new();
    for Door { errors, cors, routes, .. } in doors {
        for route in routes {
            let empty = Endpoint { path: route.path.clone(), errors, cors, routes: Vec::new() };
            endpoints.entry(route.path.clone()).or_insert(empty).routes.push(route);
        }
    }

    let mut router = Router::new();
    for (path, endpoint) in endpoints {
        let endpoint = Arc::new(endpoint);
        router = router.route(&path, axum::routing::any(move |request| dispatch(Some(endpoint), request)));
    }
    // `with_state` builds each handler's service once instead of for every request.
    router.fallback(|request| dispatch(None, request)).with_state(())
}

/// `endpoint` is None for a path that no route has.
async fn dispatch(endpoint: Option<Arc<Endpoint>>, request: Request) -> Response {
    let started = Instant::now();
    let (mut head, body) = request.into_parts();
    let Some(context) = head.extensions.remove::<RequestContext>() else {
        return StatusCode::INTERNAL_SERVER_ERROR.into_response();
    };
    let mut call = Call::new(context, head);
    let Some(endpoint) = endpoint else {
        return answer_unknown_path(Arc::new(call)).await;
    };

    let method = if call.head.method == Method::HEAD { Method::GET } else { call.head.method.clone() };
    let route = endpoint.routes.iter().find(|route| route.method == method);
    if let Some(route) = route {
        call.max_body_bytes = route.max_body_bytes;
    }
    call.takes_file = route.is_some_and(|route| route.takes_file);
    call.takes_plugin = route.is_some_and(|route| route.takes_plugin);
    let received = call.receive(body, route.map_or(0, |route| route.discards_up_to)).await;
    let call = Arc::new(call);

    let mut response = match (route, received) {
        (None, _) => endpoint.answer_other_method(&call),
        (Some(_), Err(error)) => endpoint.errors.render(&call, &error),
        (Some(_), Ok(())) if endpoint.errors == ErrorShape::Page && method == Method::POST => {
            endpoint.clone().handle_form(call.clone()).await
        }
        (Some(route), Ok(())) => endpoint.handle_within_limits(route, &call).await,
    };
    endpoint.cors.apply(&call, &mut response);
    refusals::record(&call, &endpoint.path, endpoint.cors).await;

    // Record the route's path and not the URL, whose query can hold a token.
    let path = endpoint.path.as_str();
    let status = response.status().as_u16();
    if let Some(metrics) = &call.app.metrics {
        let method = route.map_or("other", |route| route.method.as_str());
        metrics.record(method, path, status, started.elapsed());
    }
    if call.app.keys().log.requests {
        let tenant = call.tenant.id().as_str();
        let user = call.subject.get();
        let micros = started.elapsed().as_micros() as u64;
        tracing::info!(tenant, %method, route = path, status, micros, user, "request");
    }
    response
}

async fn answer_unknown_path(call: Arc<Call>) -> Response {
    let errors = ErrorShape::for_unknown_path(&call);
    if errors == ErrorShape::Page
        && let Some(route) = crate::pages::console_fallback(&call)
    {
        // It looks up the session, so the limits of any other page apply.
        let endpoint = Endpoint { path: route.path.clone(), errors, cors: Cors::None, routes: Vec::new() };
        return endpoint.handle_within_limits(&route, &call).await;
    }
    errors.render(&call, &no_such_route())
}

impl Endpoint {
    /// At a double click the browser hangs up on the first request, which would cancel it half done, perhaps with a
    /// code spent. So a page's form is handled in a task of its own.
    async fn handle_form(self: Arc<Self>, call: Arc<Call>) -> Response {
        let task = tokio::spawn(async move {
            let route = self.routes.iter().find(|route| route.method == Method::POST)?;
            Some(self.handle_within_limits(route, &call).await)
        });
        match task.await {
            Ok(Some(response)) => response,
            Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
            _ => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
        }
    }

    async fn handle_within_limits(&self, route: &Route, call: &Arc<Call>) -> Response {
        // Take the permit after reading the body, so that a slow client cannot hold one.
        let permit = call.app.request_permits.try_acquire();
        if permit.is_err() && route.needs_permit {
            return self.errors.render(call, &Error::busy());
        }
        let verdict = match limits::admit(call, route.reads).await {
            Ok(verdict) => verdict,
            Err(error) => return self.errors.render(call, &error),
        };

        let reply = match verdict.as_ref().and_then(|verdict| verdict.refusal.clone()) {
            Some(refusal) => Err(refusal),
            None => (route.handler)(call.clone()).await,
        };
        let mut response = reply.unwrap_or_else(|error| self.errors.render(call, &error));

        limits::finish(call, verdict.as_ref(), &mut response).await;
        response
    }

    /// Answers `OPTIONS`, and refuses any other method that has no route.
    fn answer_other_method(&self, call: &Call) -> Response {
        let methods: Vec<&str> = self.routes.iter().map(|route| route.method.as_str()).collect();
        let allowed = methods.join(", ");

        let mut response = if call.head.method == Method::OPTIONS {
            StatusCode::NO_CONTENT.into_response()
        } else {
            let error = ErrorKind::MethodNotAllowed.because(format!("This address takes only {allowed}."));
            self.errors.render(call, &error)
        };
        if let Ok(allowed) = HeaderValue::try_from(allowed) {
            response.headers_mut().insert(ALLOW, allowed);
        }
        response
    }
}
