//! The route table. One entry gives a route its handler, its guard and its place in the OpenAPI document.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::Request;
use axum::http::header::ALLOW;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use mortise_identity::ErrorKind;
use mortise_identity::management::Page;
use utoipa::ToSchema;

use super::front::{Arrival, no_such_route};
use super::guards::{Client, Guard};
use super::openapi::{Schema, Shape};
use super::{Call, Cors, ErrorShape, Reply, limits};

type Handler = Box<dyn Fn(Arc<Call>) -> BoxFuture<'static, Reply> + Send + Sync>;

/// Routes that fail in one shape and share their CORS rule.
pub struct Door {
    pub name: &'static str,
    pub errors: ErrorShape,
    pub cors: Cors,
    pub routes: Vec<Route>,
}

pub struct Route {
    pub(super) method: Method,
    pub(super) path: String,
    pub(super) summary: &'static str,
    pub(super) scheme: Option<&'static str>,
    pub(super) query: Option<Shape>,
    /// With its media type.
    pub(super) body: Option<(&'static str, Shape)>,
    pub(super) status: u16,
    pub(super) reply: Option<Shape>,
    reads: limits::Reads,
    handler: Handler,
}

macro_rules! methods {
    ($($name:ident $method:ident,)*) => {$(
        pub fn $name<G: Guard, F>(path: &str, summary: &'static str, handler: impl Fn(Arc<Call>, G) -> F + Copy + Send + Sync + 'static) -> Route
        where
            F: Future<Output = Reply> + Send,
        {
            let guarded = move |call: Arc<Call>| -> BoxFuture<'static, Reply> {
                Box::pin(async move {
                    let admitted = G::admit(&call).await?;
                    handler(call, admitted).await
                })
            };
            Route::new(Method::$method, path, summary, G::SCHEME, Box::new(guarded))
        }
    )*};
}

methods! { get GET, post POST, put PUT, patch PATCH, delete DELETE, }

impl Route {
    fn new(method: Method, path: &str, summary: &'static str, scheme: Option<&'static str>, handler: Handler) -> Self {
        let (path, status) = (path.to_owned(), if method == Method::DELETE { 204 } else { 200 });
        Self {
            method,
            path,
            summary,
            scheme,
            query: None,
            body: None,
            status,
            reply: None,
            reads: limits::Reads { client: scheme == Client::SCHEME, ..limits::Reads::default() },
            handler,
        }
    }

    pub fn query<T: ToSchema>(self) -> Self {
        Self { query: Some(Shape::Of(Schema::of::<T>)), ..self }
    }

    pub fn takes<T: ToSchema>(self) -> Self {
        Self { body: Some(("application/json", Shape::Of(Schema::of::<T>))), ..self }
    }

    /// A form with these fields.
    pub fn takes_form(self, fields: &str) -> Self {
        Self { body: Some(("application/x-www-form-urlencoded", Shape::Words(fields.to_owned()))), ..self }
    }

    /// A query with these parameters.
    pub fn query_of(self, parameters: &str) -> Self {
        Self { query: Some(Shape::Words(parameters.to_owned())), ..self }
    }

    pub fn gives<T: ToSchema>(self) -> Self {
        Self { reply: Some(Shape::Of(Schema::of::<T>)), ..self }
    }

    pub fn gives_page<T: ToSchema>(self) -> Self
    where
        Page<T>: ToSchema,
    {
        Self { reply: Some(Shape::Of(Schema::of_page::<T>)), ..self }
    }

    pub fn status(self, status: u16) -> Self {
        Self { status, ..self }
    }

    /// Its query may name rate-limit rules.
    pub fn taking_rule_names(self) -> Self {
        Self { reads: limits::Reads { rule_names: true, ..self.reads }, ..self }
    }

    /// Its body names the account that it is about.
    pub fn naming_an_account(self) -> Self {
        Self { reads: limits::Reads { account: true, ..self.reads }, ..self }
    }
}

/// The routes at one path.
struct Endpoint {
    errors: ErrorShape,
    cors: Cors,
    routes: Vec<Route>,
}

pub(super) fn router(doors: Vec<Door>) -> Router {
    let mut endpoints: BTreeMap<String, Endpoint> = BTreeMap::new();
    for Door { errors, cors, routes, .. } in doors {
        for route in routes {
            endpoints
                .entry(route.path.clone())
                .or_insert(Endpoint { errors, cors, routes: Vec::new() })
                .routes
                .push(route);
        }
    }
    let routed = endpoints.into_iter().fold(Router::new(), |router, (path, endpoint)| {
        let endpoint = Arc::new(endpoint);
        router.route(&path, axum::routing::any(move |request| answer(Some(endpoint), request)))
    });
    // `with_state` builds each handler's service once instead of for every request.
    routed.fallback(|request| answer(None, request)).with_state(())
}

async fn answer(endpoint: Option<Arc<Endpoint>>, request: Request) -> Response {
    let (started, (mut head, body)) = (Instant::now(), request.into_parts());
    let Some(arrival) = head.extensions.remove::<Arrival>() else {
        return StatusCode::INTERNAL_SERVER_ERROR.into_response();
    };
    let mut call = Call::new(arrival, head);
    let Some(endpoint) = endpoint else { return ErrorShape::for_stray(&call).render(&call, &no_such_route()) };
    let method = if call.head.method == Method::HEAD { Method::GET } else { call.head.method.clone() };
    let route = endpoint.routes.iter().find(|route| route.method == method);

    let received = call.receive(body).await;
    let call = Arc::new(call);
    // Taken once the body is here, so that slow senders use up none.
    let place = call.app.places.try_acquire().map_err(|_| mortise_identity::Error::busy());
    let received = received.and(place);
    let mut response = match (route, received) {
        (None, _) => endpoint.other_method(&call),
        (_, Err(error)) => endpoint.errors.render(&call, &error),
        (Some(route), Ok(_place)) => endpoint.handle_within_limits(route, &call).await,
    };
    endpoint.cors.apply(&call, &mut response);
    // The route, not the URL, whose query can hold a token.
    let (path, status) = (endpoint.routes.first().map_or("", |route| &route.path), response.status().as_u16());
    if let Some(metrics) = &call.app.metrics {
        metrics.record(route.map_or("other", |route| route.method.as_str()), path, status, started.elapsed());
    }
    if call.app.keys().log.requests {
        let (tenant, user, micros) = (&**call.tenant.id(), call.subject.get(), started.elapsed().as_micros() as u64);
        tracing::info!(tenant, %method, route = path, status, micros, user, "request");
    }
    response
}

impl Endpoint {
    async fn handle_within_limits(&self, route: &Route, call: &Arc<Call>) -> Response {
        let verdict = match limits::admit(call, route.reads).await {
            Ok(verdict) => verdict,
            Err(error) => return self.errors.render(call, &error),
        };
        let reply = match verdict.as_ref().and_then(|verdict| verdict.refusal.clone()) {
            Some(refusal) => Err(refusal),
            None => (route.handler)(call.clone()).await,
        };
        let mut response = reply.unwrap_or_else(|error| self.errors.render(call, &error));
        limits::settle(call, verdict.as_ref(), &mut response).await;
        response
    }

    fn other_method(&self, call: &Call) -> Response {
        let allowed = self.routes.iter().map(|route| route.method.as_str()).collect::<Vec<_>>().join(", ");
        let mut response = match call.head.method {
            Method::OPTIONS => StatusCode::NO_CONTENT.into_response(),
            _ => self
                .errors
                .render(call, &ErrorKind::MethodNotAllowed.because(format!("This address takes only {allowed}."))),
        };
        response.headers_mut().extend(HeaderValue::try_from(allowed).map(|allowed| (ALLOW, allowed)));
        response
    }
}
