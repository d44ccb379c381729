//! `/account`: the first-party API's operations, for the user of the single-sign-on cookie.

mod actions;
mod apps;
mod attributes;
mod impersonation;
mod page;

use std::sync::Arc;

use actions::Notice;
pub use actions::actions;
use axum::http::header::CONTENT_DISPOSITION;
use axum::response::IntoResponse;
use mortise_identity::oauth::{Destination, OAuthCompletion, Parameters, Plan};
use mortise_identity::signin::{self, Channel, Input, Mode};
use mortise_identity::{Caller, ErrorKind, Result, Tenant, account, callers, remembered_devices, text};
use mortise_model::{
    ClientId, IdentityId, InstanceId, Invalid, JsonObject, Secret, SessionId, check_email, parse_flag,
};
use page::Feedback;
use serde_json::Value;

use super::forms::{self, DONE, Handler, Page, Visit, value_of};
use super::session::{Sender, SignedIn, redirect_to_sign_in};
use super::{Browser, secret_field, unknown_action};
use crate::http::cookies::{Kind, session_language};
use crate::http::guards::Anyone;
use crate::http::reply::{json, redirect};
use crate::http::{Call, Reply, Route, get, post};

const PATH: &str = "/account";
/// The page does not ask for the password to confirm a sensitive change. It relies on a recent sign-in.
const NO_PASSWORD: Option<&Secret> = None;

pub fn routes() -> Vec<Route> {
    vec![
        get("/", "To the account page", home).status(302),
        get(PATH, "The account page", enter),
        post(PATH, "Change something about the account", enter).takes_form("form_token action"),
        post(impersonation::PATH, "Stop being signed in as someone else", impersonation::go_back)
            .takes_form("form_token"),
        get(apps::PATH, "The apps that the user may open", apps::show),
        get("/account/export", "Download all that is held on the user", export),
    ]
}

async fn home(call: Arc<Call>, _: Anyone) -> Reply {
    redirect(&call, &format!("{}{PATH}", call.tenant.base_path()))
}

async fn enter(call: Arc<Call>, sender: Sender) -> Reply {
    if !call.head.method.is_safe() && sender.caller().and_then(Caller::impersonator).is_some() {
        return Err(mortise_identity::impersonation::not_allowed());
    }
    let page = Page { actions: actions(), notice_of: |key| Notice::of_key(key).map(Notice::text) };
    let handler: Handler = Box::new(|visit| Box::pin(show(visit)));
    forms::serve(call, sender, page, handler).await
}

async fn show(Visit { call, caller, kept }: Visit) -> Reply {
    if call.head.method.is_safe() {
        let feedback = feedback_of(&call, kept.is_some())?;
        return page::render(&call, &caller, feedback).await;
    }

    let error = match submit(&call, &caller).await {
        Ok(response) => return Ok(response),
        Err(error) => error,
    };
    if error.kind == ErrorKind::RecentSignInRequired {
        return Err(error);
    }
    page::render(&call, &caller, Feedback::Error(error)).await
}

fn feedback_of(call: &Call, is_resumed: bool) -> Result<Feedback> {
    // Only the password's form comes back to this page after a sign-in.
    if is_resumed {
        return Ok(Feedback::Notice(text!(
            "Your password is not changed yet. Passwords are never kept, so type them again."
        )));
    }
    let query = call.query_pairs()?;
    Ok(match value_of(&query, DONE).and_then(Notice::of_key) {
        // Whoever sees this page has an account.
        None | Some(Notice::Deleted) => Feedback::None,
        Some(notice) => Feedback::Notice(notice.text()),
    })
}

async fn export(call: Arc<Call>, SignedIn(caller): SignedIn) -> Reply {
    let Some(caller) = caller else { return redirect_to_sign_in(&call, PATH) };
    let export = mortise_issues::export_account(&call.tenant, &caller).await?;
    let headers = [(CONTENT_DISPOSITION, "attachment; filename=\"account.json\"")];
    Ok((headers, json(export)?).into_response())
}

async fn submit(call: &Call, caller: &Caller) -> Reply {
    let form = call.form()?;
    let notice = match form.require("action")? {
        "enrol" => return enrol(call, caller.clone(), &form).await,
        "password" => return change_password(call, caller, &form).await,
        "erase" => return erase(call, caller, &form).await,
        "profile" => save_profile(&call.tenant, caller, &form).await?,
        "email" => send_code(call, caller, &form).await?,
        action => apply(&call.tenant, caller, action, &form).await?,
    };
    done(call, notice)
}

/// Redirects to the account page, which then shows the notice.
fn done(call: &Call, notice: Notice) -> Reply {
    redirect(call, &format!("{}{PATH}?{DONE}={}", call.tenant.base_path(), notice.key()))
}

/// Saves the names. If the address was edited too, it gets a code.
async fn save_profile(tenant: &Tenant, caller: &Caller, form: &Parameters) -> Result<Notice> {
    let (own, _) = caller.person()?;
    let email = form.get("email").map(str::trim);
    if let Some(email) = email
        && own.user.email.as_deref() != Some(email)
    {
        return change_names_and_address(tenant, caller, form, email).await;
    }
    account::change_profile(tenant, caller, profile_patch(tenant, caller, form)?).await?;
    Ok(Notice::Saved)
}

/// Sends a code to the address, unless it is confirmed already. The names are saved too, if the form has their inputs.
async fn send_code(call: &Call, caller: &Caller, form: &Parameters) -> Result<Notice> {
    let email = form.require("email")?.trim();
    let has_names = value_of(&call.form_pairs()?, "username").is_some();

    // The page may have been open since before the address was confirmed.
    let (own, _) = caller.person()?;
    if own.user.email_verified && own.user.email.as_deref() == Some(email) {
        if has_names {
            account::change_profile(&call.tenant, caller, profile_patch(&call.tenant, caller, form)?).await?;
        }
        return Ok(Notice::AddressConfirmed);
    }

    if has_names {
        return change_names_and_address(&call.tenant, caller, form, email).await;
    }
    account::change_email(&call.tenant, caller, email, NO_PASSWORD).await?;
    Ok(Notice::CodeSent)
}

async fn change_names_and_address(tenant: &Tenant, caller: &Caller, form: &Parameters, email: &str) -> Result<Notice> {
    // The address's checks come first, so that a refusal leaves the names as they were.
    check_email(email)?;
    callers::require_recent_sign_in(tenant, caller).await?;

    account::change_profile(tenant, caller, profile_patch(tenant, caller, form)?).await?;
    account::change_email(tenant, caller, email, NO_PASSWORD).await?;
    Ok(Notice::CodeSent)
}

async fn apply(tenant: &Tenant, caller: &Caller, action: &str, form: &Parameters) -> Result<Notice> {
    match action {
        "confirm-email" => {
            account::confirm_email_change(tenant, caller, form.require("code")?).await?;
            Ok(Notice::AddressConfirmed)
        }
        "cancel-email" => {
            account::cancel_email_change(tenant, caller).await?;
            Ok(Notice::AddressKept)
        }
        "unlink" => {
            let identity = IdentityId::from(form.require("identity")?);
            match form.get("credential") {
                Some(credential) => account::remove_credential(tenant, caller, &identity, credential).await?,
                None => account::unlink_identity(tenant, caller, &identity).await?,
            }
            Ok(Notice::Removed)
        }
        "rename" => {
            let identity = IdentityId::from(form.require("identity")?);
            let credential = form.require("credential")?;
            let label = form.require("label")?.to_owned();
            account::rename_credential(tenant, caller, &identity, credential, label).await?;
            Ok(Notice::Saved)
        }
        "end-session" => {
            let session = SessionId::from(form.require("session")?);
            account::end_own_sessions(tenant, caller, Some(&session)).await?;
            Ok(Notice::SignedOut)
        }
        "forget-devices" => {
            remembered_devices::forget_own(tenant, caller).await?;
            Ok(Notice::Forgotten)
        }
        "leave" => {
            account::leave_organization(tenant, caller, &form.require("organization")?.into()).await?;
            Ok(Notice::Left)
        }
        "withdraw" => {
            let client = ClientId::from(form.require("client")?);
            account::withdraw_consent(tenant, caller, &client).await?;
            Ok(Notice::Withdrawn)
        }
        _ => Err(unknown_action()),
    }
}

/// A merge patch, in which an input that was left empty clears its field.
fn profile_patch(tenant: &Tenant, caller: &Caller, form: &Parameters) -> Result<JsonObject> {
    let mut patch = JsonObject::new();
    let (own, _) = caller.person()?;
    // A managed user's form has no inputs for these.
    if mortise_identity::directory::managed::manager_of(tenant, own).is_none() {
        for name in ["username", "display_name"] {
            patch.insert(name.to_owned(), Value::from(form.get(name).map(str::trim)));
        }
    }
    patch.insert("attributes".to_owned(), Value::Object(attributes::patch(tenant, &own.user, form)));
    Ok(patch)
}

async fn enrol(call: &Call, mut caller: Caller, form: &Parameters) -> Reply {
    let browser = Browser::of(call)?;
    caller.visitor = browser.visitor.clone();

    let instance = InstanceId::from(form.require("instance")?);
    let mode = if parse_flag("sync", form.get("sync"))? { Mode::RegisterSync } else { Mode::Register };
    let completion = OAuthCompletion::new(Destination::Account { return_to: None }, None);
    let mut plan = Plan::new(Channel::Pages, completion).through(&instance, mode);
    plan.options.locale = session_language(&call.tenant, &call.head.headers);

    let progress = signin::enrol(&call.tenant, &caller, plan, Input::Choose(instance)).await?;
    browser.respond(call, progress)
}

/// A new password ends this browser's session too, so the reply clears its cookie.
async fn change_password(call: &Call, caller: &Caller, form: &Parameters) -> Reply {
    let current = secret_field(form, "current_password");
    let new = secret_field(form, "password");
    account::change_password(&call.tenant, caller, &current, &new).await?;

    let mut response = done(call, Notice::PasswordSaved)?;
    Kind::Session.clear(&call.tenant, &mut response)?;
    Ok(response)
}

async fn erase(call: &Call, caller: &Caller, form: &Parameters) -> Reply {
    if !parse_flag("sure", form.get("sure"))? {
        return Err(Invalid::new("sure", "must be ticked").into());
    }
    account::erase(&call.tenant, caller, NO_PASSWORD).await?;

    let mut response = done(call, Notice::Deleted)?;
    Kind::Session.clear(&call.tenant, &mut response)?;
    Ok(response)
}
