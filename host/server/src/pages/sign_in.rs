//! `/signin` shows whatever the state machine asks. A form carries its attempt's token, which only its browser can
//! use, and that is what makes it safe against CSRF.

use std::sync::Arc;

use mortise_identity::messages::Locale;
use mortise_identity::signin::{Challenge, Choice, Destination, Door, Mode, Move, Plan, Progress, Stage};
use mortise_identity::{ErrorKind, Result, text};
use mortise_model::scope::OWN_ROUTES;
use mortise_model::{Client, Span, parse_flag};

use super::dialog::FormView;
use super::{Browser, Dialog};
use crate::doors::check_return_url;
use crate::http::{Call, Reply, Route, get, post};

pub fn routes() -> Vec<Route> {
    vec![
        get("/signin", "Sign in", async |call: Arc<Call>, browser: Browser| open(&call, &browser, Mode::Login).await)
            .query_of("attempt return_to"),
        get("/signup", "Create an account", async |call: Arc<Call>, browser: Browser| {
            open(&call, &browser, Mode::Register).await
        })
        .query_of("return_to"),
        post("/signin", "Answer a step of the sign-in", submit)
            .takes_form("attempt instance action")
            .naming_an_account()
            .status(303),
        post("/signup", "Give a new account's details", submit)
            .takes_form("attempt email username display_name")
            .naming_an_account()
            .status(303),
        get("/device", "Enter a device's code", async |call: Arc<Call>, _: Browser| {
            device_dialog(&call, call.query_parameters()?.get("user_code")).render()
        })
        .query_of("user_code"),
        post("/device", "Sign a device in", async |call: Arc<Call>, browser: Browser| {
            match call.tenant.enter_user_code(call.form()?.get("user_code").unwrap_or_default(), &browser.visitor).await
            {
                Ok(progress) => browser.respond(&call, progress),
                Err(error) => device_dialog(&call, None).error(Some(error)).render(),
            }
        })
        .takes_form("user_code")
        .status(303),
    ]
}

fn device_dialog<'a>(call: &'a Call, code: Option<&str>) -> Dialog<'a> {
    Dialog::new(call, text!("Sign a device in"))
        .message(text!("Enter the code that your device shows."))
        .form("/device", &[], text!("Continue"))
        .field(("user_code", "text"), text!("Code"), code)
}

/// `return_to` is one of the tenant's own pages, or else a site behind forward-auth.
fn plan_for(call: &Call, return_to: Option<&str>) -> Result<Plan> {
    let is_own_page = |path: &str| {
        ["/account", "/console"].iter().any(|page| path.starts_with(page)) && path.chars().all(|c| c.is_ascii_graphic())
    };
    let Some(url) = return_to.filter(|path| !is_own_page(path)) else {
        return Ok(Plan::new(Door::Pages, Destination::Session { return_to: return_to.map(str::to_owned) }, None));
    };
    let app = call
        .tenant
        .setup
        .client(Client::APP)
        .ok_or_else(|| ErrorKind::Forbidden.because("The client `app` is disabled."))?;
    // The site gets the cookie too, so its token opens nothing here.
    let mut grant = app.whole_grant();
    grant.scopes = grant.scopes.filter(|scope| !OWN_ROUTES.contains(&scope));
    Ok(Plan::new(
        Door::Pages,
        Destination::AccessCookie { return_to: check_return_url(&call.tenant, url)? },
        Some(grant),
    ))
}

async fn open(call: &Call, browser: &Browser, mode: Mode) -> Reply {
    let query = call.query_parameters()?;
    let Some(token) = query.get("attempt") else {
        let mut plan = plan_for(call, query.get("return_to"))?;
        plan.mode = mode;
        if parse_flag("fresh", query.get("fresh"))? {
            plan.wishes.max_age = Some(Span::ZERO);
        }
        plan.wishes.locale = query.get("ui_locales").and_then(|tags| tags.split(' ').find_map(Locale::of_tag));
        return match call.tenant.sign_in(plan, Move::Look, &browser.visitor).await? {
            Progress::Challenge(challenge) => browser.remember(call, show(call, *challenge)?),
            progress => browser.respond(call, progress),
        };
    };
    let switches = parse_flag("switch", query.get("switch"))?;
    let next = if switches { Move::Switch(mode) } else { Move::Look };
    match call.tenant.continue_sign_in(token, (Door::Pages, None), next, &browser.visitor).await? {
        Progress::Challenge(challenge) if !switches => show(call, *challenge),
        progress => browser.respond(call, progress),
    }
}

async fn submit(call: Arc<Call>, browser: Browser) -> Reply {
    let form = call.form()?;
    let fields = call.form_pairs()?.into_iter().filter(|(name, _)| name != "attempt").collect();
    let (token, next) = (form.require("attempt")?, Move::of_fields(fields));
    let advance = |next| call.tenant.continue_sign_in(token, (Door::Pages, None), next, &browser.visitor);
    // The limit on registrations goes by path, so a new account's details are taken only at its own.
    if call.head.uri.path() != "/signup"
        && matches!(next, Move::Submit(..))
        && matches!(advance(Move::Look).await?, Progress::Challenge(asked) if asked.stage == Stage::Details)
    {
        return Err(ErrorKind::InvalidRequest.because(text!("That is not what this step asks for.")));
    }
    browser.respond(&call, advance(next).await?)
}

pub fn show(call: &Call, challenge: Challenge) -> Reply {
    let Challenge { token, stage, plan, locale, instance, mut form, choices, other_mode, error } = challenge;
    let mut dialog = Dialog::in_language(call, locale, form.title.take().unwrap_or_default());
    let client = plan
        .client()
        .filter(|id| *id != Client::APP && stage == Stage::FirstFactor)
        .and_then(|id| call.tenant.setup.client(id));
    dialog.message = form
        .message
        .take()
        .or_else(|| Some(dialog.say(&text!("to continue to {client}", client = client?.display_name()))));
    let asks_for_password = stage == Stage::FirstFactor && form.fields.iter().any(|field| field.kind == "password");
    let keeps_passwords =
        instance.as_ref().and_then(|id| call.app.core.plugins.get(&call.tenant.setup.instances.get(id)?.plugin));
    let can_reset = asks_for_password
        && keeps_passwords.is_some_and(|plugin| plugin.manifest.needs(mortise_sandbox::Capability::Passwords));

    let blank = |path, instance: Option<&str>| {
        FormView::to(dialog.path(path))
            .hidden([("attempt", token.as_str())])
            .hidden(instance.map(|instance| ("instance", instance)))
    };
    let mut view = blank(if stage == Stage::Details { "/signup" } else { "/signin" }, instance.as_deref())
        .hidden([(Move::ANSWER, "true")]);
    let has_form = instance.is_some() || !matches!(stage, Stage::FirstFactor | Stage::SecondFactor | Stage::Enrol);
    let problems = view.fill(form);
    plan.wishes.login_hint.iter().for_each(|hint| view.suggest_login(hint));
    let buttons = choices.into_iter().map(|Choice { id, name, is_available, form }| {
        let mut button = blank("/signin", Some(&id));
        // A passkey needs no page of its own, and can be offered by the browser's autofill.
        if let Some(form) =
            form.filter(|form| !form.fields.is_empty() && form.fields.iter().all(|field| field.kind == "webauthn-get"))
        {
            button.fill(form);
        }
        let label = if is_available {
            text!("Continue with {provider}", provider = name)
        } else {
            text!("{provider} is unavailable", provider = name)
        };
        button.button(dialog.say(&label), !is_available)
    });
    dialog.choices = buttons.collect();
    dialog.form = has_form.then_some(view);
    if !has_form && dialog.choices.is_empty() {
        dialog = dialog.alert(&text!("There is no way to sign in here just now."));
    }
    dialog = problems.into_iter().fold(dialog, |dialog, problem| dialog.alert(&problem.into()));
    if can_reset {
        dialog = dialog.link("/forgot-password", text!("Forgot your password?"));
    }
    if matches!(plan.destination, Destination::Account { .. }) {
        dialog = dialog.link("/account", text!("Go to your account"));
    }
    dialog = match other_mode {
        Some(Mode::Login) => {
            dialog.link(&format!("/signin?attempt={token}&switch=1"), text!("I already have an account"))
        }
        Some(_) => dialog.link(&format!("/signup?attempt={token}&switch=1"), text!("Create an account")),
        None => dialog,
    };
    dialog.error(error).render()
}
