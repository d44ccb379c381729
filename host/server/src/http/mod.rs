//! What all doors share: listening, finding the tenant, the route table, and the shapes of requests and replies.

mod call;
mod connections;
pub mod cookies;
mod cors;
mod dispatch;
pub mod download;
mod errors;
mod front;
pub mod guards;
mod limit_values;
mod limits;
mod listen;
mod listener_metrics;
mod metrics;
pub mod open_files;
mod openapi;
mod plugin_upload;
pub mod proxied;
pub mod proxy_cookies;
mod proxy_watch;
mod refusals;
pub mod reply;
mod route;
pub mod tls;
mod upload;
mod visitor;

use std::sync::{Arc, OnceLock, PoisonError, RwLock};

use axum::Router;
pub use call::{Call, fields_of, pairs};
pub use cors::Cors;
pub use errors::{ErrorShape, no_such_route, not_a_guess, status_of, with_headers};
pub use front::answer;
pub use listen::{BACKLOG, bind, serve};
pub use metrics::Metrics;
use mortise_identity::Core;
pub use route::{Door, Route, delete, get, patch, post, put};
use serde_json::Value;
use tokio::sync::Semaphore;

use crate::config::ServerKeys;
use crate::pages::{Journal, Templates};

pub type Reply = mortise_identity::Result<axum::response::Response>;

/// One serving node.
pub struct App {
    pub core: Arc<Core>,
    pub templates: Templates,
    openapi: OnceLock<Value>,
    /// Only under `mortise plugin dev`.
    pub journal: Option<Arc<Journal>>,
    metrics: Option<Arc<Metrics>>,
    /// One for each request that may be in progress.
    request_permits: Semaphore,
    keys: RwLock<Arc<ServerKeys>>,
    proxy_watch: proxy_watch::ProxyWatch,
    router: Router,
}

impl App {
    pub fn new(
        core: Arc<Core>,
        keys: ServerKeys,
        journal: Option<Arc<Journal>>,
        metrics: Option<Arc<Metrics>>,
    ) -> anyhow::Result<Arc<Self>> {
        let mut doors = crate::doors::all();
        if journal.is_some() {
            doors.push(crate::pages::workbench_door());
        }
        let templates = Templates::new(core.clone(), keys.template_dir.as_deref())?;

        Ok(Arc::new(Self {
            core,
            journal,
            templates,
            openapi: OnceLock::new(),
            metrics,
            request_permits: Semaphore::new(keys.max_requests),
            keys: RwLock::new(Arc::new(keys)),
            proxy_watch: proxy_watch::ProxyWatch::default(),
            router: dispatch::router(doors),
        }))
    }

    pub fn openapi(&self) -> &Value {
        self.openapi.get_or_init(|| openapi::document(&crate::doors::all()))
    }

    pub fn keys(&self) -> Arc<ServerKeys> {
        self.keys.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Takes over the keys of a reloaded configuration.
    pub fn configure(&self, keys: &ServerKeys) {
        self.core.throttle.configure(keys.throttle.clone());
        *self.keys.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(keys.clone());
    }
}
