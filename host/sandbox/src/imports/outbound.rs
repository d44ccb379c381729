use crate::call::CallState;
use crate::contract::generated::mortise::plugin::{http, jwt};
use crate::contract::{Error, Expectation, Request, Response};
use crate::{Capability, KeySource};

impl http::Host for CallState {
    async fn send(&mut self, request: Request) -> wasmtime::Result<Result<Response, Error>> {
        let loan = self.borrow(Capability::Http)?;
        // Without the query, the headers and the body, which is where credentials travel.
        let (method, url) =
            (loan.loggable(&request.method), loan.loggable(request.url.split(['?', '#']).next().unwrap_or_default()));
        let outcome = loan.network().send(&loan.runner.reach, request).await;
        match &outcome {
            Ok(response) => tracing::debug!(?method, ?url, status = response.status, "outbound call"),
            Err(error) => tracing::debug!(?method, ?url, cause = ?error.cause(), "outbound call"),
        }
        Ok(outcome)
    }
}

impl jwt::Host for CallState {
    async fn verify(
        &mut self,
        token: String,
        keys: jwt::Keys,
        expected: Expectation,
    ) -> wasmtime::Result<Result<String, Error>> {
        let loan = self.borrow(Capability::Jwt)?;
        let source = match &keys {
            jwt::Keys::JwksUrl(url) => KeySource::Url(url, &loan.runner.reach),
            jwt::Keys::Pem(pem) => KeySource::Pem(pem),
        };
        let claims = loan.network().verify_jwt(&token, source, &expected).await;
        Ok(claims.map(|claims| serde_json::Value::from(claims).to_string()))
    }
}
