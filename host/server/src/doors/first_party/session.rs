//! Signing up, in and out, as the built-in client `app`.

use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::Response;
use mortise_identity::directory::{self, UserView};
use mortise_identity::oauth::{self, Destination, OAuthCompletion, Outcome, Plan, Progress};
use mortise_identity::setup::ClientRecord;
use mortise_identity::signin::{self, AfterVerification, Channel, Input, Mode, SignUp, Stage};
use mortise_identity::tokens::{self, RefreshRequest, Tokens};
use mortise_identity::{Error, ErrorKind, Result, account};
use mortise_model::{Client, ClientId, InstanceId, Invalid, JsonObject, OrganizationId, Secret, Span};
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
    /// Only at registration: the declared attributes that sign-up asks for.
    #[serde(default)]
    #[schema(value_type = Object)]
    attributes: JsonObject,
    /// By default `password`, or at a login the directory in which the user lives.
    instance: Option<String>,
    /// Whatever else the instance asks for.
    #[serde(default)]
    #[schema(value_type = Object)]
    fields: JsonObject,
    device_id: Option<String>,
    /// The organization that the tokens are for.
    organization: Option<String>,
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
    /// At a refresh: the organization that the tokens are for from now on.
    organization: Option<String>,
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
        post("/v1/auth/register", "Create an account and sign in; 202 while a step remains", register)
            .takes::<Credentials>()
            .naming_an_account()
            .gives::<SignedIn>()
            .status(201),
        post("/v1/auth/login", "Sign in; 401 `challenge_required` while a step remains", login)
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
        post("/v1/auth/revoke-all", "End all of the caller's sessions", revoke_all).status(204),
    ]
}

fn app_client(call: &Call) -> Result<&ClientRecord> {
    match call.tenant.setup.client(Client::APP) {
        Some(client) => Ok(&client.value),
        None => Err(ErrorKind::Forbidden.because("The first-party API is switched off: the client `app` is disabled.")),
    }
}

impl Credentials {
    /// What the password instance needs. A named instance asks for its own fields.
    fn check_complete(&self, mode: Mode) -> Result<(), Invalid> {
        if self.instance.is_some() {
            return Ok(());
        }
        if mode == Mode::Login {
            Invalid::unless(self.email.is_some() || self.username.is_some(), "email", "or `username` is required")?;
        } else {
            Invalid::unless(self.email.is_some(), "email", "is required")?;
        }
        Invalid::unless(self.password.is_some(), "password", "is required")
    }

    /// All that the instance is given.
    fn form_fields(&self) -> Vec<(String, String)> {
        let mut fields = fields_of(self.fields.clone());
        push_field(&mut fields, "email", self.email.as_deref());
        push_field(&mut fields, "username", self.username.as_deref());
        push_field(&mut fields, "password", self.password.as_ref().map(Secret::expose));
        fields
    }
}

fn push_field(fields: &mut Vec<(String, String)>, name: &str, value: Option<&str>) {
    if let Some(value) = value {
        fields.push((name.to_owned(), value.to_owned()));
    }
}

/// Submits the fields. If there are none, it asks the instance for its form.
pub fn first_input(instance: InstanceId, fields: Vec<(String, String)>) -> Input {
    if fields.is_empty() { Input::Choose(instance) } else { Input::submit(fields) }
}

async fn register(call: Arc<Call>, _: Anyone) -> Reply {
    let progress = begin(&call, Mode::Register).await?;
    respond(&call, StatusCode::CREATED, progress).await
}

async fn login(call: Arc<Call>, _: Anyone) -> Reply {
    let progress = begin(&call, Mode::Login).await?;
    respond(&call, StatusCode::OK, progress).await
}

async fn begin(call: &Call, mode: Mode) -> Result<Progress> {
    let credentials: Credentials = call.json()?;
    let refresh_in_cookie = credentials.delivery == Delivery::Cookie;
    if refresh_in_cookie {
        call.require_app_origin()?;
    }
    credentials.check_complete(mode)?;

    let organization = OrganizationId::of_parameter(credentials.organization.as_deref())?;
    let fields = credentials.form_fields();
    let Credentials { email, username, display_name, attributes, instance, device_id, accept_terms, .. } = credentials;
    let routes_password = instance.is_none() && mode == Mode::Login;
    let mut instance = instance.map_or_else(InstanceId::password, InstanceId::from);
    if routes_password
        && let Some(directory) = signin::stand_in_directory(&call.tenant, Some(&instance), app_client(call)?).await
    {
        instance = directory;
    }

    let mut grant = app_client(call)?.whole_grant();
    grant.organization = organization;
    let completion = OAuthCompletion::new(Destination::Tokens { refresh_in_cookie }, Some(grant));
    let mut plan = Plan::new(Channel::FirstParty, completion).through(&instance, mode);
    plan.routes_password = routes_password;
    plan.device_id = device_id;
    plan.accepts_terms = accept_terms;
    if mode == Mode::Register {
        plan.sign_up = Some(SignUp { username, email, display_name, attributes });
    }

    signin::begin(&call.tenant, plan, first_input(instance, fields), &call.visitor).await
}

async fn answer(call: Arc<Call>, _: Anyone) -> Reply {
    let answer: Answer = call.json()?;
    call.require_app_origin()?;

    let mut fields = Vec::new();
    push_field(&mut fields, "instance", answer.instance.as_deref());
    push_field(&mut fields, "action", answer.action.as_deref());
    fields.extend(fields_of(answer.fields));
    let input = Input::of_fields(fields);

    let token = answer.continuation_token.expose();
    let progress = signin::resume(&call.tenant, token, Channel::FirstParty, None, input, &call.visitor).await?;
    respond(&call, StatusCode::OK, progress).await
}

async fn verify_email(call: Arc<Call>, _: Anyone) -> Reply {
    let EmailCode { email, code } = call.json()?;
    call.require_app_origin()?;

    let progress =
        signin::verify_email(&call.tenant, &email, code.expose(), AfterVerification::SignIn, &call.visitor).await?;
    respond(&call, StatusCode::OK, progress).await
}

/// The refresh token in the body, or else as Bearer, or else in its cookie. Its successor goes back the same way.
fn presented_refresh_token(call: &Call) -> Result<(String, Delivery)> {
    let RefreshToken { refresh_token: in_body, .. } = call.json()?;
    let in_cookie = Kind::Refresh.find(&call.tenant, &call.head.headers);

    let explicit = match (&in_body, call.authorization("Bearer")) {
        (Some(token), _) => Some(token.expose()),
        // An app may send its access token with every request. That is a JWT, and only a JWT has dots.
        (None, Some(token)) if token.contains('.') && in_cookie.is_some() => None,
        (None, bearer) => bearer,
    };
    if let Some(token) = explicit
        && !token.is_empty()
    {
        return Ok((token.to_owned(), Delivery::Body));
    }

    let Some(token) = in_cookie else {
        return Err(Invalid::new("refresh_token", "is required: in the body, as Bearer or in its cookie").into());
    };
    call.require_app_origin()?;
    Ok((token.to_owned(), Delivery::Cookie))
}

async fn refresh(call: Arc<Call>, _: Anyone) -> Reply {
    let (token, delivery) = presented_refresh_token(&call)?;
    let client = app_client(&call)?;
    let min_retry_window = match delivery {
        Delivery::Cookie => COOKIE_RETRY_WINDOW,
        Delivery::Body => Span::ZERO,
    };
    let retry_window = client.refresh_retry_window.max(min_retry_window);

    let RefreshToken { organization, .. } = call.json()?;
    let organization = OrganizationId::of_parameter(organization.as_deref())?;
    let request = RefreshRequest { token: &token, scopes: None, resources: Vec::new(), organization, retry_window };
    let Progress::Done { outcome, .. } = oauth::refresh(&call.tenant, client, &request, &call.visitor).await? else {
        return Err(token_of_strategy_flow());
    };
    let Outcome::Tokens { tokens, .. } = *outcome else {
        return Err(Error::internal("a refresh ended without tokens"));
    };
    signed_in(&call, StatusCode::OK, tokens, delivery).await
}

fn token_of_strategy_flow() -> Error {
    ErrorKind::InvalidGrant.because("That refresh token belongs to a strategy flow.")
}

async fn logout(call: Arc<Call>, _: Anyone) -> Reply {
    let RefreshToken { organization, .. } = call.json()?;
    Invalid::unless(organization.is_none(), "organization", "is only for a refresh")?;
    let (token, _) = presented_refresh_token(&call)?;
    let response = match tokens::sign_out(&call.tenant, &ClientId::app(), &token, &call.visitor).await {
        Ok(()) => no_content(())?,
        // The token may still work, so its cookie stays and the logout can be tried again.
        Err(error) if error.is_transient() => return Err(error),
        Err(error) => ErrorShape::Problem.render(&call, &error),
    };
    clear_cookies(&call, response)
}

async fn revoke_all(call: Arc<Call>, User(caller): User) -> Reply {
    account::end_own_sessions(&call.tenant, &caller, None).await?;
    clear_cookies(&call, no_content(())?)
}

pub fn clear_cookies(call: &Call, mut response: Response) -> Reply {
    Kind::Refresh.clear(&call.tenant, &mut response)?;
    if call.tenant.settings().app.access_cookie.is_some() {
        Kind::Access.clear(&call.tenant, &mut response)?;
    }
    Ok(response)
}

/// `status` is that of a reply with tokens.
pub async fn respond(call: &Call, status: StatusCode, progress: Progress) -> Reply {
    let outcome = match progress {
        Progress::Done { outcome, .. } => *outcome,
        Progress::Challenge(challenge) => return respond_with_challenge(call, *challenge),
        Progress::Redirect(_) => return Err(Error::internal("a first-party sign-in ended in a redirect")),
    };
    let Outcome::Tokens { tokens, refresh_in_cookie } = outcome else {
        return json(json!({ "status": "done" }));
    };

    if refresh_in_cookie {
        end_replaced_session(call).await?;
    }
    let delivery = if refresh_in_cookie { Delivery::Cookie } else { Delivery::Body };
    signed_in(call, status, tokens, delivery).await
}

/// A further step is a 202 in a registration or an enrolment, and an error in a sign-in.
fn respond_with_challenge(call: &Call, challenge: oauth::Challenge) -> Reply {
    let is_registering = challenge.plan.sign_up.is_some() && challenge.stage != Stage::SecondFactor;
    let is_enrolling = matches!(challenge.plan.completion.destination, Destination::Account { .. });
    let continuation = Continuation::from(challenge);

    if is_registering || is_enrolling {
        return json_as(StatusCode::ACCEPTED, continuation);
    }
    Ok(ErrorShape::Problem.render_with(call, &challenge_required(), json!(continuation)))
}

/// A new sign-in overwrites the refresh cookie, after which nobody could sign out of the old cookie's session.
async fn end_replaced_session(call: &Call) -> Result<()> {
    let Some(token) = Kind::Refresh.find(&call.tenant, &call.head.headers) else { return Ok(()) };
    match tokens::sign_out(&call.tenant, &ClientId::app(), token, &call.visitor).await {
        Err(error) if error.kind == ErrorKind::InvalidGrant => Ok(()),
        outcome => outcome,
    }
}

async fn signed_in(call: &Call, status: StatusCode, tokens: Tokens, delivery: Delivery) -> Reply {
    let user = tokens.user.as_ref().ok_or_else(token_of_strategy_flow)?;
    let instance = tokens.instance.as_ref().ok_or_else(token_of_strategy_flow)?;
    let user = directory::view_user_through(&call.tenant, &user.id, instance).await?;
    call.note_subject(user.user.id.as_str());

    let refresh_token = match delivery {
        Delivery::Body => tokens.refresh_token.as_ref().map(|(token, _)| token.clone()),
        Delivery::Cookie => None,
    };
    let body = SignedIn {
        access_token: tokens.access_token.clone(),
        token_type: "Bearer",
        expires_in: tokens.expires_in.as_secs(),
        refresh_token,
        user,
    };

    let mut response = json_as(status, body)?;
    if delivery == Delivery::Cookie {
        set_cookies(call, &mut response, &tokens)?;
    }
    Ok(response)
}

fn set_cookies(call: &Call, response: &mut Response, tokens: &Tokens) -> Result<()> {
    if let Some((token, lifetime)) = &tokens.refresh_token {
        Kind::Refresh.set(&call.tenant, response, token, Some(*lifetime))?;
    }
    if call.tenant.settings().app.access_cookie.is_some() {
        let token = tokens.shareable_token.as_ref().unwrap_or(&tokens.access_token);
        Kind::Access.set(&call.tenant, response, token, Some(tokens.expires_in))?;
    }
    Ok(())
}
