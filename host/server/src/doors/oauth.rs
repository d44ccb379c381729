//! OAuth 2.0 and OpenID Connect.

use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::IntoResponse;
use mortise_identity::oauth::{AuthorizeRoute, Parameters, TokenRoute};
use mortise_identity::signin::{Outcome, Progress};
use mortise_identity::{Error, ErrorKind};
use mortise_model::GrantType;
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use super::challenge::{Continuation, challenge_required};
use crate::http::guards::{Anyone, Client, Presented, missing_token};
use crate::http::reply::{created, json};
use crate::http::{Call, Cors, Door, ErrorShape, Reply, get, not_a_guess, post};
use crate::pages::{self, Browser};

pub const AUTHORIZE: &str = "client_id redirect_uri response_type scope state nonce code_challenge code_challenge_method \
    response_mode prompt max_age login_hint id_token_hint acr_values ui_locales resource request_uri";
pub const TOKEN: &str = "grant_type code redirect_uri code_verifier refresh_token scope resource username password \
    continuation_token device_code subject_token subject_token_type client_id client_secret client_assertion client_assertion_type";
const LOGOUT: &str = "id_token_hint client_id post_logout_redirect_uri state";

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

pub fn doors() -> [Door; 2] {
    let for_programs = vec![
        post("/oauth/token", "Get tokens (RFC 6749 §3.2)", async |call: Arc<Call>, client: Client| {
            token(&call, TokenRoute::Standard, client).await
        })
        .takes_form(TOKEN)
        .naming_an_account()
        .gives::<TokenReply>(),
        get("/oauth/userinfo", "The claims about a token's user", async |call: Arc<Call>, Presented(token)| {
            call.authorization("Bearer").ok_or_else(missing_token)?;
            json(call.tenant.userinfo(&token).await?)
        }),
        post("/oauth/userinfo", "The same, with the token as Bearer or in the form", userinfo_by_post)
            .takes_form("access_token"),
        post(
            "/oauth/introspect",
            "Whether a token is active (RFC 7662)",
            async |call: Arc<Call>, Client(client, form)| {
                json(call.tenant.introspect(&client, form.require("token")?).await?)
            },
        )
        .takes_form("token token_type_hint"),
        post("/oauth/revoke", "Revoke a token (RFC 7009)", async |call: Arc<Call>, Client(client, form)| {
            call.tenant.revoke(&client, form.require("token")?, &call.visitor).await?;
            Ok(StatusCode::OK.into_response())
        })
        .takes_form("token token_type_hint"),
        post(
            "/oauth/par",
            "Push an authorization request (RFC 9126)",
            async |call: Arc<Call>, Client(client, form)| {
                let (uri, lifetime) = call.tenant.push_request(&client, &form).await?;
                created(json!({ "request_uri": uri, "expires_in": lifetime.as_secs() }))
            },
        )
        .takes_form(AUTHORIZE)
        .status(201),
        post(
            "/oauth/device_authorization",
            "Begin the device grant (RFC 8628)",
            async |call: Arc<Call>, Client(client, form)| json(call.tenant.authorize_device(&client, &form).await?),
        )
        .takes_form("client_id scope resource"),
    ];
    let for_browsers = vec![
        get("/oauth/authorize", "Ask for a code (RFC 6749 §4.1.1)", async |call: Arc<Call>, browser: Browser| {
            let progress = call
                .tenant
                .authorize(AuthorizeRoute::Standard, &query_or_parked(&call).await?, &browser.visitor)
                .await?;
            browser.respond(&call, progress)
        })
        .query_of(AUTHORIZE)
        .status(302),
        post("/oauth/authorize", "The same, by a form", pages::bounce).takes_form(AUTHORIZE).status(303),
        get("/oauth/logout", "Sign out, for a client", async |call: Arc<Call>, Anyone| {
            pages::log_out(&call, &query_or_parked(&call).await?, false).await
        })
        .query_of(LOGOUT),
        post("/oauth/logout", "The same, by a form", pages::bounce).takes_form(LOGOUT).status(303),
    ];
    [
        Door { name: "OAuth", errors: ErrorShape::OAuth, cors: Cors::Clients, routes: for_programs },
        Door { name: "OAuth", errors: ErrorShape::Page, cors: Cors::None, routes: for_browsers },
    ]
}

async fn query_or_parked(call: &Call) -> mortise_identity::Result<Parameters> {
    match pages::parked_body(call).await? {
        Some(body) => Parameters::new(crate::http::pairs(&body)?),
        None => call.query_parameters(),
    }
}

pub async fn token(call: &Call, route: TokenRoute<'_>, Client(client, form): Client) -> Reply {
    let is_standard = matches!(route, TokenRoute::Standard);
    // RFC 6749 §5.2 has `access_denied` only for the device grant. Elsewhere a refusal is about the grant.
    let is_polling = form.get("grant_type") == Some(GrantType::DeviceCode.name());
    let as_grant_error = |error: Error| match error.kind {
        ErrorKind::AccessDenied | ErrorKind::RegistrationClosed if !is_polling => error.recast(ErrorKind::InvalidGrant),
        _ => error,
    };
    let shape = if is_standard { ErrorShape::OAuth } else { ErrorShape::StrategyFlow };
    let progress = match call.tenant.token(route, &client, &form, &call.visitor).await.map_err(as_grant_error) {
        // A back end redeems whatever its visitors bring, and they must not be able to get its address refused.
        Err(error) if error.kind == ErrorKind::InvalidGrant && !client.public => {
            return Ok(not_a_guess(shape.render(call, &error)));
        }
        progress => progress?,
    };
    let outcome = match progress {
        Progress::Done { outcome, .. } => *outcome,
        Progress::Challenge(challenge) => {
            return Ok(shape.render_with(call, &challenge_required(), json!(Continuation::from(*challenge))));
        }
        Progress::Redirect(_) => return Err(Error::internal("a token request ended in a redirect")),
    };
    let Outcome::Tokens { tokens, .. } = outcome else {
        return Err(Error::internal("a token request ended without tokens"));
    };
    let is_exchange = form.get("grant_type") == Some(GrantType::TokenExchange.name());
    let reply = json(TokenReply {
        access_token: tokens.access_token,
        // RFC 6749 §5.1: its case does not matter. Gropius's clients know it in lower case.
        token_type: if is_standard { "Bearer" } else { "bearer" },
        expires_in: tokens.expires_in.as_secs(),
        scope: tokens.scopes.to_string(),
        refresh_token: tokens.refresh_token.map(|(token, _)| token),
        id_token: tokens.id_token,
        issued_token_type: is_exchange.then_some("urn:ietf:params:oauth:token-type:access_token"),
    });
    Ok(([(axum::http::header::PRAGMA, "no-cache")], reply?).into_response())
}

/// RFC 6750 §2.2, and §2: a token comes one way only.
struct PostedToken(String);

impl crate::http::guards::Guard for PostedToken {
    const SCHEME: Option<&str> = Presented::SCHEME;

    async fn admit(call: &Call) -> mortise_identity::Result<Self> {
        match (call.authorization("Bearer"), call.form().unwrap_or_default().get("access_token")) {
            (Some(token), None) | (None, Some(token)) => Ok(Self(token.to_owned())),
            (None, None) => Err(missing_token()),
            (Some(_), Some(_)) => Err(ErrorKind::InvalidRequest.because("Send the token one way only.")),
        }
    }
}

async fn userinfo_by_post(call: Arc<Call>, PostedToken(token): PostedToken) -> Reply {
    json(call.tenant.userinfo(&token).await?)
}
