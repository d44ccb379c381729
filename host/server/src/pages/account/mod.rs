//! `/account`: the first-party API's operations, for the user of the single-sign-on cookie.

mod page;

use std::sync::Arc;

use axum::http::header::CONTENT_DISPOSITION;
use axum::response::IntoResponse;
use mortise_identity::messages::Text;
use mortise_identity::oauth::{Destination, OAuthCompletion, Parameters, Plan};
use mortise_identity::signin::{self, Channel, Input, Mode};
use mortise_identity::{Caller, ErrorKind, Result, Tenant, account, text};
use mortise_model::{ClientId, IdentityId, InstanceId, Invalid, JsonObject, Secret, SessionId, parse_flag};
use page::Feedback;
use serde_json::Value;

use super::session::{SignedIn, redirect_to_fresh_sign_in, redirect_to_sign_in};
use super::{Browser, Dialog, secret_field, unknown_action};
use crate::http::cookies::Kind;
use crate::http::guards::{Anyone, Guard};
use crate::http::reply::{json, redirect};
use crate::http::{Call, Reply, Route, get, post};

const PATH: &str = "/account";
/// The page does not ask for the password to confirm a sensitive change. It relies on a recent sign-in.
const NO_PASSWORD: Option<&Secret> = None;

pub fn routes() -> Vec<Route> {
    vec![
        get("/", "To the account page", home).status(302),
        get(PATH, "The account page", show),
        post(PATH, "Change something about the account", submit).takes_form("form_token action"),
        get("/account/export", "Download all that is held on the user", export),
    ]
}

async fn home(call: Arc<Call>, _: Anyone) -> Reply {
    redirect(&call, &format!("{}{PATH}", call.tenant.base_path()))
}

async fn show(call: Arc<Call>, SignedIn(caller): SignedIn) -> Reply {
    let Some(caller) = caller else { return redirect_to_sign_in(&call, PATH) };
    page::render(&call, &caller, Feedback::None).await
}

async fn export(call: Arc<Call>, SignedIn(caller): SignedIn) -> Reply {
    let Some(caller) = caller else { return redirect_to_sign_in(&call, PATH) };
    let export = mortise_issues::export_account(&call.tenant, &caller).await?;
    let headers = [(CONTENT_DISPOSITION, "attachment; filename=\"account.json\"")];
    Ok((headers, json(export)?).into_response())
}

async fn submit(call: Arc<Call>, SignedIn(caller): SignedIn) -> Reply {
    let Some(caller) = caller else { return redirect_to_sign_in(&call, PATH) };
    let form = call.form()?;

    let reply = match form.require("action")? {
        "enrol" => enrol(&call, caller.clone(), &form).await,
        "password" => change_password(&call, &caller, &form).await,
        "erase" => erase(&call, &caller, &form).await,
        action => match apply(&call.tenant, &caller, action, &form).await {
            Ok(notice) => return show_after_change(&call, notice).await,
            Err(error) => Err(error),
        },
    };

    match reply {
        Ok(response) => Ok(response),
        Err(error) if error.kind == ErrorKind::RecentSignInRequired => redirect_to_fresh_sign_in(&call, PATH),
        Err(error) => page::render(&call, &caller, Feedback::Error(error)).await,
    }
}

/// Reads the cookie again, because the change may have ended the session that made it.
async fn show_after_change(call: &Call, notice: Text) -> Reply {
    let SignedIn(caller) = SignedIn::admit(call).await?;
    let Some(caller) = caller else { return redirect_to_sign_in(call, PATH) };
    page::render(call, &caller, Feedback::Notice(notice)).await
}

/// Makes one of the changes after which the account page is shown again. Returns the notice for that page.
async fn apply(tenant: &Tenant, caller: &Caller, action: &str, form: &Parameters) -> Result<Text> {
    match action {
        "profile" => account::change_profile(tenant, caller, profile_patch(form)).await?,
        "email" => {
            let email = form.require("email")?;
            account::change_email(tenant, caller, email.trim(), NO_PASSWORD).await?;
            return Ok(text!("We have sent a code to {email}.", email = email));
        }
        "confirm-email" => account::confirm_email_change(tenant, caller, form.require("code")?).await?,
        "unlink" => {
            let identity = IdentityId::from(form.require("identity")?);
            match form.get("credential") {
                Some(credential) => account::remove_credential(tenant, caller, &identity, credential).await?,
                None => account::unlink_identity(tenant, caller, &identity).await?,
            }
        }
        "rename" => {
            let identity = IdentityId::from(form.require("identity")?);
            let credential = form.require("credential")?;
            let label = form.require("label")?.to_owned();
            account::rename_credential(tenant, caller, &identity, credential, label).await?;
        }
        "end-session" => {
            let session = SessionId::from(form.require("session")?);
            account::end_own_sessions(tenant, caller, Some(&session)).await?;
        }
        "withdraw" => {
            let client = ClientId::from(form.require("client")?);
            account::withdraw_consent(tenant, caller, &client).await?;
        }
        _ => return Err(unknown_action()),
    }
    Ok(text!("Saved."))
}

/// A merge patch, in which an input that was left empty clears its field.
fn profile_patch(form: &Parameters) -> JsonObject {
    let mut patch = JsonObject::new();
    for name in ["username", "display_name"] {
        patch.insert(name.to_owned(), Value::from(form.get(name).map(str::trim)));
    }
    patch
}

async fn enrol(call: &Call, mut caller: Caller, form: &Parameters) -> Reply {
    let browser = Browser::of(call)?;
    caller.visitor = browser.visitor.clone();

    let instance = InstanceId::from(form.require("instance")?);
    let mode = if parse_flag("sync", form.get("sync"))? { Mode::RegisterSync } else { Mode::Register };
    let completion = OAuthCompletion::new(Destination::Account { return_to: None }, None);
    let plan = Plan::new(Channel::Pages, completion).through(&instance, mode);

    let progress = signin::enrol(&call.tenant, &caller, plan, Input::Choose(instance)).await?;
    browser.respond(call, progress)
}

/// A new password ends this browser's session too, so the reply clears its cookie.
async fn change_password(call: &Call, caller: &Caller, form: &Parameters) -> Reply {
    let current = secret_field(form, "current_password");
    let new = secret_field(form, "password");
    account::change_password(&call.tenant, caller, &current, &new).await?;

    let dialog = Dialog::new(call, text!("Your password is saved")).link("/signin", text!("Sign in again"));
    let mut response = dialog.render()?;
    Kind::Session.clear(&call.tenant, &mut response)?;
    Ok(response)
}

async fn erase(call: &Call, caller: &Caller, form: &Parameters) -> Reply {
    if !parse_flag("sure", form.get("sure"))? {
        return Err(Invalid::new("sure", "must be ticked").into());
    }
    account::erase(&call.tenant, caller, NO_PASSWORD).await?;

    let mut response = Dialog::new(call, text!("Your account is deleted")).render()?;
    Kind::Session.clear(&call.tenant, &mut response)?;
    Ok(response)
}
