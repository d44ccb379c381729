//! The capabilities `http` and `jwt`.

use mortise_net::{JwtRequirements, KeySource};
use serde_json::Value;

use crate::Capability;
use crate::call::CallState;
use crate::contract::generated::mortise::plugin::{http, jwt};
use crate::contract::{Error, Expectation, Request, Response};

impl http::Host for CallState {
    async fn send(&mut self, request: Request) -> wasmtime::Result<Result<Response, Error>> {
        let context = self.use_capability(Capability::Http)?;

        // The log leaves out the query, the headers and the body, because they may carry credentials.
        let method = context.loggable(&request.method);
        let url = context.loggable(request.url.split(['?', '#']).next().unwrap_or_default());

        let result = context.network().send(context.egress_policy(), request.into()).await;
        match &result {
            Ok(response) => tracing::debug!(?method, ?url, status = response.status, "outbound call"),
            Err(error) => tracing::debug!(?method, ?url, cause = ?error.to_string(), "outbound call"),
        }
        Ok(result.map(Response::from).map_err(Error::from))
    }
}

impl jwt::Host for CallState {
    async fn verify(
        &mut self,
        token: String,
        keys: jwt::Keys,
        expected: Expectation,
    ) -> wasmtime::Result<Result<String, Error>> {
        let context = self.use_capability(Capability::Jwt)?;
        let source = match &keys {
            jwt::Keys::JwksUrl(url) => KeySource::Url(url, context.egress_policy()),
            jwt::Keys::Pem(pem) => KeySource::Pem(pem),
        };
        let required = JwtRequirements::from(expected);

        let result = context.network().verify_jwt(&token, source, &required).await;
        Ok(result.map(|claims| Value::from(claims).to_string()).map_err(Error::from))
    }
}
