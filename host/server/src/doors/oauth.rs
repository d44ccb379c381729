//! OAuth 2.0 and OpenID Connect.

use std::sync::Arc;

use axum::http::StatusCode;
use axum::http::header::PRAGMA;
use axum::response::IntoResponse;
use mortise_identity::oauth::{self, AuthorizeRoute, Confirmation, Outcome, Parameters, Progress, TokenRoute};
use mortise_identity::{Error, ErrorKind, Result, tokens};
use mortise_model::GrantType;
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use super::challenge::{Continuation, challenge_required};
use super::gropius::front_end;
use crate::http::guards::{Anyone, Client, Guard, UncheckedToken, missing_token};
use crate::http::reply::{created, json};
use crate::http::{Call, Cors, Door, ErrorShape, Reply, Route, get, not_a_guess, pairs, post};
use crate::pages::{self, Browser};

// The parameters of each endpoint, for the OpenAPI document.
pub const AUTHORIZE: &str = "client_id redirect_uri response_type scope state nonce code_challenge \
    code_challenge_method response_mode prompt max_age login_hint id_token_hint acr_values ui_locales resource \
    request_uri claims provider kc_idp_hint idp_hint organization";
pub const TOKEN: &str = "grant_type code redirect_uri code_verifier refresh_token scope resource username password \
    continuation_token device_code subject_token subject_token_type client_id client_secret client_assertion \
    client_assertion_type organization";
const LOGOUT: &str = "id_token_hint client_id post_logout_redirect_uri state";

/// RFC 8693 §3.
const ACCESS_TOKEN_TYPE: &str = "urn:ietf:params:oauth:token-type:access_token";

/// RFC 6749 §5.1.
#[derive(Serialize, ToSchema)]
pub struct TokenReply {
    access_token: String,
    token_type: &'static str,
    expires_in: i64,
    scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    id_token: Option<String>,
    /// RFC 8693 §2.2.1.
    #[serde(skip_serializing_if = "Option::is_none")]
    issued_token_type: Option<&'static str>,
}

/// A [`Client`] at the token endpoint, where Gropius's front end has a dialect of its own.
struct TokenClient(Client);

impl Guard for TokenClient {
    const SCHEME: Option<&str> = Client::SCHEME;

    async fn admit(call: &Call) -> Result<Self> {
        let form = match front_end::token_parameters(call) {
            Some(parameters) => parameters,
            None => call.form()?,
        };
        Client::authenticate(call, form).await.map(Self)
    }
}

pub fn doors() -> [Door; 2] {
    [
        Door { name: "OAuth", errors: ErrorShape::OAuth, cors: Cors::Clients, routes: routes_for_programs() },
        Door { name: "OAuth", errors: ErrorShape::Page, cors: Cors::None, routes: routes_for_browsers() },
    ]
}

fn routes_for_programs() -> Vec<Route> {
    vec![
        post("/oauth/token", "Get tokens (RFC 6749 §3.2)", token)
            .takes_form(TOKEN)
            .naming_an_account()
            .gives::<TokenReply>(),
        get("/oauth/userinfo", "The claims about a token's user", userinfo),
        post("/oauth/userinfo", "The same, with the token as Bearer or in the form", userinfo_by_post)
            .takes_form("access_token"),
        post("/oauth/introspect", "Whether a token is active (RFC 7662)", introspect)
            .takes_form("token token_type_hint"),
        post("/oauth/revoke", "Revoke a token (RFC 7009)", revoke).takes_form("token token_type_hint"),
        post("/oauth/par", "Push an authorization request (RFC 9126)", push_request).takes_form(AUTHORIZE).status(201),
        post("/oauth/device_authorization", "Begin the device grant (RFC 8628)", authorize_device)
            .takes_form("client_id scope resource"),
    ]
}

fn routes_for_browsers() -> Vec<Route> {
    vec![
        get("/oauth/authorize", "Ask for a code (RFC 6749 §4.1.1)", authorize).query_of(AUTHORIZE).status(302),
        post("/oauth/authorize", "The same, by a form", pages::bounce).takes_form(AUTHORIZE).status(303),
        get("/oauth/logout", "Sign out, for a client", log_out).query_of(LOGOUT),
        post("/oauth/logout", "The same, by a form", pages::bounce).takes_form(LOGOUT).status(303),
    ]
}

async fn token(call: Arc<Call>, TokenClient(client): TokenClient) -> Reply {
    answer_token_request(&call, TokenRoute::Standard, client).await
}

/// Serves the standard token endpoint and those of the strategy flows.
pub async fn answer_token_request(call: &Call, route: TokenRoute<'_>, client: Client) -> Reply {
    let (error_shape, token_type) = match route {
        TokenRoute::Standard => (ErrorShape::OAuth, "Bearer"),
        // The case does not matter (RFC 6749 §5.1), but Gropius's clients expect lower case.
        TokenRoute::Strategy(_) => (ErrorShape::StrategyFlow, "bearer"),
    };
    let grant_type = client.form.get("grant_type");

    let progress = match oauth::token(&call.tenant, route, &client.record, &client.form, &call.visitor).await {
        Ok(progress) => progress,
        Err(error) => {
            let error = as_token_error(error, grant_type);
            // A back end redeems whatever its visitors bring. Their invalid grants must not get its address blocked.
            if error.kind == ErrorKind::InvalidGrant && !client.record.public {
                return Ok(not_a_guess(error_shape.render(call, &error)));
            }
            return Err(error);
        }
    };
    let outcome = match progress {
        Progress::Done { outcome, .. } => *outcome,
        Progress::Challenge(challenge) => {
            let continuation = Continuation::from(*challenge);
            return Ok(error_shape.render_with(call, &challenge_required(), json!(continuation)));
        }
        Progress::Redirect(_) => return Err(Error::internal("a token request ended in a redirect")),
    };
    let Outcome::Tokens { tokens, .. } = outcome else {
        return Err(Error::internal("a token request ended without tokens"));
    };

    let is_exchange = grant_type == Some(GrantType::TokenExchange.name());
    let response = json(TokenReply {
        access_token: tokens.access_token,
        token_type,
        expires_in: tokens.expires_in.as_secs(),
        scope: tokens.scopes.to_string(),
        refresh_token: tokens.refresh_token.map(|(token, _)| token),
        id_token: tokens.id_token,
        issued_token_type: is_exchange.then_some(ACCESS_TOKEN_TYPE),
    })?;
    Ok(([(PRAGMA, "no-cache")], response).into_response())
}

/// RFC 6749 §5.2 has no `access_denied`, so a refusal is an `invalid_grant`. Only the device grant keeps that code.
fn as_token_error(error: Error, grant_type: Option<&str>) -> Error {
    let is_refusal = matches!(error.kind, ErrorKind::AccessDenied | ErrorKind::RegistrationClosed);
    let is_device_grant = grant_type == Some(GrantType::DeviceCode.name());
    if is_refusal && !is_device_grant { error.recast(ErrorKind::InvalidGrant) } else { error }
}

async fn userinfo(call: Arc<Call>, _: UncheckedToken) -> Reply {
    let token = call.bearer_token().ok_or_else(missing_token)?;
    json(tokens::userinfo(&call.tenant, token).await?)
}

async fn userinfo_by_post(call: Arc<Call>, _: UncheckedToken) -> Reply {
    let form = call.form().unwrap_or_default();
    let token = match (call.bearer_token(), call.form_token(&form)) {
        (Some(token), None) | (None, Some(token)) => token,
        (None, None) => return Err(missing_token()),
        // RFC 6750 §2.
        (Some(_), Some(_)) => return Err(ErrorKind::InvalidRequest.because("Send the token one way only.")),
    };
    json(tokens::userinfo(&call.tenant, token).await?)
}

async fn introspect(call: Arc<Call>, client: Client) -> Reply {
    let token = client.form.require("token")?;
    json(oauth::introspect(&call.tenant, &client.record, token).await?)
}

async fn revoke(call: Arc<Call>, client: Client) -> Reply {
    let token = client.form.require("token")?;
    oauth::revoke(&call.tenant, &client.record, token, &call.visitor).await?;
    Ok(StatusCode::OK.into_response())
}

async fn push_request(call: Arc<Call>, client: Client) -> Reply {
    let (uri, lifetime) = oauth::push_request(&call.tenant, &client.record, &client.form).await?;
    created(json!({ "request_uri": uri, "expires_in": lifetime.as_secs() }))
}

async fn authorize_device(call: Arc<Call>, client: Client) -> Reply {
    json(oauth::authorize_device(&call.tenant, &client.record, &client.form).await?)
}

async fn authorize(call: Arc<Call>, browser: Browser) -> Reply {
    let parameters = query_or_parked_form(&call).await?;
    let progress = oauth::authorize(&call.tenant, AuthorizeRoute::Standard, &parameters, &browser.visitor).await?;
    pages::follow_provider_hint(&call, &browser, progress).await
}

async fn log_out(call: Arc<Call>, _: Anyone) -> Reply {
    let sent = match pages::parked_body(&call).await {
        Ok(Some(body)) => pairs(&body),
        Ok(None) => call.query_pairs(),
        Err(error) => Err(error),
    };
    if let Ok(pairs) = &sent
        && let Ok(parameters) = Parameters::new(pairs.clone())
    {
        call.note_parked_parameters(&parameters);
    }
    pages::log_out(&call, sent, Confirmation::NotGiven).await
}

/// The form of a POST that was redirected to this GET, or else the query.
async fn query_or_parked_form(call: &Call) -> Result<Parameters> {
    match pages::parked_body(call).await? {
        Some(body) => Parameters::new(pairs(&body)?).inspect(|parameters| call.note_parked_parameters(parameters)),
        None => call.query_parameters(),
    }
}
