//! The routes of signing in and signing up. `/signin` shows whatever step the state machine asks for.
//!
//! Each form carries its attempt's token, which only the browser that began the attempt can use. That protects the
//! forms against CSRF.

use std::sync::Arc;

use mortise_identity::oauth::{self, Destination, OAuthCompletion, Parameters, Plan, Progress};
use mortise_identity::signin::{self, Channel, Input, Mode, Stage};
use mortise_identity::{ErrorKind, Result, text};
use mortise_model::scope::OWN_ROUTES;
use mortise_model::{Client, Span, parse_flag};

use super::dialog::{Dialog, Field};
use super::{Browser, challenge};
use crate::doors::check_return_url;
use crate::http::{Call, Reply, Route, get, post};

pub fn routes() -> Vec<Route> {
    vec![
        get("/signin", "Sign in", sign_in_page).query_of("attempt return_to"),
        get("/signup", "Create an account", sign_up_page).query_of("return_to"),
        post("/signin", "Answer a step of the sign-in", submit)
            .takes_form("attempt instance action")
            .naming_an_account()
            .status(303),
        post("/signup", "Give a new account's details", submit)
            .takes_form("attempt email username display_name")
            .naming_an_account()
            .status(303),
        get("/device", "Enter a device's code", device_page).query_of("user_code"),
        post("/device", "Sign a device in", submit_user_code).takes_form("user_code").status(303),
    ]
}

async fn sign_in_page(call: Arc<Call>, browser: Browser) -> Reply {
    open(&call, &browser, Mode::Login).await
}

async fn sign_up_page(call: Arc<Call>, browser: Browser) -> Reply {
    open(&call, &browser, Mode::Register).await
}

/// Shows the attempt that the query names, or begins one.
async fn open(call: &Call, browser: &Browser, mode: Mode) -> Reply {
    let query = call.query_parameters()?;
    let Some(token) = query.get("attempt") else {
        return begin(call, browser, mode, &query).await;
    };

    if parse_flag("switch", query.get("switch"))? {
        let progress = resume(call, browser, token, Input::Switch(mode)).await?;
        return browser.respond(call, progress);
    }
    match resume(call, browser, token, Input::None).await? {
        Progress::Challenge(current) => challenge::render(call, *current),
        progress => browser.respond(call, progress),
    }
}

async fn begin(call: &Call, browser: &Browser, mode: Mode, query: &Parameters) -> Reply {
    let mut plan = Plan::new(Channel::Pages, completion_for(call, query.get("return_to"))?);
    plan.mode = mode;
    if parse_flag("fresh", query.get("fresh"))? {
        plan.options.max_age = Some(Span::ZERO);
    }
    plan.options.locale = query.get("ui_locales").and_then(|tags| call.tenant.language_among(tags.split(' ')));

    match signin::begin(&call.tenant, plan, Input::None, &browser.visitor).await? {
        Progress::Challenge(first) => browser.with_key_cookie(call, challenge::render(call, *first)?),
        progress => browser.respond(call, progress),
    }
}

async fn resume(call: &Call, browser: &Browser, token: &str, input: Input) -> Result<Progress> {
    // No client authenticates on the pages.
    let client = None;
    signin::resume(&call.tenant, token, Channel::Pages, client, input, &browser.visitor).await
}

/// How the sign-in ends. `return_to` is one of the tenant's own pages, or else a site behind forward-auth.
fn completion_for(call: &Call, return_to: Option<&str>) -> Result<OAuthCompletion> {
    if let Some(url) = return_to
        && !is_own_page(url)
    {
        return forward_auth_completion(call, url);
    }
    let destination = Destination::Session { return_to: return_to.map(str::to_owned) };
    Ok(OAuthCompletion::new(destination, None))
}

fn is_own_page(path: &str) -> bool {
    let has_own_prefix = path.starts_with("/account") || path.starts_with("/console");
    has_own_prefix && path.chars().all(|c| c.is_ascii_graphic())
}

fn forward_auth_completion(call: &Call, url: &str) -> Result<OAuthCompletion> {
    let Some(app) = call.tenant.setup.client(Client::APP) else {
        return Err(ErrorKind::Forbidden.because("The client `app` is disabled."));
    };

    // The site receives the cookie too, so the token in it must not open Mortise's own routes.
    let mut grant = app.whole_grant();
    grant.scopes = grant.scopes.filter(|scope| !OWN_ROUTES.contains(&scope));

    let destination = Destination::AccessCookie { return_to: check_return_url(&call.tenant, url)? };
    Ok(OAuthCompletion::new(destination, Some(grant)))
}

async fn submit(call: Arc<Call>, browser: Browser) -> Reply {
    let form = call.form()?;
    let mut fields = call.form_pairs()?;
    fields.retain(|(name, _)| name != "attempt");
    let token = form.require("attempt")?;
    let input = Input::of_fields(fields);

    // Registrations are rate-limited by path, so a new account's details are accepted only at `/signup`.
    if call.head.uri.path() != "/signup"
        && matches!(input, Input::Submit(..))
        && asks_for_details(&call, &browser, token).await?
    {
        return Err(ErrorKind::InvalidRequest.because(text!("That is not what this step asks for.")));
    }

    let progress = resume(&call, &browser, token, input).await?;
    browser.respond(&call, progress)
}

async fn asks_for_details(call: &Call, browser: &Browser, token: &str) -> Result<bool> {
    let progress = resume(call, browser, token, Input::None).await?;
    Ok(matches!(progress, Progress::Challenge(current) if current.stage == Stage::Details))
}

async fn device_page(call: Arc<Call>, _: Browser) -> Reply {
    device_dialog(&call, &call.query_parameters()?).render()
}

async fn submit_user_code(call: Arc<Call>, browser: Browser) -> Reply {
    let form = call.form()?;
    let user_code = form.get("user_code").unwrap_or_default();
    match oauth::enter_user_code(&call.tenant, user_code, &browser.visitor).await {
        Ok(progress) => browser.respond(&call, progress),
        Err(error) => device_dialog(&call, &form).error(error).render(),
    }
}

fn device_dialog<'a>(call: &'a Call, given: &Parameters) -> Dialog<'a> {
    Dialog::new(call, text!("Sign a device in"))
        .message(text!("Enter the code that your device shows."))
        .form("/device", &[], text!("Continue"))
        .field(Field::new("user_code", "text", text!("Code")).value(given.get("user_code")))
}
