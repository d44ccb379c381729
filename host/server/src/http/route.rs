//! The route table. One entry gives a route its handler, its guard and its description in the OpenAPI document.

use std::sync::Arc;

use axum::http::Method;
use futures_util::future::BoxFuture;
use mortise_model::Page;
use utoipa::ToSchema;

use super::guards::{Client, Guard};
use super::openapi::{LazySchema, Schema};
use super::{Call, Cors, ErrorShape, Reply, limits, plugin_upload};

/// A handler behind its guard.
type GuardedHandler = Box<dyn Fn(Arc<Call>) -> BoxFuture<'static, Reply> + Send + Sync>;

/// A group of routes with one error format and one CORS rule.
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
    /// The guard's OpenAPI security scheme.
    pub(super) scheme: Option<&'static str>,
    pub(super) query: Option<LazySchema>,
    pub(super) body: Option<RequestBody>,
    /// The status of a successful reply.
    pub(super) status: u16,
    pub(super) reply: Option<LazySchema>,
    pub(super) reads: limits::Reads,
    /// Whether it counts toward `max_requests`.
    pub(super) needs_permit: bool,
    /// A body over the usual limit is discarded instead of refused, if it has at most this many bytes.
    pub(super) discards_up_to: usize,
    pub(super) max_body_bytes: usize,
    pub(super) takes_file: bool,
    pub(super) takes_plugin: bool,
    pub(super) handler: GuardedHandler,
}

pub(super) struct RequestBody {
    pub(super) media_type: &'static str,
    pub(super) schema: LazySchema,
}

macro_rules! route_constructor {
    ($name:ident, $method:expr) => {
        pub fn $name<G, H, F>(path: &str, summary: &'static str, handler: H) -> Route
        where
            G: Guard,
            H: Fn(Arc<Call>, G) -> F + Copy + Send + Sync + 'static,
            F: Future<Output = Reply> + Send,
        {
            Route::new($method, path, summary, handler)
        }
    };
}

route_constructor!(get, Method::GET);
route_constructor!(post, Method::POST);
route_constructor!(put, Method::PUT);
route_constructor!(patch, Method::PATCH);
route_constructor!(delete, Method::DELETE);

impl Route {
    /// The handler must look at [`Call::is_body_discarded`].
    pub fn discards_body_up_to(mut self, bytes: usize) -> Self {
        self.discards_up_to = bytes;
        self
    }

    /// In place of the usual limit.
    pub fn accepts_body_up_to(mut self, bytes: usize) -> Self {
        self.max_body_bytes = bytes;
        self
    }

    fn new<G, H, F>(method: Method, path: &str, summary: &'static str, handler: H) -> Self
    where
        G: Guard,
        H: Fn(Arc<Call>, G) -> F + Copy + Send + Sync + 'static,
        F: Future<Output = Reply> + Send,
    {
        let guarded = move |call: Arc<Call>| -> BoxFuture<'static, Reply> {
            Box::pin(async move {
                let admitted = G::admit(&call).await?;
                handler(call, admitted).await
            })
        };
        let status = if method == Method::DELETE { 204 } else { 200 };

        Self {
            method,
            path: path.to_owned(),
            summary,
            scheme: G::SCHEME,
            query: None,
            body: None,
            status,
            reply: None,
            reads: limits::Reads { client: G::SCHEME == Client::SCHEME, ..limits::Reads::default() },
            needs_permit: true,
            discards_up_to: 0,
            max_body_bytes: super::call::MAX_BODY_BYTES,
            takes_file: false,
            takes_plugin: false,
            handler: Box::new(guarded),
        }
    }

    pub fn query<T: ToSchema>(self) -> Self {
        Self { query: Some(LazySchema::Type(Schema::of::<T>)), ..self }
    }

    /// A query with these parameters, separated by spaces.
    pub fn query_of(self, parameters: &str) -> Self {
        Self { query: Some(LazySchema::Strings(parameters.to_owned())), ..self }
    }

    /// A JSON body.
    pub fn takes<T: ToSchema>(self) -> Self {
        let schema = LazySchema::Type(Schema::of::<T>);
        Self { body: Some(RequestBody { media_type: "application/json", schema }), ..self }
    }

    /// A form with these fields, separated by spaces.
    pub fn takes_form(self, fields: &str) -> Self {
        let schema = LazySchema::Strings(fields.to_owned());
        Self { body: Some(RequestBody { media_type: "application/x-www-form-urlencoded", schema }), ..self }
    }

    /// An admin may send a large text in its field `file`.
    pub fn taking_a_file(self) -> Self {
        Self { takes_file: self.method == Method::POST, ..self }
    }

    /// Whoever may install plugins may send one in the field `file` of a multipart form.
    pub fn taking_a_plugin(self) -> Self {
        Self { takes_plugin: self.method == Method::POST, ..self }
    }

    /// Like [`Self::taking_a_plugin`], for a route that takes nothing but a form with these fields.
    pub fn takes_plugin_form(self, fields: &str) -> Self {
        let schema = LazySchema::Strings(fields.to_owned());
        Self { body: Some(RequestBody { media_type: plugin_upload::MEDIA_TYPE, schema }), ..self.taking_a_plugin() }
    }

    pub fn gives<T: ToSchema>(self) -> Self {
        Self { reply: Some(LazySchema::Type(Schema::of::<T>)), ..self }
    }

    pub fn gives_page<T: ToSchema>(self) -> Self
    where
        Page<T>: ToSchema,
    {
        Self { reply: Some(LazySchema::Type(Schema::of_page::<T>)), ..self }
    }

    pub fn status(self, status: u16) -> Self {
        Self { status, ..self }
    }

    /// It answers from memory at once, so it is served under overload too.
    pub fn even_under_overload(self) -> Self {
        Self { needs_permit: false, ..self }
    }

    /// Its query may name rate-limit rules.
    pub fn taking_rule_names(self) -> Self {
        Self { reads: limits::Reads { rule_names: true, ..self.reads }, ..self }
    }

    /// The rules in `forward_auth.rules` name its rate-limit rules.
    pub fn applying_access_rules(self) -> Self {
        Self { reads: limits::Reads { access_rules: true, ..self.reads }, ..self }
    }

    /// Its body names the account that it is about.
    pub fn naming_an_account(self) -> Self {
        Self { reads: limits::Reads { account: true, ..self.reads }, ..self }
    }
}
