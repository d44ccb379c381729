//! Signing up, in and out, as the built-in client `app`.

use std::sync::Arc;

use axum::http::StatusCode;
use mortise_identity::accounts::UserView;
use mortise_identity::setup::ClientRecord;
use mortise_identity::signin::{Destination, Door, Mode, Move, Outcome, Plan, Progress, SignUp, Stage};
use mortise_identity::tokens::{RefreshRequest, Tokens};
use mortise_identity::{Error, ErrorKind, Result};
use mortise_model::{Client, Instance, Invalid, JsonObject, Secret, Span};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use crate::doors::challenge::{Continuation, challenge_required};
use crate::http::cookies::Kind;
use crate::http::guards::{Anyone, User};
use crate::http::reply::{json, json_as, no_content};
use crate::http::{Call, ErrorShape, Reply, Route, fields_of, post};

/// Two tabs share one cookie, so a refresh that comes this soon after another gets the same successor.
const COOKIE_RETRY_WINDOW: Span = Span::secs(10);

/// Where the refresh token goes.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Delivery {
    #[default]
    Cookie,
    Body,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Credentials {
    email: Option<String>,
    username: Option<String>,
    password: Option<Secret>,
    /// Only at registration.
    display_name: Option<String>,
    /// By default `password`.
    instance: Option<String>,
    /// Whatever else the instance asks for.
    #[serde(default)]
    #[schema(value_type = Object)]
    fields: JsonObject,
    device_id: Option<String>,
    #[serde(default)]
    delivery: Delivery,
    #[serde(default)]
    accept_terms: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Answer {
    continuation_token: Secret,
    /// One of the challenge's alternatives.
    instance: Option<String>,
    action: Option<String>,
    #[serde(default)]
    #[schema(value_type = Object)]
    fields: JsonObject,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct EmailCode {
    email: String,
    code: Secret,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RefreshToken {
    /// Otherwise it is read as Bearer, or from its cookie.
    #[serde(alias = "refreshToken")]
    refresh_token: Option<Secret>,
}

#[derive(Serialize, ToSchema)]
struct SignedIn {
    access_token: String,
    token_type: &'static str,
    expires_in: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_token: Option<String>,
    user: UserView,
}

pub fn routes() -> Vec<Route> {
    vec![
        post(
            "/v1/auth/register",
            "Create an account and sign in; 202 while a step remains",
            async |call: Arc<Call>, Anyone| begin(&call, Mode::Register).await,
        )
        .takes::<Credentials>()
        .naming_an_account()
        .gives::<SignedIn>()
        .status(201),
        post(
            "/v1/auth/login",
            "Sign in; 401 `challenge_required` while a step remains",
            async |call: Arc<Call>, Anyone| begin(&call, Mode::Login).await,
        )
        .takes::<Credentials>()
        .naming_an_account()
        .gives::<SignedIn>(),
        post("/v1/auth/continue", "Answer a challenge", answer)
            .takes::<Answer>()
            .naming_an_account()
            .gives::<SignedIn>(),
        post("/v1/auth/verify-email", "Confirm an address by its code, and sign in", verify_email)
            .takes::<EmailCode>()
            .naming_an_account()
            .gives::<SignedIn>(),
        post("/v1/auth/refresh", "Trade a refresh token for new tokens", refresh)
            .takes::<RefreshToken>()
            .gives::<SignedIn>(),
        post("/v1/auth/logout", "End the session of a refresh token", logout).takes::<RefreshToken>().status(204),
        post("/v1/auth/revoke-all", "End all of the caller's sessions", async |call: Arc<Call>, User(caller)| {
            call.tenant.end_sessions_of(&caller, &caller.person()?.0.user.id, None).await?;
            signed_out(&call, no_content(()))
        })
        .status(204),
    ]
}

fn app(call: &Call) -> Result<&ClientRecord> {
    let client = call.tenant.setup.client(Client::APP).map(|client| &client.value);
    client.ok_or_else(|| {
        ErrorKind::Forbidden.because("The first-party API is switched off: the client `app` is disabled.")
    })
}

/// For whatever reads or sets a cookie.
fn require_listed_origin(call: &Call) -> Result<()> {
    call.require_own_origin(&call.tenant.settings().app.allowed_origins)
}

async fn begin(call: &Call, mode: Mode) -> Reply {
    let Credentials { email, username, password, display_name, instance, fields, device_id, delivery, accept_terms } =
        call.json()?;
    if delivery == Delivery::Cookie {
        require_listed_origin(call)?;
    }
    let password = password.map(|password| password.expose().to_owned());
    if instance.is_none() {
        let rule = if mode == Mode::Login { "or `username` is required" } else { "is required" };
        Invalid::unless(email.is_some() || (username.is_some() && mode == Mode::Login), "email", rule)?;
        Invalid::unless(password.is_some(), "password", "is required")?;
    }
    let instance = instance.unwrap_or_else(|| Instance::PASSWORD.to_owned());
    let mut fields = fields_of(fields);
    let named = [("email", &email), ("username", &username), ("password", &password)];
    fields.extend(named.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value.clone()?))));
    let first = if fields.is_empty() { Move::Choose(instance.clone()) } else { Move::submit(fields) };

    let destination = Destination::Tokens { refresh_in_cookie: delivery == Delivery::Cookie };
    let mut plan = Plan::new(Door::FirstParty, destination, Some(app(call)?.whole_grant())).through(&instance, mode);
    plan.sign_up = (mode == Mode::Register).then_some(SignUp { username, email, display_name });
    (plan.device_id, plan.accepts_terms) = (device_id, accept_terms);
    let status = if mode == Mode::Register { StatusCode::CREATED } else { StatusCode::OK };
    respond(call, status, call.tenant.sign_in(plan, first, &call.visitor).await?).await
}

async fn answer(call: Arc<Call>, _: Anyone) -> Reply {
    let Answer { continuation_token, instance, action, fields } = call.json()?;
    require_listed_origin(&call)?;
    let own = [("instance", instance), ("action", action)]
        .into_iter()
        .filter_map(|(name, value)| Some((name.to_owned(), value?)));
    let next = Move::of_fields(own.chain(fields_of(fields)).collect());
    let progress = call
        .tenant
        .continue_sign_in(continuation_token.expose(), (Door::FirstParty, None), next, &call.visitor)
        .await?;
    respond(&call, StatusCode::OK, progress).await
}

async fn verify_email(call: Arc<Call>, _: Anyone) -> Reply {
    let EmailCode { email, code } = call.json()?;
    require_listed_origin(&call)?;
    respond(&call, StatusCode::OK, call.tenant.verify_email(&email, code.expose(), true, &call.visitor).await?).await
}

fn presented_refresh_token(call: &Call) -> Result<(String, Delivery)> {
    let in_body = call.json::<RefreshToken>()?.refresh_token.map(|token| token.expose().to_owned());
    // An app may send its access token with every request. That is a JWT, which no refresh token is.
    let cookie = Kind::Refresh.read(&call.tenant, &call.head.headers);
    let bearer =
        call.authorization("Bearer").filter(|token| !token.contains('.') || cookie.is_none()).map(str::to_owned);
    match (in_body.or(bearer).filter(|token| !token.is_empty()), cookie) {
        (Some(token), _) => Ok((token, Delivery::Body)),
        (None, Some(token)) => require_listed_origin(call).map(|()| (token, Delivery::Cookie)),
        (None, None) => {
            Err(Invalid::new("refresh_token", "is required: in the body, as Bearer or in its cookie").into())
        }
    }
}

async fn refresh(call: Arc<Call>, _: Anyone) -> Reply {
    let ((token, delivery), client) = (presented_refresh_token(&call)?, app(&call)?);
    let retry_window =
        client.refresh_retry_window.max(if delivery == Delivery::Cookie { COOKIE_RETRY_WINDOW } else { Span::ZERO });
    let request = RefreshRequest { token: &token, scopes: None, resources: Vec::new(), retry_window };
    match call.tenant.refresh(client, &request, &call.visitor).await? {
        Progress::Done { outcome, .. } => match *outcome {
            Outcome::Tokens { tokens, .. } => {
                signed_in(&call, StatusCode::OK, tokens, delivery == Delivery::Cookie).await
            }
            _ => Err(Error::internal("a refresh ended without tokens")),
        },
        _ => Err(ErrorKind::InvalidGrant.because("That refresh token belongs to a strategy flow.")),
    }
}

async fn logout(call: Arc<Call>, _: Anyone) -> Reply {
    let outcome = call.tenant.sign_out(Client::APP, &presented_refresh_token(&call)?.0, &call.visitor).await;
    // A cookie that is worth nothing goes too. One that may still work stays, so that the logout can be tried again.
    match outcome {
        Err(error) if !error.is_transient() => signed_out(&call, Ok(ErrorShape::Problem.render(&call, &error))),
        outcome => signed_out(&call, no_content(outcome?)),
    }
}

pub fn signed_out(call: &Call, reply: Reply) -> Reply {
    let mut response = reply?;
    Kind::Refresh.clear(&call.tenant, &mut response)?;
    if call.tenant.settings().app.access_cookie.is_some() {
        Kind::Access.clear(&call.tenant, &mut response)?;
    }
    Ok(response)
}

pub async fn respond(call: &Call, status: StatusCode, progress: Progress) -> Reply {
    match progress {
        Progress::Challenge(challenge) => {
            let is_registering = challenge.plan.sign_up.is_some() && challenge.stage != Stage::SecondFactor;
            if is_registering || matches!(challenge.plan.destination, Destination::Account { .. }) {
                return json_as(StatusCode::ACCEPTED, Continuation::from(*challenge));
            }
            Ok(ErrorShape::Problem.render_with(call, &challenge_required(), json!(Continuation::from(*challenge))))
        }
        Progress::Done { outcome, .. } => match *outcome {
            Outcome::Tokens { tokens, refresh_in_cookie } => {
                if refresh_in_cookie {
                    end_replaced_session(call).await?;
                }
                signed_in(call, status, tokens, refresh_in_cookie).await
            }
            _ => json(json!({ "status": "done" })),
        },
        Progress::Redirect(_) => Err(Error::internal("a first-party sign-in ended in a redirect")),
    }
}

/// A new sign-in overwrites the refresh cookie, and then nobody could sign out of the session that it stood for.
async fn end_replaced_session(call: &Call) -> Result<()> {
    let Some(token) = Kind::Refresh.read(&call.tenant, &call.head.headers) else { return Ok(()) };
    match call.tenant.sign_out(Client::APP, &token, &call.visitor).await {
        Err(error) if error.kind == ErrorKind::InvalidGrant => Ok(()),
        outcome => outcome,
    }
}

async fn signed_in(call: &Call, status: StatusCode, tokens: Tokens, refresh_in_cookie: bool) -> Reply {
    let (tenant, Tokens { access_token, expires_in, refresh_token, shareable_token, user, .. }) =
        (&call.tenant, tokens);
    let user = tenant
        .view_user(
            &user.ok_or_else(|| ErrorKind::InvalidGrant.because("That refresh token belongs to a strategy flow."))?.id,
        )
        .await?;
    call.note_subject(&user.user.id);
    let in_body = refresh_token.as_ref().filter(|_| !refresh_in_cookie).map(|(token, _)| token.clone());
    let body = SignedIn {
        access_token: access_token.clone(),
        token_type: "Bearer",
        expires_in: expires_in.as_secs(),
        refresh_token: in_body,
        user,
    };
    let mut response = json_as(status, body)?;
    if refresh_in_cookie {
        if let Some((token, lifetime)) = &refresh_token {
            Kind::Refresh.set(tenant, &mut response, token, Some(*lifetime))?;
        }
        if tenant.settings().app.access_cookie.is_some() {
            Kind::Access.set(tenant, &mut response, &shareable_token.unwrap_or(access_token), Some(expires_in))?;
        }
    }
    Ok(response)
}
