//! `/account`: the first-party API's operations, for the user of the single-sign-on cookie.

use std::sync::Arc;

use axum::http::header::CONTENT_DISPOSITION;
use axum::response::IntoResponse;
use mortise_identity::crypto::{digest, same};
use mortise_identity::messages::Text;
use mortise_identity::oauth::Parameters;
use mortise_identity::signin::{Destination, Door, Mode, Move, Plan};
use mortise_identity::{Caller, Error, ErrorKind, Result, text};
use mortise_model::{Invalid, JsonObject, parse_flag};
use serde_json::{Value, json};

use super::recovery::secret;
use super::templates::render;
use super::{Browser, Dialog, console};
use crate::http::cookies::Kind;
use crate::http::guards::{Anyone, Guard};
use crate::http::reply::{json, redirect, with_query};
use crate::http::{Call, Reply, Route, get, post, status_of, with_headers};

/// Derived from the cookie, which another site can make a browser send but cannot read.
pub fn form_token(call: &Call) -> String {
    digest(&format!("form token {}", call.visitor.session_cookie.as_deref().unwrap_or_default())).0
}

pub fn check_form_token(call: &Call) -> Result<()> {
    call.require_own_origin(&[])?;
    // Read as pairs, since a group of checkboxes repeats its name.
    let holds = call.form_pairs()?.iter().any(|(name, given)| name == "form_token" && same(given, &form_token(call)));
    ErrorKind::Forbidden.unless(holds, text!("This form is out of date. Reload the page and try again."))
}

/// The user of the single-sign-on cookie; none for someone who has to sign in first.
pub struct SignedIn(pub Option<Caller>);

impl Guard for SignedIn {
    const SCHEME: Option<&str> = Some("session");

    async fn admit(call: &Call) -> Result<Self> {
        let Some(cookie) = &call.visitor.session_cookie else { return Ok(Self(None)) };
        let caller = call.tenant.caller_of_cookie(cookie, call.visitor.clone()).await?;
        if caller.is_some() && !call.head.method.is_safe() {
            check_form_token(call)?;
        }
        Ok(Self(caller))
    }
}

pub fn to_sign_in(call: &Call, return_to: &str, is_fresh: bool) -> Reply {
    let query = [("return_to", return_to)].into_iter().chain(is_fresh.then_some(("fresh", "1")));
    redirect(call, &with_query(&format!("{}/signin", call.tenant.base_path()), query))
}

pub fn routes() -> Vec<Route> {
    vec![
        get("/", "To the account page", async |call: Arc<Call>, Anyone| {
            redirect(&call, &format!("{}/account", call.tenant.base_path()))
        })
        .status(302),
        get("/account", "The account page", async |call: Arc<Call>, SignedIn(caller)| match caller {
            Some(caller) => show(&call, &caller, Ok(None)).await,
            None => to_sign_in(&call, "/account", false),
        }),
        post("/account", "Change something about the account", change).takes_form("form_token action"),
        get("/account/export", "Download all that is held on the user", async |call: Arc<Call>, SignedIn(caller)| {
            let Some(caller) = caller else { return to_sign_in(&call, "/account", false) };
            let export = json(crate::sync::export_account(&call.tenant, &caller).await?)?;
            Ok(([(CONTENT_DISPOSITION, "attachment; filename=\"account.json\"")], export).into_response())
        }),
    ]
}

async fn change(call: Arc<Call>, SignedIn(caller): SignedIn) -> Reply {
    let Some(caller) = caller else { return to_sign_in(&call, "/account", false) };
    let form = call.form()?;
    let outcome = match form.require("action")? {
        "enrol" => enrol(&call, caller.clone(), &form).await,
        "password" => change_password(&call, &caller, &form).await,
        "erase" => erase(&call, &caller, &form).await,
        action => match apply(&call, &caller, action, &form).await {
            Ok(notice) => return show_again(&call, notice).await,
            Err(error) => Err(error),
        },
    };
    match outcome {
        Err(error) if error.kind == ErrorKind::RecentSignInRequired => to_sign_in(&call, "/account", true),
        Err(error) => show(&call, &caller, Err(error)).await,
        response => response,
    }
}

/// The change may have ended the very session that made it.
async fn show_again(call: &Call, notice: Text) -> Reply {
    match SignedIn::admit(call).await?.0 {
        Some(caller) => show(call, &caller, Ok(Some(notice))).await,
        None => to_sign_in(call, "/account", false),
    }
}

async fn apply(call: &Call, caller: &Caller, action: &str, form: &Parameters) -> Result<Text> {
    let (tenant, user) = (&call.tenant, &caller.person()?.0.user.id);
    match action {
        "profile" => {
            let patch: JsonObject = ["username", "display_name"]
                .map(|name| (name.to_owned(), form.get(name).map(str::trim).into()))
                .into_iter()
                .collect();
            tenant.change_profile(caller, patch).await?;
        }
        "email" => {
            tenant.change_email(caller, form.require("email")?.trim(), None).await?;
            return Ok(text!("We have sent a code to {email}.", email = form.require("email")?));
        }
        "confirm-email" => tenant.confirm_email_change(caller, form.require("code")?).await?,
        "unlink" => tenant.unlink(caller, &form.require("identity")?.into(), form.get("credential")).await?,
        "rename" => {
            tenant
                .rename_credential(
                    caller,
                    &form.require("identity")?.into(),
                    form.require("credential")?,
                    form.require("label")?.to_owned(),
                )
                .await?;
        }
        "end-session" => _ = tenant.end_sessions_of(caller, user, Some(&form.require("session")?.into())).await?,
        "withdraw" => tenant.withdraw_consent(caller, form.require("client")?).await?,
        _ => return Err(Invalid::new("action", "is not known").into()),
    }
    Ok(text!("Saved."))
}

async fn enrol(call: &Call, mut caller: Caller, form: &Parameters) -> Reply {
    let (browser, instance) = (Browser::of(call)?, form.require("instance")?);
    caller.visitor = browser.visitor.clone();
    let mode = if parse_flag("sync", form.get("sync"))? { Mode::RegisterSync } else { Mode::Register };
    let plan = Plan::new(Door::Pages, Destination::Account { return_to: None }, None).through(instance, mode);
    browser.respond(call, call.tenant.enrol(&caller, plan, Move::Choose(instance.to_owned())).await?)
}

/// The browser's own session ends with the old password.
async fn change_password(call: &Call, caller: &Caller, form: &Parameters) -> Reply {
    call.tenant.change_password(caller, &secret(form, "current_password"), &secret(form, "password")).await?;
    let mut response =
        Dialog::new(call, text!("Your password is saved")).link("/signin", text!("Sign in again")).render()?;
    Kind::Session.clear(&call.tenant, &mut response)?;
    Ok(response)
}

async fn erase(call: &Call, caller: &Caller, form: &Parameters) -> Reply {
    Invalid::unless(parse_flag("sure", form.get("sure"))?, "sure", "must be ticked")?;
    call.tenant.erase_own_account(caller, None).await?;
    let mut response = Dialog::new(call, text!("Your account is deleted")).render()?;
    Kind::Session.clear(&call.tenant, &mut response)?;
    Ok(response)
}

/// The inputs of an action's form.
fn fields_of(action: &str) -> &'static [&'static str] {
    match action {
        "profile" => &["display_name", "username"],
        "password" => &["current_password", "password"],
        "email" => &["email"],
        "confirm-email" => &["code"],
        _ => &[],
    }
}

/// Each field that is at fault, with what is wrong with it. A wrong guess is that of its form's first field.
fn problems_by_field(call: &Call, action: &str, error: &Error) -> Vec<(String, String)> {
    let (own, say) = (fields_of(action), |text: &Text| call.tenant.say(call.visitor.locale, text));
    if let Some(first) =
        own.first().filter(|_| [ErrorKind::WrongPassword, ErrorKind::InvalidCode].contains(&error.kind))
    {
        return vec![((*first).to_owned(), say(&error.text))];
    }
    let blamed = error.fields.iter().filter(|(name, _)| own.contains(&name.as_str()));
    blamed.map(|(name, problem)| (name.clone(), say(problem))).collect()
}

async fn show(call: &Call, caller: &Caller, outcome: Result<Option<Text>, Error>) -> Reply {
    let (tenant, (account, _), locale) = (&call.tenant, caller.person()?, call.visitor.locale);
    let (id, identities) = (&account.user.id, tenant.view_identities(&account.user.id).await?);
    let offers = tenant.active_instances().await.into_iter().filter_map(|instance| {
        let (switches, held) =
            (instance.switches(), identities.iter().find(|view| view.identity.instance == instance.id));
        let can_add =
            (switches.login || switches.second_factor) && held.is_none_or(|held| !held.credentials.is_empty());
        (can_add || switches.sync).then(
            || json!({ "id": instance.id, "name": instance.display_name(), "add": can_add, "sync": switches.sync }),
        )
    });
    let names = |ids: Vec<(&String, &str)>| {
        ids.into_iter().map(|(id, name)| (id.clone(), Value::from(name))).collect::<JsonObject>()
    };
    let error = outcome.as_ref().err();
    let form = call.form().unwrap_or_default();
    let action = form.get("action").unwrap_or_default();
    let problems = error.map(|error| problems_by_field(call, action, error)).unwrap_or_default();
    let typed: JsonObject = ["display_name", "username", "email"]
        .into_iter()
        .filter(|name| error.is_some() && fields_of(action).contains(name))
        .map(|name| (name.to_owned(), Value::from(form.get(name))))
        .collect();
    let page = json!({
        "title": tenant.say(locale, &text!("Your account")),
        "form_token": form_token(call),
        "user": account.user,
        "label": account.user.label(),
        "offers": offers.collect::<Value>(),
        "has_password": identities.iter().any(|view| view.has_password),
        "identities": identities,
        "sessions": tenant.view_sessions(caller, id).await?,
        "consents": tenant.view_consents(id).await?,
        "instance_names": names(tenant.setup.instances.iter().map(|(id, instance)| (id, instance.display_name())).collect()),
        "client_names": names(tenant.setup.clients.iter().map(|(id, client)| (id, client.display_name())).collect()),
        "awaits_code": action == (if error.is_none() { "email" } else { "confirm-email" }),
        "may_manage": console::may_enter(caller),
        "notice": outcome.as_ref().ok().and_then(Option::as_ref).map(|notice| tenant.say(locale, notice)),
        "alert": error.filter(|_| problems.is_empty()).map(|error| tenant.say(locale, &error.text)),
        "problems": problems,
        "typed": typed,
    });
    let mut response = render(call, "account.html", locale, page)?;
    let Some(error) = error else { return Ok(response) };
    *response.status_mut() = status_of(error.kind);
    Ok(with_headers(response, error))
}
