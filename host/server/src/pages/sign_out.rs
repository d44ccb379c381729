//! Signing out, and the page that asks for confirmation (OpenID Connect RP-Initiated Logout §2).

use std::sync::Arc;

use mortise_identity::oauth::{self, Confirmation, Logout, LogoutRequest};
use mortise_identity::{Error, Result, text};

use super::session::{FormAge, check_form_token, form_token, session_form_token};
use super::{Dialog, front_channel, with_error_status};
use crate::http::cookies::Kind;
use crate::http::guards::Anyone;
use crate::http::reply::with_query;
use crate::http::{Call, Reply, Route, get, post};

pub fn routes() -> Vec<Route> {
    vec![
        get("/signout", "Ask whether to sign out", sign_out_page),
        post("/signout", "Sign out", confirm).takes_form("form_token"),
    ]
}

/// Ends no session, since any site can make a browser open it (RFC 9110 §9.2.1).
async fn sign_out_page(call: Arc<Call>, _: Anyone) -> Reply {
    if call.session_in_browser().await?.is_none() {
        return signed_out(&call).render();
    }
    question(&call, &[]).await?.render()
}

fn signed_out(call: &Call) -> Dialog<'_> {
    Dialog::new(call, text!("You are signed out")).link("/signin", text!("Sign in again"))
}

async fn confirm(call: Arc<Call>, _: Anyone) -> Reply {
    let session = call.session_in_browser().await?;
    let confirmation = match check_form_token(&call, session.as_ref()) {
        Ok(FormAge::Current) => Confirmation::Given,
        // If the browser has signed in anew since, the person is asked about that session.
        Ok(FormAge::Earlier(_)) => Confirmation::NotGiven,
        Err(error) => return refuse_form(&call, &error),
    };
    log_out(&call, call.form_pairs(), confirmation).await
}

/// Leads on by a link, since another site's POST comes without the cookie that the question needs.
fn refuse_form(call: &Call, error: &Error) -> Reply {
    let dialog = Dialog::new(call, text!("Sign out?")).alert(&error.text).link("/signout", text!("Sign out"));
    Ok(with_error_status(dialog.render()?, error))
}

/// `sent` has the request's parameters, or why they cannot be read.
pub async fn log_out(call: &Call, sent: Result<Vec<(String, String)>>, confirmation: Confirmation) -> Reply {
    let request = LogoutRequest::read(&call.tenant, sent, &call.visitor).await?;
    if let Some(fault) = &request.fault {
        call.note_refusal(&fault.error);
    }
    let mut in_browser = None;
    if call.tenant.settings().sessions.impersonation.is_some() {
        in_browser = call.session_in_browser().await?;
    }
    let Logout::Done { frames } = oauth::log_out(&call.tenant, &request, confirmation, &call.visitor).await? else {
        return render_with_fault(question(call, &request.carried).await?, &request);
    };

    if let Some(session) = &in_browser {
        mortise_identity::impersonation::sign_supporter_out(&call.tenant, session, &call.visitor).await?;
    }

    let mut response = match &request.return_to {
        Some((uri, state)) => {
            let query = state.as_ref().map(|state| ("state", state));
            front_channel::leave_for(call, &frames, &with_query(uri, query))?
        }
        None if frames.is_empty() => render_with_fault(signed_out(call), &request)?,
        None => front_channel::stay(call, &frames, request.fault.as_ref().map(|fault| &fault.error))?,
    };
    Kind::Session.clear(&call.tenant, &mut response)?;
    Kind::Language.clear_if_sent(&call.tenant, &call.head.headers, &mut response)?;
    Ok(response)
}

/// The page names what is wrong with the app's request, and works all the same.
fn render_with_fault(dialog: Dialog<'_>, request: &LogoutRequest) -> Reply {
    let Some(fault) = &request.fault else { return dialog.render() };
    let response = dialog.alert(&fault.error.text).render()?;
    Ok(if fault.is_tolerated { response } else { with_error_status(response, &fault.error) })
}

/// The form repeats the request's parameters, and adds the CSRF token.
async fn question<'a>(call: &'a Call, carried: &[(String, String)]) -> Result<Dialog<'a>> {
    let token = match call.session_in_browser().await? {
        Some(session) => session_form_token(call, &session),
        None => form_token(call),
    };
    let mut hidden: Vec<(&str, &str)> = carried.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect();
    hidden.push(("form_token", token.as_str()));

    Ok(Dialog::new(call, text!("Sign out?"))
        .message(text!("This browser has to sign in again, and so do the apps that were opened in it."))
        .form("/signout", &hidden, text!("Sign out"))
        .link("/account", text!("Stay signed in")))
}
