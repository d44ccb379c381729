//! Signing out, and the page that asks for confirmation (OpenID Connect RP-Initiated Logout §2).

use std::sync::Arc;

use mortise_identity::oauth::{self, Confirmation, Logout, Parameters};
use mortise_identity::{Result, sessions, text};
use mortise_model::Session;

use super::Dialog;
use super::session::{FormAge, check_form_token, form_token, session_form_token};
use crate::http::cookies::Kind;
use crate::http::guards::Anyone;
use crate::http::reply::{redirect, with_query};
use crate::http::{Call, Reply, Route, get, post};

pub fn routes() -> Vec<Route> {
    vec![
        get("/signout", "Ask whether to sign out", sign_out_page),
        post("/signout", "Sign out", confirm).takes_form("form_token"),
    ]
}

/// Ends no session, since any site can make a browser open it (RFC 9110 §9.2.1).
async fn sign_out_page(call: Arc<Call>, _: Anyone) -> Reply {
    if session_in_browser(&call).await?.is_none() {
        return signed_out_page(&call);
    }
    ask_for_confirmation(&call, &Parameters::default()).await
}

fn signed_out_page(call: &Call) -> Reply {
    Dialog::new(call, text!("You are signed out")).link("/signin", text!("Sign in again")).render()
}

async fn confirm(call: Arc<Call>, _: Anyone) -> Reply {
    let session = session_in_browser(&call).await?;
    let confirmation = match check_form_token(&call, session.as_ref())? {
        FormAge::Current => Confirmation::Given,
        // If the browser has signed in anew since, the person is asked about that session.
        FormAge::Earlier(_) => Confirmation::NotGiven,
    };
    log_out(&call, &call.form()?, confirmation).await
}

async fn session_in_browser(call: &Call) -> Result<Option<Session>> {
    match &call.visitor.session_cookie {
        Some(cookie) => sessions::find_by_cookie(&call.tenant, cookie).await,
        None => Ok(None),
    }
}

pub async fn log_out(call: &Call, parameters: &Parameters, confirmation: Confirmation) -> Reply {
    let mut response = match oauth::log_out(&call.tenant, parameters, confirmation, &call.visitor).await? {
        Logout::Unconfirmed => return ask_for_confirmation(call, parameters).await,
        Logout::Done { return_to: Some((uri, state)) } => {
            let query = state.map(|state| ("state", state));
            redirect(call, &with_query(&uri, query))?
        }
        Logout::Done { return_to: None } => signed_out_page(call)?,
    };
    Kind::Session.clear(&call.tenant, &mut response)?;
    Kind::Language.clear_if_sent(&call.tenant, &call.head.headers, &mut response)?;
    Ok(response)
}

/// The form repeats the request's parameters, and adds the CSRF token.
async fn ask_for_confirmation(call: &Call, parameters: &Parameters) -> Reply {
    let token = match session_in_browser(call).await? {
        Some(session) => session_form_token(call, &session),
        None => form_token(call),
    };
    let mut carried = parameters.without(&["form_token"]);
    carried.push(("form_token".to_owned(), token));
    let hidden: Vec<(&str, &str)> = carried.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect();

    Dialog::new(call, text!("Sign out?"))
        .message(text!("This browser has to sign in again, and so do the apps that were opened in it."))
        .form("/signout", &hidden, text!("Sign out"))
        .link("/account", text!("Stay signed in"))
        .render()
}
