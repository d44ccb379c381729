//! The routes of signing in and signing up. `/signin` shows whatever step the state machine asks for.
//!
//! Each form carries its attempt's token, which only the browser that began the attempt can use. That protects the
//! forms against CSRF. Each also carries its [`Journey`], from which an attempt that has ended begins again.

use std::sync::Arc;

use mortise_identity::oauth::{self, Destination, OAuthCompletion, Parameters, Plan, Progress, Receipt, SignInRequest};
use mortise_identity::repeats::{self, Sending};
use mortise_identity::signin::{self, Channel, Input, Mode, Stage};
use mortise_identity::{Error, ErrorKind, Result, remembered_devices, text};
use mortise_model::scope::OWN_ROUTES;
use mortise_model::{Client, Span, parse_flag};

use super::challenge::{STEP_FIELD, step_name};
use super::dialog::{Dialog, Field};
use super::forms::NONCE;
use super::journey::REQUEST_FIELD;
use super::{Browser, Journey, challenge, known_login};
use crate::doors::check_return_url;
use crate::http::cookies::{Kind, session_language};
use crate::http::reply::{redirect, with_query};
use crate::http::{Call, Reply, Route, get, not_a_guess, post};

/// The hidden fields that are the pages' own, and no answer to a step.
const PAGE_FIELDS: [&str; 4] = ["attempt", NONCE, REQUEST_FIELD, STEP_FIELD];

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
    let request = Journey::of(call).request;
    let Some(token) = query.get("attempt") else {
        return match request {
            Some(request) => return_to_request(call, browser, request.in_mode(mode), &query).await,
            None => begin(call, browser, mode, &query).await,
        };
    };

    let is_switch = parse_flag("switch", query.get("switch"))?;
    let input = if is_switch { Input::Switch(mode) } else { Input::None };
    let result = resume(call, browser, token, input).await;
    match result {
        Ok(Progress::Challenge(current)) if !is_switch => {
            let mut dialog = challenge::dialog(call, browser, *current)?;
            if parse_flag("resent", query.get("resent"))? {
                dialog = dialog.notice(&text!("The code has been sent again. Only the newest one works."));
            }
            dialog.render()
        }
        Ok(progress) => browser.respond(call, progress),
        Err(error) if is_switch => recover(call, browser, request.map(|request| request.in_mode(mode)), error).await,
        Err(error) => recover(call, browser, request, error).await,
    }
}

/// Follows a link that names a request but no attempt: back to its app, or to a new sign-in for it.
async fn return_to_request(call: &Call, browser: &Browser, mut request: SignInRequest, query: &Parameters) -> Reply {
    if parse_flag("cancel", query.get("cancel"))? {
        let progress = request.cancel(&call.tenant).await?;
        return browser.respond(call, progress);
    }
    if parse_flag("fresh", query.get("fresh"))? {
        request = request.for_any_account();
    }

    let result = begin_again(call, browser, request).await;
    match result {
        Ok(progress) => browser.respond(call, progress),
        Err(error) => ask_for_new_user_code(call, error),
    }
}

/// Begins again for the same request if the attempt is gone. Any other error is passed on.
///
/// What the old form holds is not taken as an answer: a browser's history may keep a password after a sign-out.
async fn recover(call: &Call, browser: &Browser, request: Option<SignInRequest>, error: Error) -> Reply {
    if error.kind != ErrorKind::AttemptExpired {
        return Err(error);
    }
    let Some(request) = request else { return Err(error) };

    let result = begin_again(call, browser, request).await;
    match result {
        Ok(Progress::Challenge(first)) => challenge::dialog(call, browser, *first)?
            .notice(&text!("That sign-in had ended, so it has started again."))
            .render(),
        Ok(progress) => browser.respond(call, progress),
        Err(error) => ask_for_new_user_code(call, error),
    }
}

async fn begin_again(call: &Call, browser: &Browser, request: SignInRequest) -> Result<Progress> {
    if let Destination::AccessCookie { return_to } = &request.plan().completion.destination {
        check_return_url(&call.tenant, return_to)?;
    }
    let form = call.form().unwrap_or_default();
    let login = form.get("username").or(form.get("email"));
    request.begin_again(&call.tenant, login, &browser.visitor).await
}

/// A device's code cannot begin again, so the person enters the next one. Any other error is passed on.
fn ask_for_new_user_code(call: &Call, error: Error) -> Reply {
    if error.kind != ErrorKind::ExpiredToken {
        return Err(error);
    }
    device_dialog(call, &Parameters::default()).error(error).render()
}

async fn begin(call: &Call, browser: &Browser, mode: Mode, query: &Parameters) -> Reply {
    let mut plan = Plan::new(Channel::Pages, completion_for(call, query.get("return_to"))?);
    plan.mode = mode;
    if parse_flag("fresh", query.get("fresh"))? {
        plan.options.max_age = Some(Span::ZERO);
        // A page that sends someone here wants the same person back.
        if mode == Mode::Login && query.get("return_to").is_some_and(is_own_page) {
            plan.options.login_hint = known_login::of_session(call).await?;
        }
    }
    plan.options.select_account = parse_flag("select_account", query.get("select_account"))?;
    plan.options.second_factor = parse_flag("second_factor", query.get("second_factor"))?;
    plan.options.every_factor = query.get("return_to").is_some_and(|path| path.starts_with("/console"));
    plan.options.locale = query.get("ui_locales").and_then(|tags| call.tenant.language_among(tags.split(' ')));
    if plan.options.locale.is_none() && query.get("return_to").is_some_and(is_own_page) {
        plan.options.locale = session_language(&call.tenant, &call.head.headers);
    }

    match signin::begin(&call.tenant, plan, Input::None, &browser.visitor).await? {
        Progress::Challenge(first) => {
            browser.with_key_cookie(call, challenge::dialog(call, browser, *first)?.render()?)
        }
        progress => browser.respond(call, progress),
    }
}

async fn resume(call: &Call, browser: &Browser, token: &str, input: Input) -> Result<Progress> {
    // No client authenticates on the pages.
    let client = None;
    Box::pin(signin::resume(&call.tenant, token, Channel::Pages, client, input, &browser.visitor)).await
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
    let has_own_prefix = ["/account", "/console", "/invitation?"].iter().any(|prefix| path.starts_with(prefix));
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
    let mut remember_cookie = None;
    if parse_flag(remembered_devices::FIELD, form.get(remembered_devices::FIELD))? {
        remember_cookie = remembered_devices::cookie(&call.tenant, form.require("attempt")?, &browser.visitor);
    }

    let mut response = submit_once(call.clone(), browser).await?;
    if let Some((cookie, lifetime)) = remember_cookie {
        Kind::Remember.set(&call.tenant, &mut response, &cookie, Some(lifetime))?;
    }
    Ok(response)
}

async fn submit_once(call: Arc<Call>, browser: Browser) -> Reply {
    let form = call.form()?;
    let token = form.require("attempt")?;
    let journey = Journey::of(&call);
    let Some(sent) = browser.sent_form(&call) else {
        let result = answer_step(&call, &browser, token, &form).await;
        return respond_to_answer(&call, &browser, journey.request, &form, result).await;
    };

    let sending = repeats::claim::<Receipt>(&call.tenant, &sent).await?;
    match sending {
        Sending::First(claim) => {
            let result = answer_step(&call, &browser, token, &form).await;
            let receipt = Receipt::of(&call.tenant, &result, journey.locale(&call));
            claim.release(&call.tenant, receipt).await;
            respond_to_answer(&call, &browser, journey.request, &form, result).await
        }
        Sending::Repeat(receipt) => {
            let request = journey.request.clone();
            let result = Box::pin(receipt.answer_repeat(&call.tenant, token, request, &browser.visitor)).await;
            respond_to_answer(&call, &browser, journey.request, &form, result).await.map(not_a_guess)
        }
    }
}

async fn answer_step(call: &Call, browser: &Browser, token: &str, form: &Parameters) -> Result<Progress> {
    let mut fields = call.form_pairs()?;
    fields.retain(|(name, _)| !PAGE_FIELDS.contains(&name.as_str()));
    let input = Input::of_fields(fields);

    if matches!(input, Input::Submit(..)) {
        let progress = resume(call, browser, token, Input::None).await?;
        let Progress::Challenge(current) = progress else { return Ok(progress) };

        // An earlier step's form must not answer this one: accepting the terms twice would give a consent unseen.
        if !answers_step(form, current.stage) {
            return Ok(Progress::Challenge(current));
        }
        // Registrations are rate-limited by path, so a new account's details are accepted only at `/signup`.
        if current.stage == Stage::Details && call.head.uri.path() != "/signup" {
            return Err(ErrorKind::InvalidRequest.because(text!("That is not what this step asks for.")));
        }
    }
    resume(call, browser, token, input).await
}

/// A form that names no step answers any.
fn answers_step(form: &Parameters, stage: Stage) -> bool {
    form.get(STEP_FIELD).is_none_or(|step| step == step_name(stage))
}

async fn respond_to_answer(
    call: &Call,
    browser: &Browser,
    request: Option<SignInRequest>,
    form: &Parameters,
    result: Result<Progress>,
) -> Reply {
    let progress = match result {
        Ok(progress) => progress,
        Err(error) => return recover(call, browser, request, error).await,
    };

    // The step looks as it did before, so the page has to say that something has happened.
    if let Progress::Challenge(next) = &progress
        && form.get("action") == Some("resend")
        && answers_step(form, next.stage)
        && next.error.is_none()
        && next.form.errors.is_empty()
    {
        return redirect(call, &with_query(&browser.url_of_step(call, next)?, [("resent", "1")]));
    }
    browser.respond(call, progress)
}

/// Also shows how a device's sign-in has ended, so that reloading that page sends no form.
async fn device_page(call: Arc<Call>, _: Browser) -> Reply {
    let query = call.query_parameters()?;
    let title = match query.get("decision") {
        Some("approved") => text!("Your device is signed in"),
        Some("denied") => text!("Your device was not signed in"),
        _ => return device_dialog(&call, &query).render(),
    };
    Dialog::new(&call, title)
        .message(text!("You can close this page."))
        .link("/device", text!("Sign a device in"))
        .link("/account", text!("Go to your account"))
        .render()
}

async fn submit_user_code(call: Arc<Call>, browser: Browser) -> Reply {
    let form = call.form()?;
    let user_code = form.get("user_code").unwrap_or_default();
    match oauth::enter_user_code(&call.tenant, user_code, &browser.visitor).await {
        Ok(progress) => browser.respond(&call, progress),
        Err(mut error) if error.kind == ErrorKind::InvalidCode => {
            error.fields = vec![("user_code".to_owned(), error.text.clone())];
            device_dialog(&call, &form).error(error).render()
        }
        Err(error) => device_dialog(&call, &form).error(error).render(),
    }
}

fn device_dialog<'a>(call: &'a Call, given: &Parameters) -> Dialog<'a> {
    Dialog::new(call, text!("Sign a device in"))
        .message(text!("Enter the code that your device shows."))
        .form("/device", &[], text!("Continue"))
        .field(Field::new("user_code", "text", text!("Code")).value(given.get("user_code")))
}
