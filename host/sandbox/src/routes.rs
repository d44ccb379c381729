//! The call of a plugin's route, and what the host does for such a plugin.

use std::sync::Arc;

use crate::call::CallState;
use crate::contract::generated::mortise::routes::{context, types};
use crate::contract::{Extension, RouteRequest, RouteResponse};
use crate::imports::CallContext;
use crate::places::CallKind;
use crate::{CallError, Fault, Runner, Services};

/// The extension that marks a request as the host's own.
const INTERNAL: &str = "internal";

/// Who makes a request to a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RouteCaller {
    Outside,
    /// Its calls have places of their own, so a flood from outside does not hold them up.
    Host,
}

impl Runner {
    /// Has the plugin answer a request. The request's `config` is filled in here.
    pub async fn serve(
        self: &Arc<Self>,
        mut request: RouteRequest,
        caller: RouteCaller,
        services: Arc<dyn Services>,
    ) -> Result<RouteResponse, CallError> {
        request.config.clone_from(&self.config);
        request.extensions.retain(|extension| extension.name != INTERNAL);
        let kind = match caller {
            RouteCaller::Outside => CallKind::Route,
            RouteCaller::Host => {
                request.extensions.push(Extension { name: INTERNAL.to_owned(), value: "true".to_owned() });
                CallKind::InternalRoute
            }
        };

        let mut secrets = Vec::new();
        for (name, value) in &request.headers {
            if name == "authorization" {
                secrets.extend(value.split_whitespace().next_back().map(str::to_owned));
            }
        }
        let response = self.call(kind, &self.linked.exports.serve, (request,), services, secrets).await?;
        // The path is left out, since it may be a secret.
        tracing::debug!(instance = %self.instance.id, status = response.status, "route served");
        Ok(response)
    }
}

impl types::Host for CallState {}

impl context::Host for CallState {
    async fn url(&mut self) -> wasmtime::Result<Option<String>> {
        Ok(self.context.as_ref().and_then(CallContext::routes_url))
    }

    async fn end_sessions(&mut self, subject: String) -> wasmtime::Result<()> {
        let services = self.context.as_mut().ok_or(Fault::NotServing)?.use_in_route()?;
        Ok(services.end_own_sessions(&subject).await.map_err(Fault::from)?)
    }
}
